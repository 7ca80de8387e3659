"""A landscape and a design as plain text."""

from collections.abc import Mapping, Sequence
from typing import Any

from .text import table, wrapped
from .wording import distinct, number, rounded

Entry = Mapping[str, Any]
_MOST_COLUMNS = 6


def landscape_text(found: Entry) -> str:
    blocks = []
    for point in found["points"]:
        rows = [("", "value", "95% interval", "wide interval")]
        for axis, column in enumerate(found["columns"][:_MOST_COLUMNS]):
            rows.append((column, *_with_intervals(point, "position", "", axis)))
        for axis, frequency in enumerate(point["frequencies"][:_MOST_COLUMNS]):
            if not frequency or frequency not in point["frequencies"][:axis]:
                name = f"rate, turning at {number(frequency)}" if frequency else "rate"
                rows.append((name, *_with_intervals(point, "rates", "rates_", axis)))
        unsure = f", with probability {point['probability']:.2f}" if (point["probability"] or 1) < 0.995 else ""
        title = f"{'Saddle' if point['kind'] == 'saddle' else point['kind'].capitalize() + ' point'}{unsure}"
        blocks.append([*wrapped(title + _remarks(point), ""), *table(rows)])
    for barrier in found["barriers"]:
        rows = [("", "value", "95% interval", "wide interval"), ("height", *_with_intervals(barrier, "value", ""))]
        rows += [("over D", *_with_intervals(barrier, "over_D", "over_D_"))] * (barrier["over_D"] is not None)
        beyond = f" to {_place(barrier['to'])}" if barrier["to"] else ""
        title = f"Barrier from {_place(barrier['from'])} over {_place(barrier['over'])}{beyond}"
        blocks.append([*wrapped(title + _remarks(barrier), ""), *table(rows)])
    notes = ["A positive rate is that at which a small displacement relaxes."] * bool(found["points"]) + found["notes"]
    notes += [f"The first {_MOST_COLUMNS} columns are shown; the JSON has all."] * (
        len(found["columns"]) > _MOST_COLUMNS
    )
    blocks.append([line for note in notes for line in wrapped(note, "")])
    return "\n\n".join("\n".join(block) for block in blocks)


def _remarks(entry: Entry) -> str:
    state = f", in the state {entry['state']}" if "state" in entry else ""
    return state + " (rests on a region without data)" * (not entry["supported"])


def _place(position: Sequence[float]) -> str:
    text = ", ".join(number(value, 5) for value in position[:_MOST_COLUMNS]) + ", …" * (len(position) > _MOST_COLUMNS)
    return f"({text})" if len(position) > 1 else text


def _with_intervals(entry: Entry, key: str, prefix: str, axis: int | None = None) -> tuple[str, str, str]:
    """Rounded by the interval's width."""
    parts = (entry[name] for name in (key, *(prefix + end for end in ("low", "high", "wide_low", "wide_high"))))
    value, low, high, *wide = parts if axis is None else (part[axis] for part in parts)
    width = None if low is None or high is None else (high - low) / 4
    if not width:
        return number(value), "unknown" if width is None else "exact", ""
    plain, wider = (
        rounded({"value": value, "stderr": width, "low": pair[0], "high": pair[1], "fixed": False})
        for pair in ((low, high), wide)
    )
    return (
        plain.value,
        f"{plain.low} to {plain.high}",
        f"{wider.low} to {wider.high}" if wider.low and wider.high else "unknown",
    )


def design_text(found: Entry) -> str:
    even, rows = found["even"], list[Sequence[str]]([("parameter", "std. error", "at even times", "")])
    for name, stderr in found["stderr"].items():
        errors = (number(each, 2) if each else "unknown" for each in (stderr, even["stderr"][name]))
        rows.append(
            (name, *errors, "target" * (name in found["target"] and len(found["target"]) < len(found["stderr"])))
        )
    blocks = [
        wrapped(f"Take {found['n']:,} rows at each of the times {', '.join(distinct(found['times']))}.", ""),
        table(rows),
        wrapped(f"The even times are {', '.join(distinct(even['times']))}.", ""),
        [line for warning in found["warnings"] for line in wrapped(warning, "Warning: ")],
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)
