"""The data of each condition, which is one combination of the values of some labels."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._errors import InputError
from .snapshots import Snapshots, as_number
from .wording import listed

MOST_CONDITIONS = 400


class Labelled(NamedTuple):
    labels: dict[str, str]
    data: Snapshots


def by_condition(data: Snapshots, columns: Sequence[str]) -> list[Labelled]:
    """Split the data by these labels. The conditions are in the order of their values, with numbers first."""
    conditions = [Labelled({}, data)]
    for column in columns:
        conditions = [
            Labelled(labels | {column: value}, part)
            for labels, whole in conditions
            for value, part in whole.split(column).items()
        ]
        if len(conditions) > MOST_CONDITIONS:
            raise InputError(
                f"--condition {column} makes {len(conditions):,} conditions, and the limit is {MOST_CONDITIONS}. "
                "Choose a label with fewer values, or keep some with --where."
            )
    return conditions


def is_same(label: Any, other: Any) -> bool:
    """Say whether two labels are the same text or the same number, as 2 and 2.0 are."""
    number = as_number(label)
    return str(label) == str(other) or number is not None and number == as_number(other)


def spelt(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{column}={value}" for column, value in labels.items())


def stated_labels(entries: Sequence[str], flag: str) -> dict[str, str]:
    """Read the labels in texts such as "dose=2", or "strain=wt,dose=2" if every part is of that form."""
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
