"""The population's size, and the shares of its states and of its walls, over time."""

import numpy as np

from ..._errors import InputError
from ..drawing import DOTS, MODEL, Area, Chart, Line, Mark, Panel, PlotAxis, axis_around
from .context import PlotContext

_SIZE_TIMES = 13


def population_charts(context: PlotContext) -> dict[str, Chart]:
    if not np.ptp(context.even_times):
        return {}
    return _size(context) | _shares(context)


def _time_axis(context: PlotContext) -> PlotAxis:
    return axis_around(context.time_label, context.even_times)


def _size(context: PlotContext) -> dict[str, Chart]:
    fit, times = context.fit, np.linspace(context.even_times[0], context.even_times[-1], _SIZE_TIMES)
    if not context.population.changes_size:
        return {}
    measured = [each for each in fit._summary["snapshots"] if each.get("fitted_size")]
    times = np.union1d(times, [each["time"] for each in measured])
    try:
        model = np.array(fit.size(times)[:3])
    except InputError:
        return {}
    marks: list[Mark] = [Area(times, model[1], model[2]), Line(times, model[0])]
    caption, key, extent = "Relative to the span's start, with a 95% band.", [("model", MODEL)], [model[0]]
    for each in measured:
        ratio = np.interp(each["time"], times, model[0]) / each["fitted_size"]
        ends = ratio * (each["size"] + np.array([-1.96, 1.96]) * each["size_stderr"])
        marks += [Line(np.full(2, each["time"]), ends, DOTS, width=3)]
        marks += [Line(each["time"] + np.array([-0.012, 0.012]) * np.ptp(times), np.full(2, ends.mean()), DOTS)]
        extent.append(ends)
    if measured:
        caption, key = f"{caption} A measured size has its 95% interval.", [("measured", DOTS), *key]
    panel = Panel(_time_axis(context), axis_around("relative size", np.concatenate(extent)), marks)
    return {"size": Chart("The population's size", caption, [panel], key)}


def _shares(context: PlotContext) -> dict[str, Chart]:
    population, shares = context.population, {}
    for number, state in enumerate(population.state_names):
        shares[state] = np.mean(context.even_samples[..., -1] == number, axis=1)
    if population.walls:
        for side, axis in np.argwhere(population.walls.bounds.of_kind("absorb")):
            place = population.walls.places[side, axis]
            title = f"stuck at {context.coordinates[axis]} = {place:g}"
            shares[title] = np.mean(context.even_samples[..., axis] == place, axis=1)
    panels = [
        Panel(_time_axis(context), PlotAxis("share", 0, 1), [Line(context.even_times, share)], title)
        for title, share in shares.items()
    ]
    caption = (
        f"Of {context.even_samples.shape[1]:,} of the model's particles. `share` gives intervals." if panels else ""
    )
    return {"shares": Chart("Shares of the population", caption, panels)} if panels else {}
