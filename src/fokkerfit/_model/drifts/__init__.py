"""Drift families. One that a keyword names, as in `poly:3`, is a module here with a function `build(request)`."""

import re
from collections.abc import Callable, Sequence
from importlib import import_module

from .family import Drift, Request

# Each keyword's module.
_HOMES = {
    "poly": "polynomial",
    "axis-poly": "polynomial",
    "neural": "neural",
}
FAMILIES: dict[str, Callable[[Request], Drift]] = {
    keyword: import_module(f".{home}", __name__).build for keyword, home in _HOMES.items()
}


def family_keyword(text: object, columns: Sequence[str] = ()) -> tuple[str, str] | None:
    """Return the keyword and what follows its colon, if this text names a family rather than a column's formula."""
    if not isinstance(text, str):
        return None
    head, colon, argument = (part.strip() for part in text.partition(":"))
    # A column may itself be called poly, and "poly: -k*poly" is then its formula.
    names_a_column = colon and head in columns and not re.fullmatch("[0-9]+", argument)
    return (head.lower(), argument) if head.lower() in FAMILIES and not names_a_column else None
