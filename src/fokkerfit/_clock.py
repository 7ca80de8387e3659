"""The time limit. Long loops call `heed`, which ends the stage of work that they are part of once its time is up."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from math import inf
from time import monotonic
from typing import Any

from ._errors import InputError

_DEADLINE = ContextVar("deadline", default=inf)
_OVERTIME = (0.1, 1.0)  # a share of the limit, and seconds: what a finished search may add, to get its intervals


class OutOfTime(BaseException):
    """Like an interrupt, it is no `Exception`, so that nothing takes it for a fit that has failed."""

    best: Any = None  # the estimate that had been reached, which may be unfinished


def seconds_left() -> float | None:
    """Return None if there is no limit."""
    return None if _DEADLINE.get() == inf else max(_DEADLINE.get() - monotonic(), 0.0)


def heed() -> None:
    if monotonic() > _DEADLINE.get():
        raise OutOfTime


@contextmanager
def offering(best: Callable[[], Any]) -> Iterator[None]:
    """If the time runs out in this context, pass on what `best` then gives, in place of anything from further in."""
    try:
        yield
    except OutOfTime as stop:
        stop.best = best() or stop.best
        raise


@contextmanager
def _until(deadline: float) -> Iterator[None]:
    token = _DEADLINE.set(deadline)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def unhurried() -> AbstractContextManager[None]:
    """Suspend the limit, for short work without which all would be lost."""
    return _until(inf)


class Clock:
    """The time limit of one call, and the stages that it has cut short."""

    def __init__(self, limit: Any) -> None:
        self.limit = None if limit is None else _checked(limit)
        self.cut: list[str] = []
        self._end = monotonic() + (self.limit or inf)

    def running(self, has_overtime: bool = False) -> AbstractContextManager[None]:
        """Let `heed` raise `OutOfTime` at the limit. That of an enclosing call holds as well."""
        overtime = _OVERTIME[0] * self.limit + _OVERTIME[1] if has_overtime and self.limit else 0
        return _until(min(self._end + overtime, _DEADLINE.get()))

    @contextmanager
    def stage(self, name: str, has_overtime: bool = False) -> Iterator[None]:
        """Leave this context at the limit, and note the stage's name if so."""
        try:
            with self.running(has_overtime):
                yield
        except OutOfTime:
            heed()  # the limit may have been that of an enclosing call
            self.cut.append(name)

    @property
    def warning(self) -> str | None:
        if not self.cut:
            return None
        return (
            f"The time limit of {self.limit:g} s cut short {'; and '.join(self.cut)}. Raise --time-limit for the rest."
        )


def _checked(limit: Any) -> float:
    with suppress(TypeError, ValueError):
        if not isinstance(limit, bool) and 0 < float(limit) < inf:
            return float(limit)
    raise InputError(f"--time-limit is a number of seconds above 0, such as 600. It cannot be {limit!r}.")
