"""Help in refusing a bad argument."""

import difflib
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any

from ._errors import InputError


def checked_count(count: Any, what: str, least: int = 1) -> int:
    """Return a count that the user gave, or refuse it unless it is a whole number of at least `least`."""
    if isinstance(count, bool) or not isinstance(count, Real) or not float(count) >= least or float(count) % 1:
        raise InputError(f"{what} must be a whole number, {least} or more, not {count!r}.")
    return int(count)  # pyright: ignore[reportArgumentType]


def assignments(entries: Iterable[Any], flag: str, form: str) -> dict[str, str]:
    """Read entries of the `form` NAME=VALUE. The last `=` divides them, since a name such as k[dose=2] may hold one."""
    table: dict[str, str] = {}
    for entry in entries:
        name, _, value = (part.strip() for part in str(entry).rpartition("="))
        value = value.replace("−", "-")
        if not name or not value:
            raise InputError(f"Cannot read {flag} from {entry!r}. Write {form}, once for each name.")
        if table.setdefault(name, value) != value:
            raise InputError(f"{flag} names {name!r} twice, with different values. Keep one.")
    return table


def suggestion(name: str, known: Collection[str]) -> str:
    """Return a sentence that offers the nearest known name, with a space before it, or "" if none is near."""
    close = [other for other in known if other.lower() == name.lower()] or difflib.get_close_matches(name, known, n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
