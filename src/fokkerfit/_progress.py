"""Progress on standard error."""

import sys
from collections.abc import Callable
from time import monotonic

from ._errors import InputError
from ._text import printable

Progress = Callable[[str], None]

_PAUSE = 2.0  # seconds between lines


def silent(message: str) -> None:
    """Drop the message."""


def reporter(progress: bool | Progress | None) -> Progress:
    """What a `progress` keyword asks for. True prints the first message, and then one every few seconds."""
    if callable(progress):
        return progress
    if progress not in (True, False, None):
        raise InputError(f"`progress` is True, False or a function of one message, not {progress!r}.")
    due = 0.0

    def show(message: str) -> None:
        nonlocal due
        if monotonic() >= due:
            due = monotonic() + _PAUSE
            print(printable(message), file=sys.stderr, flush=True)

    return show if progress else silent
