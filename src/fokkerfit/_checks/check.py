"""One finding."""

from collections.abc import Sequence
from typing import NamedTuple

_MOST_LISTED = 6


class Check(NamedTuple):
    status: str  # pass, warn, fail or skipped
    value: float | None  # the size of what was measured
    message: str


class Findings(NamedTuple):
    checks: dict[str, Check]
    snapshots: list[dict[str, float | None]]  # each one's `distance` from the model, and the `expected` one
    warnings: list[str]
    unidentified: set[str]  # parameters for which no honest interval exists
    misfit: str | None = None  # the message of a misfit, without the advice, which the audit can better
    is_checked: bool = True  # False if the time limit has left no time for that


def listed(names: Sequence[str]) -> str:
    rest = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")
