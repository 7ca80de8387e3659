"""Progress on standard error: the messages of a fit, and the command line's word on any work that is long silent."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event, Thread
from time import monotonic
from typing import TypeVar

from ._errors import InputError
from ._text import printable

Progress = Callable[[str], None]
T = TypeVar("T")

_PAUSE, _SILENCE = 2.0, 5.0  # seconds between lines, at least and at most


class _Stage:
    """What a command is doing, and when it last said so."""

    def __init__(self, name: str) -> None:
        self.name, self.told = name, monotonic()


_STAGE = ContextVar[_Stage | None]("stage", default=None)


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
        is_due = monotonic() >= due
        announce(message, is_told=is_due)
        if is_due:
            due = monotonic() + _PAUSE
            print(printable(message), file=sys.stderr, flush=True)

    return show if progress else silent


def announce(name: str, is_told: bool = False) -> None:
    """Name the stage that `ticking` would report. No name keeps it quiet, as while a pager shows the results."""
    if stage := _STAGE.get():
        stage.name = name
        if is_told:
            stage.told = monotonic()


def counted(items: Sequence[T], name: str) -> Iterator[T]:
    """Give the items, and announce each by its number."""
    for number, item in enumerate(items, 1):
        announce(f"{name} {number:,} of {len(items):,}")
        yield item


@contextmanager
def ticking(first: str, silence: float = _SILENCE) -> Iterator[None]:
    """Print the stage and the time so far after each `silence`, also while a library computes or compiles."""
    stage, began, has_ended = _Stage(first), monotonic(), Event()

    def tick() -> None:
        while not has_ended.wait(stage.told + silence - monotonic()):
            if monotonic() >= stage.told + silence:
                stage.told = monotonic()
                if stage.name:
                    print(f"{printable(stage.name)} ({stage.told - began:.0f} s so far)", file=sys.stderr, flush=True)

    token, thread = _STAGE.set(stage), Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield
    finally:
        has_ended.set()
        thread.join()
        _STAGE.reset(token)
