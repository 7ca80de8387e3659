"""A joint fit: each condition's data and drift, and each parameter against the label."""

from itertools import product

import numpy as np

from ..._data.conditions import as_number, spelt
from ..._errors import InputError
from ..._model.conditions import own_name
from ..._result.result import Result
from ..drawing import (
    DATA,
    EARLY_TO_LATE,
    HELD_OUT,
    INK,
    MODEL,
    Chart,
    Line,
    Panel,
    axis_around,
    gradient,
    named_axis,
    segment,
)
from ..wording import shortened
from .context import PlotContext, drift_times, spaced
from .snapshots import ridges

_MOST_PANELS = 96
_MOST_PARAMETERS = 12
_MOST_NAMED = 8  # conditions, in a key


def condition_charts(fit: Result) -> dict[str, Chart]:
    """Return the charts of a joint fit. Of very many conditions, evenly spaced ones are shown."""
    shown = [fit._conditions[index].labels for index in spaced(len(fit._conditions), _MOST_PANELS)]
    contexts = [PlotContext(fit.given(labels)) for labels in shown]
    titles = [shortened(spelt(labels), 40) for labels in shown]
    return _parameters(fit) | _snapshots(fit, contexts, titles) | _drifts(contexts, titles)


def _snapshots(fit: Result, contexts: list[PlotContext], titles: list[str]) -> dict[str, Chart]:
    """Draw each condition's snapshots as ridges, in as many columns as there is room for."""
    axes = contexts[0].axes[: max(24 // len(contexts), 1)]
    caption = "Every snapshot is scaled to its own peak."
    if len(contexts) < len(fit._conditions) or len(axes) < len(fit.columns):
        caption += f" {len(contexts)} of {len(fit._conditions)} conditions are shown, in {len(axes)} column(s)."
    try:
        pairs = zip(contexts, titles, strict=True)
        panels = [ridges(context, axis, False)._replace(title=title) for context, title in pairs for axis in axes]
    except InputError as error:
        caption, panels = f"The density cannot be drawn. {error}", []
    key = [("data", DATA), ("model", MODEL)]
    if any(condition.held_out for condition in fit._conditions):
        key.append(("held-out data", HELD_OUT))
    return {"snapshots": Chart("Each condition against the model", caption, panels, key)}


def _parameters(fit: Result) -> dict[str, Chart]:
    """Draw each parameter of `--each` against the label, on an axis of numbers or else of names."""
    names, label = [condition.name for condition in fit._conditions], ", ".join(fit.model.condition)
    places = np.array([as_number(name) for name in names], float)
    x = axis_around(label, places)
    if np.isnan(places).any():
        places = np.arange(len(names))
        x = named_axis(label, [shortened(name, 12) for name in names])
    panels, tick = [], np.array([-0.012, 0.012]) * x.length
    for parameter in fit.model.each[:_MOST_PARAMETERS]:
        entries = [fit._summary["parameters"][own_name(parameter, name)] for name in names]
        keys = "value", "low", "high", "wide_low", "wide_high"
        table, marks = np.array([[entry[key] for key in keys] for entry in entries], float), []
        for place, row in zip(places, table, strict=True):
            marks += [segment(place, row[3:], MODEL, 1), segment(place, row[1:3], MODEL, 4)]
            marks.append(segment(place + tick, row[0], INK, 1.6))
        panels.append(Panel(x, axis_around(parameter, table), marks))
    caption = "The thick bars are the 95% intervals, and the thin ones the wide intervals."
    return {"parameters": Chart("Parameters by condition", caption, panels)} if panels else {}


def _drifts(contexts: list[PlotContext], titles: list[str]) -> dict[str, Chart]:
    """Draw the conditions' drifts on a line together, with a panel for each state and time."""
    if len(contexts[0].coordinates) > 1:
        return {}
    fits = [context.fit for context in contexts]
    colours = ["#" + shade.tobytes().hex() for shade in gradient(EARLY_TO_LATE, len(fits))]
    grids = np.array([context.views[0].points(60) for context in contexts])
    x, panels = axis_around(contexts[0].columns[0], grids), []
    for state, (label, time) in product(contexts[0].solution.states, drift_times(fits).items()):
        drifts = np.array([fit.drift(grid, time, state=state)[:, 0] for fit, grid in zip(fits, grids, strict=True)])
        marks = [segment(x.ends, 0), *map(Line, grids, drifts, colours)]
        panels.append(Panel(x, axis_around("drift", drifts), marks, ", ".join(filter(None, (state, label)))))
    key = [(titles[index], colours[index]) for index in spaced(len(fits), _MOST_NAMED)]
    return {"drift": Chart("Drift by condition", "Each is drawn where its own data are.", panels, key)}
