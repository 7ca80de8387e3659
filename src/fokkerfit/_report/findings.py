"""A landscape and a design as plain text."""

from collections.abc import Mapping
from typing import Any

from .._text import those_that_hold
from .text import paragraphs, table, wrapped
from .wording import MOST_COORDINATES, distinct, estimate_cells, number, place

Entry = Mapping[str, Any]

_HEADER = ("", "value", "95% interval", "wide interval")
_ENDS = ("low", "high", "wide_low", "wide_high")


def landscape_text(landscape: Entry) -> str:
    """Give a small table for each point and each barrier, and then the notes."""
    blocks = []
    for point in landscape["points"]:
        columns, frequencies = landscape["columns"][:MOST_COORDINATES], point["frequencies"][:MOST_COORDINATES]
        rows = [(column, *_cells(point, "position", "", axis)) for axis, column in enumerate(columns)]
        for axis, frequency in enumerate(frequencies):
            if not frequency or frequency not in frequencies[:axis]:  # a conjugate pair is shown once
                name = f"rate, turning at {number(frequency)}" if frequency else "rate"
                rows.append((name, *_cells(point, "rates", "rates_", axis)))
        title = "Saddle" if point["kind"] == "saddle" else f"{point['kind'].capitalize()} point"
        if (point["probability"] or 1) < 0.995:
            title += f", with probability {point['probability']:.2f}"
        blocks.append(_titled(point, title, rows))
    for barrier in landscape["barriers"]:
        rows = [("height", *_cells(barrier, "value", ""))]
        if barrier["over_D"] is not None:
            rows.append(("over D", *_cells(barrier, "over_D", "over_D_")))
        title = f"Barrier from {place(barrier['from'], 5)} over {place(barrier['over'], 5)}"
        if barrier["to"]:
            title += f" to {place(barrier['to'], 5)}"
        blocks.append(_titled(barrier, title, rows))
    notes = {
        "A positive rate is that at which a small displacement relaxes.": landscape["points"],
        **dict.fromkeys(landscape["notes"], True),
        f"The first {MOST_COORDINATES} columns are shown; the JSON has all.": landscape["columns"][MOST_COORDINATES:],
    }
    return paragraphs(*blocks, wrapped(*those_that_hold(notes)))


def _titled(entry: Entry, title: str, rows: list[tuple[str, ...]]) -> list[str]:
    if "state" in entry:
        title += f", in the state {entry['state']}"
    if not entry["supported"]:
        title += " (rests on a region without data)"
    return wrapped(title) + table([_HEADER, *rows])


def _cells(entry: Entry, key: str, prefix: str, axis: int | None = None) -> tuple[str, str, str]:
    """Return a value and its two intervals, rounded as if a quarter of the 95% interval were its standard error."""
    figures = [entry[key], *(entry[prefix + end] for end in _ENDS)]
    value, *ends = figures if axis is None else (figure[axis] for figure in figures)
    low, high = ends[:2]
    if low is None or high is None or low == high:
        return number(value), "unknown" if None in (low, high) else "exact", ""
    cells = estimate_cells({"value": value, "stderr": (high - low) / 4, **dict(zip(_ENDS, ends, strict=True))})
    return cells.value, cells.interval, cells.wide or "unknown"


def design_text(plan: Entry) -> str:
    """Give the times, and the errors to expect beside those of even times."""
    even, rows = plan["even"], [["parameter", "std. error", "at even times", ""]]
    targets = plan["target"] if len(plan["target"]) < len(plan["stderr"]) else ()
    for name, stderr in plan["stderr"].items():
        errors = (number(error, 2) if error else "unknown" for error in (stderr, even["stderr"][name]))
        rows.append([name, *errors, "target" if name in targets else ""])
    return paragraphs(
        wrapped(f"Take {plan['n']:,} rows at each of the times {', '.join(distinct(plan['times']))}."),
        table(rows),
        wrapped(f"The even times are {', '.join(distinct(even['times']))}."),
        wrapped(*plan["warnings"], lead="Warning: "),
    )
