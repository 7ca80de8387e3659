"""The error budget: each parameter's counting interval, and its interval under each audited cause."""

import numpy as np

from ..drawing import DOTS, EARLY_TO_LATE, GUIDE, INK, MODEL, Chart, Line, Mark, Panel, PlotAxis, axis_around
from ..equation import Summary

_MOST_PARAMETERS = 12
_COLOURS = {"counting": INK, "pass": MODEL, "untestable": DOTS, "warn": EARLY_TO_LATE[0]}


def budget_charts(summary: Summary) -> dict[str, Chart]:
    causes = {cause: found for cause, found in summary.get("audit", {}).items() if found["intervals"]}
    names = list(dict.fromkeys(name for found in causes.values() for name in found["intervals"]))
    if not names:
        return {}
    panels, labels = [], ["counting", *(cause.removeprefix("measurement_") for cause in causes)]
    for name in names[:_MOST_PARAMETERS]:
        own = summary["parameters"][name]
        others = [found["intervals"].get(name, (np.nan, np.nan)) for found in causes.values()]
        ends = np.array([(own["low"], own["high"]), *others], float)
        x, statuses = axis_around(name, ends), ["counting", *(found["status"] for found in causes.values())]
        y = PlotAxis("", -0.6, len(labels) - 0.4, names=labels[::-1])
        marks: list[Mark] = [Line(np.full(2, own["value"]), np.array([y.low, y.high]), GUIDE, width=0.6)]
        for row, (pair, status) in enumerate(zip(ends[::-1], statuses[::-1], strict=True)):
            bar = np.where(np.isnan(pair), [x.low, x.high], pair)
            marks.append(Line(bar, np.full(2, row), _COLOURS[status], width=4))
        panels.append(Panel(x, y, marks))
    caption = "Each bar is the 95% interval if that one cause is allowed for. The wide interval spans them all."
    if len(names) > _MOST_PARAMETERS:
        caption += f" The first {_MOST_PARAMETERS} of {len(names):,} parameters are shown."
    key = [("bounded by the data", MODEL), ("untestable", DOTS), ("found", _COLOURS["warn"])]
    return {"budget": Chart("Error budget", caption, panels, key)}
