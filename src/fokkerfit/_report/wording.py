"""Numbers and long names, as a reader should see them. Imports nothing heavy."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple


class Rounded(NamedTuple):
    """A parameter as text. What it lacks is empty."""

    value: str
    stderr: str = ""
    low: str = ""
    high: str = ""


def shortened(text: str, most: int) -> str:
    """Cut in the middle, since long names tend to differ at their ends."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[len(text) - (most - 1) // 2 :]}"


def number(value: float | None, digits: int = 3) -> str:
    return "?" if value is None else f"{value + 0.0:.{digits}g}"


def distinct(values: Sequence[float]) -> list[str]:
    """The values with six digits, or as many more as show the gaps between them and spell out a long whole number."""
    ordered = sorted(set(values))
    gap = min((later - earlier for earlier, later in pairwise(ordered)), default=None)
    lead = _exponent(max(map(abs, ordered)) or 1.0)
    digits = max(6, lead + 1 if lead < 12 else 0, lead - _exponent(gap) + 2 if gap else 0)
    return [number(value, min(digits, 16)) for value in values]


def rounded(parameter: Mapping[str, Any]) -> Rounded:
    """The error with two digits, and the rest to the same decimal place and power of ten."""
    value, stderr = parameter["value"], parameter["stderr"]
    if value is None or not stderr:
        return Rounded(number(value, 10 if parameter["fixed"] else 3))
    lead = _exponent(float(f"{max(abs(value), stderr):.1e}"))
    place = max(_exponent(float(f"{stderr:.1e}")) - 1, lead - 15)
    power = 0 if lead >= -4 and place <= 0 else lead

    def text(entry: float | None) -> str:
        if entry is None:
            return ""
        return f"{entry / 10.0**power:z.{max(power - place, 0)}f}" + (f"e{power:+03d}" if power else "")

    return Rounded(*map(text, (value, stderr, parameter["low"], parameter["high"])))


def wide_ends(parameter: Mapping[str, Any]) -> tuple[str, str]:
    """Of the wide interval, rounded like the ordinary one. A fit of version 0.1.0 has none."""
    return rounded({**parameter, "low": parameter.get("wide_low"), "high": parameter.get("wide_high")})[2:]


def _exponent(value: float) -> int:
    return math.floor(math.log10(value))
