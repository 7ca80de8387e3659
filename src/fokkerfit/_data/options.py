"""The options of `read`, checked and brought to one form."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from .._errors import InputError
from .._options import READING
from .wording import clean, quoted

_CHOICES = {name: READING[name].keywords for name in ("layout", "decimal", "date_order")}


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
    compensate: bool | str = False  # True, or the file of a matrix
    count_column: str | None = None
    is_entry: Callable[[Any], bool] | None = None  # for a sample sheet only: whether a cell names one of the files

    def given(self) -> dict[str, Any]:
        """The options in use, fit for JSON."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items() if value}

    def mentioned(self, names: Iterable[str]) -> list[str]:
        """Those of the names that an option may mean, so that the rest of a wide file need not be loaded."""
        tests = [re.sub(r"(?<![<>])=.*", "", test) for test in self.where]  # less the values of a label
        sources = [entry.split("=", 1)[-1] for entry in self.columns]  # less their new names
        roles = [*self.labels, self.time_column or "", self.count_column or ""]
        text = clean(" , ".join([*sources, *tests, *roles])).casefold()
        found = [(name, key) for name in names if (key := clean(name).casefold()) in text or name in self.columns]
        return [
            n for n, key in found if n in self.columns or (key and re.search(rf"(?<!\w){re.escape(key)}(?!\w)", text))
        ]


def make_options(**given: Any) -> Options:
    values: dict[str, Any] = {}
    for name, value in given.items():
        if value is None:
            continue
        if name in ("columns", "labels", "times", "where", "transform"):
            values[name] = _entries(value, split=name != "where")
        elif name in ("sample_sheet", "compensate") and "\0" in str(value):
            raise InputError(f"{quoted(value)} has a character that no path can hold. Check the path.")
        elif name == "compensate":
            if not isinstance(value, bool | str | os.PathLike):
                raise InputError(f"--compensate takes the file of a matrix, or nothing (True), not {quoted(value)}.")
            values[name] = value if isinstance(value, bool) else str(value) or "."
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
        value = split_entries(value) if split else [value]
    elif not isinstance(value, Iterable):
        value = [value]
    return tuple(text for entry in value if (text := str(entry).strip()))


def split_entries(text: str) -> list[str]:
    """Split at commas, but not within the brackets of top=max(a,b)."""
    entries: list[str] = []
    for piece in text.split(","):
        if entries and entries[-1].count("(") > entries[-1].count(")"):
            entries[-1] += "," + piece
        else:
            entries.append(piece)
    return entries if text.count("(") == text.count(")") else text.split(",")
