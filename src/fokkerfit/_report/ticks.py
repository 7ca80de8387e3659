"""Short tick labels at round values, whatever the size and offset of the units."""

import math
from typing import NamedTuple

from .._text import printable
from .drawing import PlotAxis
from .wording import shortened

_LONGEST_NAME = 28


class Ticks(NamedTuple):
    values: list[float]
    texts: list[str]
    label: str  # the axis's, with any offset and power of ten


def ticks(axis: PlotAxis) -> Ticks:
    """Choose up to seven ticks. A large offset and a power of a thousand go into the axis's label."""
    name = printable(axis.label)
    if axis.names is not None:
        return Ticks(list(range(len(axis.names))), list(axis.names), name)
    if axis.decades:
        step = math.ceil(axis.length / 5)
        powers = range(math.ceil(axis.low / step) * step, math.floor(axis.high) + 1, step)
        return Ticks(list(powers), [f"{10.0**power:g}" if abs(power) < 3 else f"1e{power}" for power in powers], name)
    width = axis.length
    power = math.floor(math.log10(width / 6))
    step = next(size * 10.0**power for size in (1, 2, 5, 10) if size * 10.0**power >= width / 6)
    values = [step * count for count in range(math.ceil(axis.low / step), math.floor(axis.high / step) + 1)]
    offset = _roundest(axis.low, axis.high) if abs(axis.low) > 100 * width else 0.0
    lead = math.floor(math.log10(max(abs(value - offset) for value in values)))
    unit = 3 * (lead // 3) if not -2 <= lead <= 3 else 0
    decimals = max(unit - math.floor(math.log10(step) + 1e-9), 0)
    texts = [f"{(value - offset) / 10.0**unit:z.{decimals}f}".replace("-", "−") for value in values]
    label = shortened(name, _LONGEST_NAME) + (f" {'−' if offset > 0 else '+'} {abs(offset):.15g}" if offset else "")
    return Ticks(values, texts, label if not unit else f"({label}) / 1e{unit}" if offset else f"{label} / 1e{unit}")


def _roundest(low: float, high: float) -> float:
    """Return the number with the fewest digits in or just below the range."""
    power = math.floor(math.log10(abs(high))) + 1
    while (value := math.floor(high / 10.0**power) * 10.0**power) < low - (high - low):
        power -= 1
    return value
