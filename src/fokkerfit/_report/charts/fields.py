"""The drift, the potential and the growth, with their bands."""

from collections.abc import Callable

import numpy as np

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
    segment,
)
from .context import PlotContext, drift_times
from .findings import with_points
from .line_bands import line_bands, suits

_ARROWS = 15  # on each axis
_LATTICE = 48

Map = Callable[[PlotContext, float, str | None], list[Mark]]  # draws a field on the plane, at one time in one state


def field_charts(context: PlotContext) -> dict[str, Chart]:
    """Return the charts of the fields. With states, each chart has panels for each of them."""
    by_state = [_charts_in(context, state) for state in context.solution.states]
    return {
        name: chart._replace(
            panels=[panel for charts in by_state for panel in charts[name].panels],
            key=list(dict.fromkeys(entry for charts in by_state for entry in charts[name].key)),
        )
        for name, chart in by_state[0].items()
    }


def _charts_in(context: PlotContext, state: str | None) -> dict[str, Chart]:
    """Draw each field along each axis with its band, and on a plane as a map too."""
    fit, dimension, times = context.fit, len(context.coordinates), drift_times([context.fit])
    colours = EARLY_TO_LATE if len(times) > 1 else (MODEL,)
    key = [(label, colour) for label, colour in zip(times, colours, strict=True) if label]
    lines = _lines(context)
    points = np.concatenate(lines)
    drifts, potentials = zip(*(_bands(context, points, time, state) for time in times.values()), strict=True)
    caption = _caption(context, drifts[0])

    def slices(title: str, about: str, bands: tuple[Band, ...], label: str) -> Chart:
        panels = [_slice(context, lines, axis, bands, colours, label) for axis in range(len(lines))]
        return Chart(title, about + caption, [panel._replace(title=state or "") for panel in panels], key)

    def maps(title: str, about: str, draw: Map) -> Chart:
        x, y = context.views
        panels = [
            Panel(x, y, draw(context, time, state), ", ".join(filter(None, (state, label))), aspect=0.9)
            for label, time in times.items()
        ]
        return Chart(title, about, panels)

    charts = {}
    if dimension == 2:
        about = "An arrow's length grows as the root of the speed. A grey one has no data near it."
        charts["arrows"] = maps("Flow", about, _arrows)
    charts["drift"] = slices("Drift", "", drifts, "drift")
    if potentials[0]:
        is_stated = fit._summary["model"]["potential"] not in (None, "neural")
        about = "The drift is −∇V. " if is_stated else "The drift is −∇V, with V = 0 at the median of the data. "
        charts["potential"] = slices("Potential", about, potentials, "potential V")
        if dimension == 2:
            charts["landscape"] = maps("Landscape", "The potential. Darker is lower.", _landscape)
    if context.population.growth:
        about = "Births less deaths, for each particle and unit of time. "
        if "sizes" not in fit._summary["model"]:
            about += "Without sizes, only its differences from place to place are seen. "
        growths = tuple(Band(value[:, -1], low[:, -1], high[:, -1], is_near) for value, low, high, is_near in drifts)
        charts["growth"] = slices("Growth", about, growths, "growth")
        if dimension == 2:
            charts["growth-map"] = maps("Where it grows", "The growth where there are data. Darker is faster.", _growth)
    return with_points(context, charts, times[""], state) if len(times) == 1 else charts


def _bands(context: PlotContext, points: np.ndarray, time: float, state: str | None) -> tuple[Band, Band | None]:
    """Return the drift, and the potential if there is one."""
    fit = context.fit
    if suits(fit):
        return line_bands(fit, points, time)
    potential = fit.potential_band(points, time, state=state) if has_potential(context.solution.equation) else None
    return fit.drift_band(points, time, state=state), potential


def _caption(context: PlotContext, drift: Band) -> str:
    """Say along which lines the fields are drawn, and what their band means."""
    caption = "Along each column, with the others at their medians. " if len(context.coordinates) > 1 else ""
    if context.population.variation:
        caption += "For a particle with the median of what varies. "
    if not np.isfinite(drift.low).any():
        caption += "There is no error band: see the checks."
    elif not (drift.high > drift.low).any():
        caption += "Nothing here was estimated, so there is no error band."
    else:
        caption += "The band is a 95% interval at each point, if the model's form is right."
    return f"{caption} A dashed line has no data near it.{context.omitted_columns}"


def _lines(context: PlotContext) -> np.ndarray:
    """Return points (axes, n, d) on a line through the data's median along each axis, within any walls."""
    centre, seen = context.scaling.centre.copy(), len(context.columns)
    if context.population.hidden:
        centre[seen:] = np.median(context.even_samples[..., seen : len(centre)], axis=(0, 1))
    count = max(200 // len(context.views), 42)
    lines, walls = np.tile(centre, (len(context.views), count, 1)), context.population.walls
    for axis, view in enumerate(context.views):
        low, high = view.ends.clip(*walls.places[:, axis]) if walls else view.ends
        lines[axis, :, axis] = np.linspace(low, high, count)
    return lines


def _slice(
    context: PlotContext, lines: np.ndarray, axis: int, bands: tuple[Band, ...], colours: tuple[str, ...], label: str
) -> Panel:
    """Draw the bands along one of the lines. Of a vector field, the part along that line is drawn."""
    view, x = context.views[axis], lines[axis, :, axis]
    # Where most data are sets the vertical range, which a polynomial's ends would take over.
    is_core = np.ones(len(x), bool)
    if axis in context.axes:
        ends = np.array([snapshot.quantiles(axis, 0.01, 0.99) for snapshot in context.true_snapshots])
        is_core = (ends.min() <= x) & (x <= ends.max())
    marks: list[Mark] = [segment(view.ends, 0)] if label in ("drift", "growth") else []
    heights = []
    for band, colour in zip(bands, colours, strict=True):
        parts = (part.reshape(*lines.shape[:2], -1)[axis] for part in band)
        value, low, high, is_near = (part[:, min(axis, part.shape[1] - 1)] for part in parts)
        is_far = np.convolve(~is_near, [1, 1, 1], "same") > 0  # one point wider, so that the two lines meet
        marks += [
            Area(x, low, high, colour),
            Line(x, np.where(is_near, value, np.nan), colour),
            Line(x, np.where(is_far, value, np.nan), colour, dashed=True),
        ]
        heights += [value, low, high]
    return Panel(view, axis_around(label, np.array(heights)[:, is_core]), marks)


def _arrows(context: PlotContext, time: float, state: str | None) -> list[Mark]:
    """Draw the drift as arrows, of which the longest nearly fill their cells."""
    x, y = context.views
    points = lattice(x, y, _ARROWS)
    velocity, _, _, is_near = context.fit.drift_band(points, time, state=state)
    velocity = velocity[:, :2]
    speed = np.linalg.norm(velocity / [x.length, y.length] * _ARROWS, axis=1, keepdims=True)
    is_moving = np.isfinite(speed[:, 0]) & (speed[:, 0] > 0)
    typical = speed[is_moving & is_near] if (is_moving & is_near).any() else speed[is_moving]
    full_speed = np.quantile(typical, 0.9) if typical.size else 1.0
    half = 0.45 * velocity / speed * np.sqrt(speed / full_speed).clip(max=1)
    groups = (is_moving & ~is_near, DATA), (is_moving & is_near, MODEL)
    return [Arrows((points - half)[group], (points + half)[group], colour) for group, colour in groups]


def _growth(context: PlotContext, time: float, state: str | None) -> list[Mark]:
    x, y = context.views
    fit, points = context.fit, lattice(x, y, _LATTICE)
    growth = fit.drift(points, time, state=state)[:, -1]
    growth = np.where(supported(context.solution, fit._states, points), growth, np.nan)
    scale = axis_around("", growth)
    return [Heat(np.nan_to_num(0.1 + 0.9 * (growth - scale.low) / scale.length).reshape(_LATTICE, -1))]


def _landscape(context: PlotContext, time: float, state: str | None) -> list[Mark]:
    x, y = context.views
    potential = context.fit.potential(lattice(x, y, _LATTICE), time, state=state).reshape(_LATTICE, -1)
    low, high = np.nanquantile(potential, [0, 0.7])
    return [Heat((high - potential) / (high - low)), contours(x, y, potential, np.linspace(low, high, 9)[1:], DATA)]
