"""The drift and the potential, with their bands."""

import numpy as np

from ..._errors import InputError
from ..._result.fields import Band, has_potential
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
from .line_bands import line_bands, suits

_ARROWS = 15
_LATTICE = 48


def field_charts(context: PlotContext) -> dict[str, Chart]:
    fit, flat = context.fit, len(context.columns) == 1
    times = _times(context)
    labels = [f"t = {text}" for text in distinct(times)] if len(times) > 1 else [""]
    colours = EARLY_TO_LATE if len(times) > 1 else (MODEL,)
    key = list(zip(labels, colours, strict=True)) if len(times) > 1 else []
    lines = _lines(context)
    drifts, potentials = _bands(context, lines.reshape(-1, len(context.columns)), times)
    caption = (
        "" if flat else "Along each column, with the others at their medians. "
    ) + f"{_about_band(drifts[0])} A dashed line has no data near it.{context.omissions(snapshots=False)}"
    charts = {}
    if len(context.columns) == 2:
        arrows = [_arrows(context, time, label) for time, label in zip(times, labels, strict=True)]
        about = "An arrow's length grows as the root of the speed. A grey one has no data near it."
        charts["arrows"] = Chart("Flow", about, arrows)
    charts["drift"] = Chart("Drift", caption, _slices(context, lines, drifts, colours, "drift"), key)
    if potentials:
        panels = _slices(context, lines, potentials, colours, "potential V")
        stated = fit._summary["model"]["potential"] not in (None, "neural")
        about = f"The drift is −∇V{'' if stated else ', with V = 0 at the median of the data'}. {caption}"
        charts["potential"] = Chart("Potential", about, panels, key)
        if len(context.columns) == 2:
            maps = [_landscape(context, time, label) for time, label in zip(times, labels, strict=True)]
            charts["landscape"] = Chart("Landscape", "The potential. Darker is lower.", maps)
    return charts


def _bands(context: PlotContext, points: np.ndarray, times: list[float]) -> tuple[list[Band], list[Band]]:
    """The drift at each time, and the potential if there is one."""
    fit = context.fit
    if suits(fit):
        pairs = [line_bands(fit, points, time) for time in times]
        return [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    potentials = [fit.potential_band(points, time) for time in times] if has_potential(fit._solution.equation) else []
    return [fit.drift_band(points, time) for time in times], potentials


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
    count = max(200 // len(context.axes), 42)
    lines = np.tile(context.scaling.centre, (len(context.axes), count, 1))
    for axis, view in enumerate(context.views):
        lines[axis, :, axis] = np.linspace(view.low, view.high, count)
    return lines


def _slices(
    context: PlotContext, lines: np.ndarray, bands: list[Band], colours: tuple[str, ...], label: str
) -> list[Panel]:
    panels = []
    for axis, view in enumerate(context.views):
        x, extent = lines[axis, :, axis], []
        marks: list[Mark] = [rule(view, 0)] if label == "drift" else []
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
    ends = np.array([snapshot.quantiles(axis, 0.01, 0.99) for snapshot in context.states])
    return (x >= ends.min()) & (x <= ends.max())


def _arrows(context: PlotContext, time: float, title: str) -> Panel:
    x, y = context.views
    points, cell = lattice(x, y, _ARROWS), np.array([x.high - x.low, y.high - y.low]) / _ARROWS
    velocity, _, _, near = context.fit.drift_band(points, time)
    speed = np.linalg.norm(velocity / cell, axis=1, keepdims=True)
    moving = np.isfinite(speed[:, 0]) & (speed[:, 0] > 0)
    typical = speed[moving & near] if (moving & near).any() else speed[moving]
    full = np.quantile(typical, 0.9) if typical.size else 1.0
    half = 0.45 * velocity / speed * np.sqrt(speed / full).clip(max=1)
    groups = (moving & ~near, DATA), (moving & near, MODEL)
    marks = [Arrows((points - half)[group], (points + half)[group], colour) for group, colour in groups]
    return Panel(x, y, marks, title, aspect=0.9)


def _landscape(context: PlotContext, time: float, title: str) -> Panel:
    x, y = context.views
    values = context.fit.potential(lattice(x, y, _LATTICE), time).reshape(_LATTICE, -1)
    low, high = np.nanquantile(values, [0, 0.7])
    marks = [Heat((high - values) / (high - low)), contours(x, y, values, np.linspace(low, high, 9)[1:], DATA)]
    return Panel(x, y, marks, title, aspect=0.9)
