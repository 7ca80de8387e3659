"""The population's size, and the shares of its states and of its walls, over time."""

import numpy as np

from ..._errors import InputError
from ..drawing import DOTS, MODEL, Area, Chart, Line, Mark, Panel, PlotAxis, axis_around, segment
from .context import PlotContext

_SIZE_TIMES = 13


def population_charts(context: PlotContext) -> dict[str, Chart]:
    time_axis = axis_around(context.time_label, context.even_times)
    return _size(context, time_axis) | _shares(context, time_axis)


def _size(context: PlotContext, time_axis: PlotAxis) -> dict[str, Chart]:
    """Draw the model's size with its band, and any measured sizes on the same scale."""
    if not context.population.changes_size:
        return {}
    measured = [snapshot for snapshot in context.fit._summary["snapshots"] if snapshot.get("fitted_size")]
    times = np.linspace(context.even_times[0], context.even_times[-1], _SIZE_TIMES)
    times = np.union1d(times, [snapshot["time"] for snapshot in measured])
    try:
        size, low, high, _ = context.fit.size(times)
    except InputError:
        return {}
    marks: list[Mark] = [Area(times, low, high), Line(times, size)]
    caption, key, heights = "Relative to the span's start, with a 95% band.", [("model", MODEL)], [size]
    for snapshot in measured:
        time = snapshot["time"]
        ends = snapshot["size"] + np.array([-1.96, 1.96]) * snapshot["size_stderr"]
        ends *= np.interp(time, times, size) / snapshot["fitted_size"]
        tick = time + np.array([-0.012, 0.012]) * np.ptp(times)
        marks += [segment(time, ends, DOTS, 3), segment(tick, ends.mean(), DOTS, 1.6)]
        heights.append(ends)
    if measured:
        caption += " A measured size has its 95% interval."
        key.insert(0, ("measured", DOTS))
    panel = Panel(time_axis, axis_around("relative size", np.concatenate(heights)), marks)
    return {"size": Chart("The population's size", caption, [panel], key)}


def _shares(context: PlotContext, time_axis: PlotAxis) -> dict[str, Chart]:
    """Draw the share of the particles in each state, and of those that are stuck at each absorbing wall."""
    walls = context.population.walls
    # Each share is of the particles that have one value in one column.
    tests = {state: (-1, float(number)) for number, state in enumerate(context.population.state_names)}
    if walls:
        for side, axis in np.argwhere(walls.bounds.of_kind("absorb")):
            place = walls.places[side, axis]
            tests[f"stuck at {context.coordinates[axis]} = {place:g}"] = axis, float(place)
    if not tests:
        return {}
    samples, y = context.even_samples, PlotAxis("share", 0, 1)
    panels = [
        Panel(time_axis, y, [Line(context.even_times, np.mean(samples[..., column] == value, axis=1))], title)
        for title, (column, value) in tests.items()
    ]
    caption = f"Of {samples.shape[1]:,} of the model's particles. `share` gives intervals."
    return {"shares": Chart("Shares of the population", caption, panels)}
