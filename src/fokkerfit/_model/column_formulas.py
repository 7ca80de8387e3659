"""Options that give each column a formula."""

import re
from collections.abc import Collection, Mapping, Sequence

from .._arguments import suggestion
from .._errors import InputError
from .._formula import BRACED, Tree, labelled, parse
from .drifts import FAMILIES


def check_column(column: str, columns: Sequence[str], option: str, keywords: Collection[str] = ()) -> None:
    """Refuse a name that is not one of the `columns`. It may have been meant as one of the `keywords`."""
    if column not in columns:
        raise InputError(
            f"{option} names {column!r}, which is not a state column ({', '.join(columns)})."
            f"{suggestion(column, [*columns, *keywords])}"
        )


def formulas_by_column(
    texts: str | Sequence[str], columns: tuple[str, ...], option: str, defaults: Mapping[str, str] | None = None
) -> list[str]:
    """Return one formula's text for each column. Named ones (`y: -k*y`) go to their columns, and the rest in order.

    With `defaults`, named formulas may leave columns out.
    """
    texts = [texts] if isinstance(texts, str) else list(texts)
    named: dict[str, str] = {}
    for text, (column, body) in zip(texts, map(labelled, texts), strict=True):
        if column is not None:
            check_column(column, columns, f"{option} {text!r}", FAMILIES)
            if column in named:
                raise InputError(f"{option} names the column {column!r} twice. Give it one formula.")
            named[column] = body
    if defaults and len(named) == len(texts):
        return [named.get(column, defaults[column]) for column in columns]
    if len(texts) != len(columns):
        raise InputError(
            f"There are {len(columns)} state column(s) ({', '.join(columns)}) but {len(texts)} formula(s). "
            f"Give {option} once for each column, or choose the columns with --columns."
        )
    unnamed = iter(text for text in texts if labelled(text)[0] is None)
    return [named[column] if column in named else next(unnamed) for column in columns]


def parse_for(text: str, columns: tuple[str, ...]) -> Tree:
    """Read a formula. A column such as FITC-A must be in braces, or it would pass for a difference of two unknowns."""
    for column in columns:
        if not column.isidentifier() and re.search(r"[^\W\d]", column) and column in BRACED.sub("", text):
            raise InputError(
                f"A formula cannot spell the column {column!r} bare. Write {{{column}}}, or rename it: --columns "
                f"'x={column}'."
            )
    return parse(text)


def check_not_misspelt(text: str, columns: Sequence[str], option: str, keywords: Collection[str]) -> None:
    """Refuse a word that is near one of the option's keywords, and would else be fitted as a constant of that name."""
    hint = suggestion(text, keywords)
    if hint and text.isalpha() and len(text) > 3 and text not in columns:
        raise InputError(f"Cannot use {option} {text!r} here.{hint} A keyword stands alone, for all columns.")
