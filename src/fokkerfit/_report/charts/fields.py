"""The drift and the potential, with their bands."""

from collections.abc import Callable

import numpy as np

from ..._errors import InputError
from ..._result.fields import has_potential, supported
from ..._result.propagation import Band
from ..drawing import (
    DATA,
    EARLY_TO_LATE,
    MODEL,
    Area,
    Arrows,
    Chart,
    Heat,
    Line,
    Mark,
    Panel,
    axis_around,
    contours,
    lattice,
    rule,
)
from ..wording import distinct
from .context import PlotContext
from .findings import with_points
from .line_bands import line_bands, suits

_ARROWS = 15
_LATTICE = 48


def field_charts(context: PlotContext) -> dict[str, Chart]:
    """With states, each chart has panels for each of them."""
    each = [_charts_in(context, state) for state in context.population.state_names or [None]]
    return {
        name: chart._replace(
            panels=[panel for charts in each for panel in charts[name].panels],
            key=list(dict.fromkeys(entry for charts in each for entry in charts[name].key)),
        )
        for name, chart in each[0].items()
    }


def _charts_in(context: PlotContext, state: str | None) -> dict[str, Chart]:
    fit, dimension, times = context.fit, len(context.coordinates), _times(context)
    labels = [f"t = {text}" for text in distinct(times)] if len(times) > 1 else [""]
    colours = EARLY_TO_LATE if len(times) > 1 else (MODEL,)
    key = list(zip(labels, colours, strict=True)) if len(times) > 1 else []
    lines = _lines(context)
    drifts, potentials = _bands(context, lines.reshape(-1, dimension), times, state)
    caption = "Along each column, with the others at their medians. " * (dimension > 1)
    caption += "For a particle with the median of what varies. " * bool(context.population.variation)
    caption += f"{_about_band(drifts[0])} A dashed line has no data near it.{context.omissions(snapshots=False)}"

    def slices(bands: list[Band], label: str) -> list[Panel]:
        return [panel._replace(title=state or "") for panel in _slices(context, lines, bands, colours, label)]

    def maps(draw: Callable[[PlotContext, float, str | None], Panel]) -> list[Panel]:
        titles = (", ".join(filter(None, (state, label))) for label in labels)
        return [draw(context, time, state)._replace(title=title) for time, title in zip(times, titles, strict=True)]

    charts = {}
    if dimension == 2:
        about = "An arrow's length grows as the root of the speed. A grey one has no data near it."
        charts["arrows"] = Chart("Flow", about, maps(_arrows))
    charts["drift"] = Chart("Drift", caption, slices(drifts, "drift"), key)
    if potentials:
        stated = fit._summary["model"]["potential"] not in (None, "neural")
        about = f"The drift is −∇V{'' if stated else ', with V = 0 at the median of the data'}. {caption}"
        charts["potential"] = Chart("Potential", about, slices(potentials, "potential V"), key)
        if dimension == 2:
            charts["landscape"] = Chart("Landscape", "The potential. Darker is lower.", maps(_landscape))
    if context.population.growth:
        about = "Births less deaths, for each particle and unit of time."
        about += " Without sizes, only its differences from place to place are seen." * (
            "sizes" not in fit._summary["model"]
        )
        growths = [Band(value[:, -1], low[:, -1], high[:, -1], supported) for value, low, high, supported in drifts]
        charts["growth"] = Chart("Growth", f"{about} {caption}", slices(growths, "growth"), key)
        if dimension == 2:
            charts["growth-map"] = Chart(
                "Where it grows", "The growth where there are data. Darker is faster.", maps(_growth)
            )
    return with_points(context, charts, times[0], state) if len(times) == 1 else charts


def _bands(
    context: PlotContext, points: np.ndarray, times: list[float], state: str | None
) -> tuple[list[Band], list[Band]]:
    """The drift at each time, and the potential if there is one."""
    fit = context.fit
    if suits(fit):
        pairs = [line_bands(fit, points, time) for time in times]
        return [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    with_potential = times if has_potential(fit._solution.equation) else []
    potentials = [fit.potential_band(points, time, state=state) for time in with_potential]
    return [fit.drift_band(points, time, state=state) for time in times], potentials


def _about_band(drift: Band) -> str:
    if not np.isfinite(drift.low).any():
        return "There is no error band: see the checks."
    if not (drift.high > drift.low).any():
        return "Nothing here was estimated, so there is no error band."
    return "The band is a 95% interval at each point, if the model's form is right."


def _times(context: PlotContext) -> list[float]:
    """One time, unless the drift changes."""
    try:
        context.fit._solution.drift_time(None)
    except InputError:
        return np.linspace(*context.fit.span, len(EARLY_TO_LATE)).tolist()
    return [context.fit.span[0]]


def _lines(context: PlotContext) -> np.ndarray:
    """Points (axes, n, d) on a line through the data's median along each axis."""
    count, centre, seen = max(200 // len(context.views), 42), context.scaling.centre.copy(), len(context.columns)
    if context.population.hidden:
        centre[seen:] = np.median(context.even_samples[..., seen : len(centre)], axis=(0, 1))
    lines, walls = np.tile(centre, (len(context.views), count, 1)), context.population.walls
    for axis, view in enumerate(context.views):
        ends = np.clip([view.low, view.high], *walls.places[:, axis]) if walls else (view.low, view.high)
        lines[axis, :, axis] = np.linspace(ends[0], ends[1], count)
    return lines


def _slices(
    context: PlotContext, lines: np.ndarray, bands: list[Band], colours: tuple[str, ...], label: str
) -> list[Panel]:
    panels = []
    for axis, view in enumerate(context.views):
        x, extent = lines[axis, :, axis], []
        marks: list[Mark] = [rule(view, 0)] if label in ("drift", "growth") else []
        for band, colour in zip(bands, colours, strict=True):
            parts = (part.reshape(*lines.shape[:2], -1)[axis] for part in band)
            value, low, high, near = (part[:, min(axis, part.shape[1] - 1)] for part in parts)
            far = np.convolve(~near, [1, 1, 1], "same") > 0
            marks += [
                Area(x, low, high, colour),
                Line(x, np.where(near, value, np.nan), colour),
                Line(x, np.where(far, value, np.nan), colour, dashed=True),
            ]
            core = _core(context, axis, x)
            extent += [value[core], low[core], high[core]]
        panels.append(Panel(view, axis_around(label, np.concatenate(extent)), marks))
    return panels


def _core(context: PlotContext, axis: int, x: np.ndarray) -> np.ndarray:
    """Where most data are. It sets the vertical range, which a polynomial's ends would take over."""
    if axis not in context.axes:
        return np.ones(len(x), bool)
    ends = np.array([snapshot.quantiles(axis, 0.01, 0.99) for snapshot in context.states])
    return (x >= ends.min()) & (x <= ends.max())


def _arrows(context: PlotContext, time: float, state: str | None) -> Panel:
    x, y = context.views
    points, cell = lattice(x, y, _ARROWS), np.array([x.high - x.low, y.high - y.low]) / _ARROWS
    velocity, _, _, near = context.fit.drift_band(points, time, state=state)
    velocity = velocity[:, :2]
    speed = np.linalg.norm(velocity / cell, axis=1, keepdims=True)
    moving = np.isfinite(speed[:, 0]) & (speed[:, 0] > 0)
    typical = speed[moving & near] if (moving & near).any() else speed[moving]
    full = np.quantile(typical, 0.9) if typical.size else 1.0
    half = 0.45 * velocity / speed * np.sqrt(speed / full).clip(max=1)
    groups = (moving & ~near, DATA), (moving & near, MODEL)
    marks = [Arrows((points - half)[group], (points + half)[group], colour) for group, colour in groups]
    return Panel(x, y, marks, aspect=0.9)


def _growth(context: PlotContext, time: float, state: str | None) -> Panel:
    (x, y), fit = context.views, context.fit
    points = lattice(x, y, _LATTICE)
    values = np.where(
        supported(fit._solution, fit._states, points), fit.drift(points, time, state=state)[:, -1], np.nan
    )
    scale = axis_around("", values)
    shades = 0.1 + 0.9 * (values - scale.low) / (scale.high - scale.low)
    return Panel(x, y, [Heat(np.nan_to_num(shades).reshape(_LATTICE, -1))], aspect=0.9)


def _landscape(context: PlotContext, time: float, state: str | None) -> Panel:
    x, y = context.views
    values = context.fit.potential(lattice(x, y, _LATTICE), time, state=state).reshape(_LATTICE, -1)
    low, high = np.nanquantile(values, [0, 0.7])
    marks = [Heat((high - values) / (high - low)), contours(x, y, values, np.linspace(low, high, 9)[1:], DATA)]
    return Panel(x, y, marks, aspect=0.9)
