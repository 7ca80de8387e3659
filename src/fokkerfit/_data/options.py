"""The options of `read`, checked and brought to one form."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from .._errors import InputError
from .wording import quoted

_CHOICES = {"layout": ("long", "wide"), "decimal": ("point", "comma"), "date_order": ("dmy", "mdy")}


@dataclass(frozen=True)
class Options:
    time_column: str | None = None
    columns: tuple[str, ...] = ()  # "name" or "new=old"
    where: tuple[str, ...] = ()
    transform: tuple[str, ...] = ()  # "name" or "column=name"
    labels: tuple[str, ...] = ()
    times: tuple[str, ...] = ()
    sample_sheet: str | None = None
    part: str | None = None
    layout: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    def given(self) -> dict[str, Any]:
        """The options in use, fit for JSON."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items() if value}


def make_options(**given: Any) -> Options:
    values: dict[str, Any] = {}
    for name, value in given.items():
        if value is None:
            continue
        if name in ("columns", "labels", "times", "where", "transform"):
            values[name] = _entries(value, split=name != "where")
        elif name in _CHOICES and value not in _CHOICES[name]:
            option = name.replace("_", "-")
            raise InputError(f"--{option} takes {' or '.join(_CHOICES[name])}, not {quoted(value)}.")
        else:
            values[name] = str(value)
    return Options(**values)


def _entries(value: Any, split: bool) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        return tuple(f"{key}={entry}" for key, entry in value.items())
    if isinstance(value, str):
        value = value.split(",") if split else [value]
    elif not isinstance(value, Iterable):
        value = [value]
    return tuple(text for entry in value if (text := str(entry).strip()))
