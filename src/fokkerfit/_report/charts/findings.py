"""The drift's zeros and barriers, and a discovery's path from simple to rich."""

import numpy as np

from ..._result.landscape import landscape
from ..drawing import (
    DOTS,
    EARLY_TO_LATE,
    INK,
    MODEL,
    TRUE,
    Chart,
    Dots,
    Line,
    Panel,
    PlotAxis,
    axis_around,
    named_axis,
    segment,
)
from ..wording import Summary, number, place
from .context import PlotContext

_COLOURS = {"stable": TRUE, "saddle": EARLY_TO_LATE[0], "unstable": EARLY_TO_LATE[1]}
_MARKED = {1: ("drift", "potential"), 2: ("arrows", "landscape")}  # the charts that get rings, by dimension
_MOST_LISTED = 6
_RADIUS = 0.014  # of a ring, in widths of its panel
_RING = np.linspace(0, 2 * np.pi, 17)


def with_points(context: PlotContext, charts: dict[str, Chart], time: float, state: str | None) -> dict[str, Chart]:
    """Return the charts of the fields, with the zeros that are near data marked on them and named beneath."""
    if len(context.coordinates) not in _MARKED:
        return charts
    survey = landscape(context.fit, time, [state], is_whole=False)
    points, barriers = ([entry for entry in survey[part] if entry["supported"]] for part in ("points", "barriers"))
    if not points:
        return charts
    about = f" In the state {state}:" if state else ""
    for point in points[:_MOST_LISTED]:
        about += f" {point['kind'].capitalize()} at {place(point['position'], 4)}."
    for barrier in barriers[:_MOST_LISTED]:
        about += f" The barrier from {place(barrier['from'], 4)} over {place(barrier['over'], 4)} is "
        about += number(barrier["value"])
        about += "." if barrier["over_D"] is None else f", or {number(barrier['over_D'])} times D."
    colours = [_COLOURS[point["kind"]] for point in points]
    key = [(kind, colour) for kind, colour in _COLOURS.items() if colour in colours]
    positions, marked = np.array([point["position"] for point in points]), dict(charts)
    names = [name for name in _MARKED[positions.shape[1]] if name in charts]
    for name in names:
        (panel,), centres = charts[name].panels, positions
        if positions.shape[1] == 1:
            heights = context.fit.potential(positions, time, state=state) if name == "potential" else 0 * positions
            centres = np.column_stack([positions, heights])
        rings = [_ring(panel, centre, colour) for centre, colour in zip(centres, colours, strict=True)]
        caption = charts[name].caption + (about if name == names[-1] else "")
        marked[name] = Chart(charts[name].title, caption, [panel._replace(marks=[*panel.marks, *rings])], key)
    return marked


def _ring(panel: Panel, centre: np.ndarray, colour: str) -> Line:
    across = _RADIUS * panel.x.length * np.cos(_RING)
    up = _RADIUS / panel.aspect * panel.y.length * np.sin(_RING)
    return Line(centre[0] + across, centre[1] + up, colour, width=2.4)


def path_charts(summary: Summary) -> dict[str, Chart]:
    """Draw a discovery's deviance and score against the number of terms, and its likeliest terms' probabilities."""
    path = summary.get("discovery", {}).get("path", ())
    if len(path) < 2:
        return {}
    chosen, chances = summary["discovery"]["terms"], summary["terms"]
    sizes, panels = np.array([len(equation["terms"]) for equation in path], float), []
    for key, label in (("deviance", "1 + deviance above all terms'"), ("score", "1 + score above the best")):
        values = np.log10(1 + np.array([equation[key] for equation in path], float).clip(0))
        y = axis_around(label, np.append(values, 1))._replace(decades=True)
        marks = [segment(len(chosen), y.ends, TRUE, 1, dashed=True), Line(sizes, values), Dots(sizes, values, INK)]
        panels.append(Panel(axis_around("terms", sizes), y, marks))
    names = sorted(chances, key=chances.get, reverse=True)[11::-1]  # the twelve likeliest, from the bottom up
    bars = [
        segment([0, max(chances[name], 0.004)], row, MODEL if name in chosen else DOTS, 5)
        for row, name in enumerate(names)
    ]
    y = named_axis("", [name.removeprefix("drift:") for name in names])
    panels.append(Panel(PlotAxis("probability", -0.03, 1.03), y, bars))
    caption = (
        "The best equation of each size, from simple to rich. The deviance falls steeply until the law's terms are in, "
        "and the score then rises by the price of each further one."
    )
    return {"path": Chart("From simple to rich", caption, panels, [("chosen", TRUE)])}
