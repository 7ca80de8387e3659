"""Help in refusing a bad argument."""

import difflib
from collections.abc import Collection
from numbers import Real
from typing import Any

from ._errors import InputError


def checked_count(count: Any, what: str, least: int = 1) -> int:
    """Return a count that the user gave, or refuse it unless it is a whole number of at least `least`."""
    if isinstance(count, bool) or not isinstance(count, Real) or not float(count) >= least or float(count) % 1:
        raise InputError(f"{what} must be a whole number, {least} or more, not {count!r}.")
    return int(count)  # pyright: ignore[reportArgumentType]


def suggestion(name: str, known: Collection[str]) -> str:
    """Return a sentence that offers the nearest known name, with a space before it, or "" if none is near."""
    close = [other for other in known if other.lower() == name.lower()] or difflib.get_close_matches(name, known, n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
