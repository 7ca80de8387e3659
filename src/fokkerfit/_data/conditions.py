"""The data of each condition, which is one combination of the values of some labels."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._errors import InputError
from .snapshots import Snapshots
from .wording import listed

MOST_CONDITIONS = 400


class Labelled(NamedTuple):
    labels: dict[str, str]
    data: Snapshots


def by_condition(data: Snapshots, columns: Sequence[str]) -> list[Labelled]:
    """In the order of the labels, with numbers first."""
    found = [Labelled({}, data)]
    for column in columns:
        found = [
            Labelled(labels | {column: value}, part)
            for labels, own in found
            for value, part in own.split(column).items()
        ]
        if len(found) > MOST_CONDITIONS:
            raise InputError(
                f"--condition {column} makes {len(found):,} conditions, and the limit is {MOST_CONDITIONS}. Choose a "
                "label with fewer values, or keep some with --where."
            )
    return found


def as_number(label: Any) -> float | None:
    try:
        return number if math.isfinite(number := float(label)) else None
    except (TypeError, ValueError):
        return None


def is_same(label: Any, other: Any) -> bool:
    """2 is 2.0."""
    number = as_number(label)
    return str(label) == str(other) or number is not None and number == as_number(other)


def spelt(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{column}={value}" for column, value in labels.items())


def stated_labels(entries: Sequence[str], flag: str) -> dict[str, str]:
    """From texts such as "dose=2", or "strain=wt,dose=2" if every part is of that form."""
    labels = {}
    for entry in entries:
        for part in entry.split(",") if all("=" in part for part in entry.split(",")) else [entry]:
            column, _, value = (word.strip() for word in part.partition("="))
            if not column or not value or labels.setdefault(column, value) != value:
                raise InputError(f"Cannot read {flag} {entry!r}. Write LABEL=VALUE, once for each label.")
    return labels


def check_columns(labels: Mapping[str, Any], columns: Sequence[str]) -> None:
    if set(labels) != set(columns):
        raise InputError(
            f"A condition needs a value for {listed(columns)}, and for nothing else. Not: {spelt(labels)}."
        )
