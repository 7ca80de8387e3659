"""The unknowns along the optimiser's path. It needs only the summary, so a failed fit has it too."""

import numpy as np

from ..drawing import Chart, Line, Panel, PlotAxis, axis_around
from ..wording import Summary

_MOST_PANELS = 12


def history_charts(summary: Summary) -> dict[str, Chart]:
    """Draw each unknown against the step, with the drift's terms last."""
    history = summary["history"]
    if not history or len(set(history["steps"])) < 2 or not history["parameters"]:
        return {}
    steps = np.array(history["steps"], float)
    names = sorted(history["parameters"], key=lambda name: name.startswith("drift:"))
    panels = []
    for name in names[:_MOST_PANELS]:
        path = np.array(history["parameters"][name], float)
        panels.append(Panel(PlotAxis("step", steps.min(), steps.max()), axis_around(name, path), [Line(steps, path)]))
    rest = f" {len(panels)} of {len(names):,} are shown." if len(names) > len(panels) else ""
    return {"history": Chart("The optimiser's path", f"The unknowns at each step.{rest}", panels)}
