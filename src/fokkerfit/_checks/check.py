"""One finding."""

from typing import NamedTuple


class Check(NamedTuple):
    status: str  # pass, warn, fail or skipped
    value: float | None  # the size of what was measured
    message: str
