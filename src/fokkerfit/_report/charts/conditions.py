"""A joint fit: each condition's data and drift, and each parameter against the label."""

import numpy as np

from ..._data.conditions import as_number, spelt
from ..._errors import InputError
from ..._model.conditions import own_name
from ..._result.result import Result
from ..drawing import DATA, HELD_OUT, INK, MODEL, Chart, Line, Mark, Panel, PlotAxis, axis_around, rule
from ..wording import shortened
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
    solution = contexts[0].fit._solution
    if solution.equation.dimension > 1 or solution.changes_with_time(noise_too=False):
        return {}
    shares = np.linspace(0, len(_COLOURS) - 1, len(contexts))
    shades = np.transpose([np.interp(shares, range(len(_COLOURS)), part) for part in _COLOURS.T]).astype(int)
    colours, panels = ["#" + bytes(shade.tolist()).hex() for shade in shades], []
    for state in contexts[0].fit.model.states or [None]:
        grids = [np.linspace(context.views[0].low, context.views[0].high, 60) for context in contexts]
        drifts = [context.fit.drift(grid, state=state)[:, 0] for context, grid in zip(contexts, grids, strict=True)]
        x = axis_around(contexts[0].columns[0], np.array(grids))
        lines = [Line(*each) for each in zip(grids, drifts, colours, strict=True)]
        panels.append(Panel(x, axis_around("drift", np.array(drifts)), [rule(x, 0), *lines], state or ""))
    named = np.unique(np.linspace(0, len(contexts) - 1, _MOST_NAMED).round().astype(int))
    key = [(_title(contexts[index]), colours[index]) for index in named]
    return {"drift": Chart("Drift by condition", "Each is drawn where its own data are.", panels, key)}
