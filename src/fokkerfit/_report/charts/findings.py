"""The drift's zeros and barriers, and a discovery's path from simple to rich."""

import numpy as np

from ..._result.landscape import landscape
from ..drawing import DOTS, EARLY_TO_LATE, INK, MODEL, TRUE, Chart, Dots, Line, Mark, Panel, PlotAxis, axis_around
from ..equation import Summary
from ..wording import number
from .context import PlotContext

_COLOURS = {"stable": TRUE, "saddle": EARLY_TO_LATE[0], "unstable": EARLY_TO_LATE[1]}
_MOST_DIMENSIONS = 2
_MOST_LISTED = 6
_RING = np.linspace(0, 2 * np.pi, 17)


def with_points(context: PlotContext, charts: dict[str, Chart], time: float, state: str | None) -> dict[str, Chart]:
    """The charts of the fields, with the zeros marked on them and named beneath."""
    if len(context.coordinates) > _MOST_DIMENSIONS:
        return charts
    found = landscape(context.fit, time, [state], is_whole=False)
    points, barriers = ([each for each in found[part] if each["supported"]] for part in ("points", "barriers"))
    if not points:
        return charts
    sentences = [f"{each['kind'].capitalize()} at {_place(each['position'])}." for each in points[:_MOST_LISTED]]
    sentences += [
        f"The barrier from {_place(each['from'])} over {_place(each['over'])} is {number(each['value'])}"
        + (f", or {number(each['over_D'])} times D." if each["over_D"] is not None else ".")
        for each in barriers[:_MOST_LISTED]
    ]
    about = f"{f'In the state {state}: ' * bool(state)}{' '.join(sentences)}"
    key = [(kind, colour) for kind, colour in _COLOURS.items() if any(each["kind"] == kind for each in points)]
    positions, marked = np.array([each["position"] for each in points]), dict(charts)
    if positions.shape[1] == 1:
        heights = {"drift": np.zeros(len(points))}
        heights |= {"potential": context.fit.potential(positions, time, state=state)} if "potential" in charts else {}
        places = {name: np.column_stack([positions, own]) for name, own in heights.items()}
    else:
        places = {name: positions for name in ("arrows", "landscape") if name in charts}
    for name, own in places.items():
        (panel,) = charts[name].panels
        rings = [
            mark
            for each, place in zip(points, own, strict=True)
            for mark in _ring(panel, place, _COLOURS[each["kind"]])
        ]
        marked[name] = charts[name]._replace(panels=[panel._replace(marks=[*panel.marks, *rings])], key=key)
    last = next(reversed(places), "drift")
    return marked | {last: marked[last]._replace(caption=f"{charts[last].caption} {about}")}


def _place(position: list[float]) -> str:
    text = ", ".join(number(value, 4) for value in position)
    return f"({text})" if len(position) > 1 else text


def _ring(panel: Panel, place: np.ndarray, colour: str) -> list[Mark]:
    x, y, radius = panel.x, panel.y, 0.014
    across, up = radius * (x.high - x.low) * np.cos(_RING), radius / panel.aspect * (y.high - y.low) * np.sin(_RING)
    return [Line(place[0] + across, place[1] + up, colour, width=2.4)]


def path_charts(summary: Summary) -> dict[str, Chart]:
    if len(path := summary.get("discovery", {}).get("path", ())) < 2:
        return {}
    sizes, chosen = np.array([len(each["terms"]) for each in path], float), len(summary["discovery"]["terms"])
    x, panels = axis_around("terms", sizes), []
    for key, label in (("deviance", "1 + deviance above all terms'"), ("score", "1 + score above the best")):
        values = np.log10(1 + np.array([each[key] for each in path], float).clip(0))
        y = axis_around(label, np.append(values, 1))._replace(decades=True)
        marks: list[Mark] = [Line(np.full(2, chosen), np.array([y.low, y.high]), TRUE, dashed=True, width=1)]
        panels.append(Panel(x, y, [*marks, Line(sizes, values), Dots(sizes, values, INK)]))
    names = sorted(summary["terms"], key=lambda name: -summary["terms"][name])[:12]
    y, x = (
        PlotAxis("", -0.6, len(names) - 0.4, names=[n.removeprefix("drift:") for n in names[::-1]]),
        PlotAxis("probability", -0.03, 1.03),
    )
    bars = [
        Line(
            np.array([0, max(summary["terms"][name], 0.004)]),
            np.full(2, row),
            MODEL if name in summary["discovery"]["terms"] else DOTS,
            width=5,
        )
        for row, name in enumerate(names[::-1])
    ]
    caption = (
        "The best equation of each size, from simple to rich. The deviance falls steeply until the law's terms are in, "
        "and the score then rises by the price of each further one."
    )
    return {"path": Chart("From simple to rich", caption, [*panels, Panel(x, y, bars)], [("chosen", TRUE)])}
