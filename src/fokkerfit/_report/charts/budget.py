"""The error budget: each parameter's standard interval, and its interval under each audited cause."""

import numpy as np

from ..drawing import DOTS, EARLY_TO_LATE, INK, MODEL, Chart, Panel, axis_around, named_axis, segment
from ..wording import Summary

_MOST_PARAMETERS = 12
_COLOURS = {"pass": MODEL, "untestable": DOTS, "modelled": DOTS, "warn": EARLY_TO_LATE[0]}


def budget_charts(summary: Summary) -> dict[str, Chart]:
    """Draw a panel for each parameter, with a bar for each cause. A bar without an end runs off the panel."""
    findings = {cause: finding for cause, finding in reversed(summary.get("audit", {}).items()) if finding["intervals"]}
    names = list(dict.fromkeys(name for finding in reversed(findings.values()) for name in finding["intervals"]))
    if not names:
        return {}
    y = named_axis("", [*(cause.removeprefix("measurement_") for cause in findings), "none"])
    colours = [*(_COLOURS[finding["status"]] for finding in findings.values()), INK]
    panels = []
    for name in names[:_MOST_PARAMETERS]:
        parameter = summary["parameters"][name]
        intervals = [finding["intervals"].get(name, (None, None)) for finding in findings.values()]
        intervals = np.array([*intervals, (parameter["low"], parameter["high"])], float)
        x = axis_around(name, intervals)
        bars = np.where(np.isnan(intervals), x.ends, intervals)
        marks = [segment(bar, row, colours[row], 4) for row, bar in enumerate(bars)]
        panels.append(Panel(x, y, [segment(parameter["value"], y.ends), *marks]))
    caption = "Each bar is the 95% interval if that one cause is allowed for. The wide interval spans them all."
    if len(names) > _MOST_PARAMETERS:
        caption += f" The first {_MOST_PARAMETERS} of {len(names):,} parameters are shown."
    key = [("bounded by the data", MODEL), ("untestable", DOTS), ("found", _COLOURS["warn"])]
    return {"budget": Chart("Error budget", caption, panels, key)}
