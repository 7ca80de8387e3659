"""Numbers and long names, as a reader should see them. Imports nothing heavy."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

Summary = Mapping[str, Any]  # what `summary.json` holds

MOST_COORDINATES = 6  # of a point, that are written out


class Rounded(NamedTuple):
    """A parameter as text. What it lacks is empty."""

    value: str
    stderr: str = ""
    low: str = ""
    high: str = ""


class Cells(NamedTuple):
    """A parameter as the cells of a table."""

    value: str
    stderr: str
    interval: str  # "LOW to HIGH", "fixed" or "unknown"
    wide: str  # "LOW to HIGH", or empty


def shortened(text: str, most: int) -> str:
    """Cut a text in the middle, since long names tend to differ at their ends."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[len(text) - (most - 1) // 2 :]}"


def number(value: float | None, digits: int = 3) -> str:
    return "?" if value is None else f"{value + 0.0:.{digits}g}"


def place(position: Sequence[float], digits: int) -> str:
    """Write a point: on a line as a number, and otherwise as its coordinates in brackets."""
    coordinates = [number(value, digits) for value in position[:MOST_COORDINATES]]
    if len(position) > MOST_COORDINATES:
        coordinates.append("…")
    return f"({', '.join(coordinates)})" if len(position) > 1 else coordinates[0]


def distinct(values: Sequence[float]) -> list[str]:
    """Write values with six digits, or as many more as show the gaps between them and spell out a whole number."""
    ordered = sorted(set(values))
    gap = min((later - earlier for earlier, later in pairwise(ordered)), default=None)
    lead = _exponent(max(map(abs, ordered)) or 1.0)
    digits = max(6, lead + 1 if lead < 12 else 0, lead - _exponent(gap) + 2 if gap else 0)
    return [number(value, min(digits, 16)) for value in values]


def rounded(parameter: Mapping[str, Any]) -> Rounded:
    """Write the error with two digits, and the rest to the same decimal place and power of ten."""
    value, stderr = parameter["value"], parameter["stderr"]
    if value is None or not stderr:
        return Rounded(number(value, 10 if parameter.get("fixed") else 3))
    lead = _exponent(float(f"{max(abs(value), stderr):.1e}"))
    last_place = max(_exponent(float(f"{stderr:.1e}")) - 1, lead - 15)
    power = 0 if lead >= -4 and last_place <= 0 else lead

    def text(entry: float | None) -> str:
        if entry is None:
            return ""
        return f"{entry / 10.0**power:z.{max(power - last_place, 0)}f}" + (f"e{power:+03d}" if power else "")

    return Rounded(*map(text, (value, stderr, parameter["low"], parameter["high"])))


def estimate_cells(parameter: Mapping[str, Any], typeset: Callable[[str], str] = str) -> Cells:
    """Write a parameter for a table, with each number passed through `typeset`. Every table takes its cells here."""
    value, stderr, *ends = rounded(parameter)
    wide = rounded({**parameter, "low": parameter.get("wide_low"), "high": parameter.get("wide_high")})[2:]

    def between(low: str, high: str) -> str:
        return f"{typeset(low or '-∞')} to {typeset(high or '∞')}"

    interval = between(*ends) if stderr else "fixed" if parameter.get("fixed") else "unknown"
    return Cells(typeset(value), typeset(stderr), interval, between(*wide) if any(wide) else "")


def _exponent(value: float) -> int:
    return math.floor(math.log10(value))
