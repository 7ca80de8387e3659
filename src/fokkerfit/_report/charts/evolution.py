"""The density over time: under a slider, and as a map."""

import numpy as np

from ..drawing import DATA, MODEL, Chart, Heat, Line, Mark, Panel, PlotAxis, bars, centres, lattice
from ..wording import distinct
from .context import PlotContext, PlottedSnapshot

_POINTS = 120
_LATTICE = 64


def evolution_charts(context: PlotContext) -> dict[str, Chart]:
    """Return the slider, which stops at even times and at the snapshots, and the map of the whole span."""
    snapshots = {snapshot.time: snapshot for snapshot in context.snapshots}
    gaps = np.abs(context.even_times[:, None] - list(snapshots)).min(axis=1)
    between = context.even_times[gaps > 1e-4 * np.ptp(context.even_times)].tolist()
    times = sorted([*between, *snapshots])
    animations = [_animation(context, axis, times, snapshots) for axis in context.true_axes]
    if len(context.coordinates) == 2:
        animations.insert(0, _joint_animation(context, times))
    labels = [f"t = {text}" for text in distinct(times)]
    remarks = context.omitted_columns
    if context.solution.law.restarts:
        remarks += " The model starts anew from each snapshot."
    shown, key = "The data appear at the times of the snapshots.", [("data", DATA), ("model", MODEL)]
    if context.is_measured:
        shown, key = "This is the true state, before the instrument.", [("true state", MODEL)]
    if context.population.has_wall("absorb"):
        remarks += " What is stuck at a wall has no density, and is left out of the curve."
    caption = f"Move the slider. {shown}{remarks}"
    maps = [_map(context, axis) for axis in context.true_axes]
    return {
        "slider": Chart("The density over time", caption, animations, key, labels),
        "evolution": Chart("The whole span", f"Darker is denser. Each time is scaled to its own peak.{remarks}", maps),
    }


def _animation(context: PlotContext, axis: int, times: list[float], snapshots: dict[float, PlottedSnapshot]) -> Panel:
    """Draw a marginal density at each time, over the data's histogram if the rows are true states."""
    view = context.views[axis]
    x = view.points(_POINTS * (2 if len(context.columns) == 1 else 1))
    curves = np.array([context.pdf(time, x, axis) for time in times])
    frames: list[list[Mark]] = [[Line(x, curve)] for curve in curves]
    for time, frame in zip(times, frames, strict=True):
        if time in snapshots and not context.is_measured and axis in context.axes:
            frame.insert(0, bars(*context.histogram(snapshots[time], axis, view), 0, snapshots[time].colour))
    peaks = np.nan_to_num(curves).max(axis=1)
    top = min(peaks.max(), 5 * np.median(peaks))  # a narrow start must not flatten all the rest
    aspect = 1.0 if len(context.coordinates) == 2 else 0.78
    return Panel(view, PlotAxis("density", 0, 1.1 * top or 1.0), [], aspect=aspect, frames=frames)


def _joint_animation(context: PlotContext, times: list[float]) -> Panel:
    x, y = context.views
    densities = (context.pdf(time, lattice(x, y, _LATTICE), 0, 1).reshape(_LATTICE, -1) for time in times)
    return Panel(x, y, [], aspect=1.0, frames=[[Heat(density / density.max())] for density in densities])


def _map(context: PlotContext, axis: int) -> Panel:
    """Shade a marginal density against time."""
    view, times = context.views[axis], context.even_times
    curves = np.array([context.pdf(time, centres(view, _POINTS), axis) for time in times])
    shades = curves / curves.max(axis=1, keepdims=True)
    # A cell lies between two times.
    return Panel(PlotAxis(context.time_label, times[0], times[-1]), view, [Heat((shades[1:] + shades[:-1]) / 2)])
