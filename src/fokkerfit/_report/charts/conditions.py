"""A joint fit: each condition's data and drift, and each parameter against the label."""

from itertools import product

import numpy as np

from ..._data.conditions import as_number, spelt
from ..._errors import InputError
from ..._model.conditions import own_name
from ..._result.result import Result
from ..drawing import DATA, HELD_OUT, INK, MODEL, Chart, Line, Mark, Panel, PlotAxis, axis_around, rule
from ..wording import distinct, shortened
from .context import PlotContext
from .snapshots import ridges

_MOST_PANELS = 96
_MOST_PARAMETERS = 12
_MOST_NAMED = 8  # conditions, in a key
_COLOURS = np.array([(194, 102, 10), (138, 79, 168), (11, 92, 173)])


def condition_charts(fit: Result) -> dict[str, Chart]:
    chosen = np.unique(np.linspace(0, len(fit._conditions) - 1, _MOST_PANELS).round().astype(int))
    contexts = [PlotContext(fit.given(fit._conditions[index].labels)) for index in chosen]
    return _parameters(fit) | _snapshots(fit, contexts) | _drifts(contexts)


def _title(context: PlotContext) -> str:
    return shortened(spelt(context.fit._summary["given"]), 40)


def _snapshots(fit: Result, contexts: list[PlotContext]) -> dict[str, Chart]:
    axes = contexts[0].axes[: max(24 // len(contexts), 1)]
    caption = "Every snapshot is scaled to its own peak."
    if len(contexts) < len(fit._conditions) or len(axes) < len(fit.columns):
        caption += f" {len(contexts)} of {len(fit._conditions)} conditions are shown, in {len(axes)} column(s)."
    try:
        panels = [ridges(context, axis, False)._replace(title=_title(context)) for context in contexts for axis in axes]
    except InputError as error:
        caption, panels = f"The density cannot be drawn. {error}", []
    key = [
        ("data", DATA),
        ("model", MODEL),
        *[("held-out data", HELD_OUT)] * any(each.held_out for each in fit._conditions),
    ]
    return {"snapshots": Chart("Each condition against the model", caption, panels, key)}


def _parameters(fit: Result) -> dict[str, Chart]:
    names, summary = [each.name for each in fit._conditions], fit._summary
    numbers = np.array([as_number(name) for name in names], float)
    label = ", ".join(fit.model.condition)
    if np.isfinite(numbers).all():
        x = axis_around(label, numbers)
    else:
        numbers = np.arange(len(names), dtype=float)
        x = PlotAxis(label, -0.6, len(names) - 0.4, names=[shortened(name, 12) for name in names])
    panels, tick = [], np.array([-0.012, 0.012]) * (x.high - x.low)
    for parameter in fit.model.each[:_MOST_PARAMETERS]:
        entries = [summary["parameters"][own_name(parameter, name)] for name in names]
        table = np.array(
            [[entry[key] for key in ("value", "low", "high", "wide_low", "wide_high")] for entry in entries], float
        )
        marks: list[Mark] = []
        for place, (value, *ends) in zip(numbers, table, strict=True):
            marks += [
                Line(np.full(2, place), np.array(ends[2:]), MODEL, width=1),
                Line(np.full(2, place), np.array(ends[:2]), MODEL, width=4),
            ]
            marks.append(Line(place + tick, np.full(2, value), INK))
        panels.append(Panel(x, axis_around(parameter, table), marks))
    caption = "The thick bars are the 95% intervals, and the thin ones the wide intervals."
    return {"parameters": Chart("Parameters by condition", caption, panels)} if panels else {}


def _drifts(contexts: list[PlotContext]) -> dict[str, Chart]:
    """Draw the conditions' drifts on a line together: at three times, if that of any condition changes."""
    fits = [context.fit for context in contexts]
    if len(contexts[0].coordinates) > 1:
        return {}
    times = {"": None}
    if any(fit._solution.changes_with_time(noise_too=False) for fit in fits):
        moments = np.linspace(min(fit.span[0] for fit in fits), fits[0].span[1], 3).tolist()
        times = {f"t = {label}": time for label, time in zip(distinct(moments), moments, strict=True)}
    shares = np.linspace(0, len(_COLOURS) - 1, len(contexts))
    shades = np.transpose([np.interp(shares, range(len(_COLOURS)), part) for part in _COLOURS.T]).astype(int)
    colours, panels = ["#" + bytes(shade.tolist()).hex() for shade in shades], []
    grids = np.array([np.linspace(context.views[0].low, context.views[0].high, 60) for context in contexts])
    x = axis_around(contexts[0].columns[0], grids)
    for state, (label, time) in product(fits[0].model.states or [None], times.items()):
        drifts = np.array([fit.drift(grid, time, state=state)[:, 0] for fit, grid in zip(fits, grids, strict=True)])
        marks = [rule(x, 0), *map(Line, grids, drifts, colours)]
        panels.append(Panel(x, axis_around("drift", drifts), marks, ", ".join(filter(None, (state, label)))))
    named = np.unique(np.linspace(0, len(contexts) - 1, _MOST_NAMED).round().astype(int))
    key = [(_title(contexts[index]), colours[index]) for index in named]
    return {"drift": Chart("Drift by condition", "Each is drawn where its own data are.", panels, key)}
