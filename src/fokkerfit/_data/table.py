"""What every reader returns: named columns of cells, not yet interpreted."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import numpy as np

from .._errors import InputError
from .limits import check_width
from .wording import clean, listed, quoted

Cell = str | float


@dataclass
class Table:
    origin: str  # for messages: the file, and perhaps its sheet or variable
    columns: dict[str, np.ndarray]  # numbers, or objects that are each a Cell
    rows: np.ndarray  # each row's number, as the user sees it
    headed: bool = True  # if not, the columns are called "1", "2", ...
    decimal: str | None = None  # the decimal mark, if known
    doubtful_points: bool = False  # whether 1.234 might be a thousand and more
    stem: str = ""  # the name that may hold a time and labels
    time: Cell | None = None  # the time of all rows, where no column holds it
    facts: dict[str, str] = field(default_factory=dict)  # labels of all rows, from the name or a sample sheet
    state: list[str] | None = None  # the state columns, where the format says which they are
    is_sample: bool = False  # the format holds one snapshot, and any time in it is the instrument's clock
    aliases: dict[str, str] = field(default_factory=dict)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)  # what each detector can record
    spillover: list[str] = field(default_factory=list)  # channels with compensation that was not applied
    empty_rows: list[int] = field(default_factory=list)  # amid the data, and as wide as it
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def find(self, name: str) -> str | None:
        """The column or label that the user means by `name`, in any letter case."""
        name = clean(name)
        known = self.aliases | {key: key for key in (*self.facts, *self.columns)}
        if name in known:
            return known[name]
        matches = {column for key, column in known.items() if key.casefold() == name.casefold()}
        return matches.pop() if len(matches) == 1 else None

    def require(self, name: str, option: str) -> str:
        if (found := self.find(name)) is not None:
            return found
        known = [*self.columns, *self.facts]
        close = difflib.get_close_matches(name, known, n=1)
        hint = f" Did you mean {quoted(close[0])}?" if close else ""
        raise InputError(f"{self.origin} has no column {quoted(name)} for {option}.{hint} It has {listed(known, 30)}.")

    def cells(self, name: str) -> np.ndarray:
        if name in self.columns:
            return self.columns[name]
        return np.full(len(self.rows), self.facts[name], dtype=object)

    def keep(self, chosen: np.ndarray) -> None:
        if not chosen.all():
            self.columns = {name: cells[chosen] for name, cells in self.columns.items()}
            self.rows = self.rows[chosen]


def make_table(
    origin: str, names: Sequence[Any] | None, columns: Sequence[np.ndarray], rows: np.ndarray | None = None
) -> Table:
    """A table with distinct, printable column names. A nameless column is called after its position."""
    check_width(origin, len(columns))
    if not columns or len(columns[0]) == 0:
        raise InputError(f"{origin} has no rows of data. Check that it was exported in full.")
    table = Table(origin, {}, np.arange(1, len(columns[0]) + 1) if rows is None else rows, headed=names is not None)
    for position, cells in enumerate(columns, start=1):
        name = str(position) if names is None else clean(text_of(names[position - 1])) or f"unnamed {position}"
        if name in table.columns:
            if np.array_equal(table.columns[name], cells):
                table.notes.append(f"The column {quoted(name)} occurs twice with the same values; used it once.")
                continue
            first = name
            while name in table.columns:
                name += f" ({position})"
            table.warnings.append(f"Two columns are called {quoted(first)}; the later one is now {quoted(name)}.")
        table.columns[name] = cells
    return table


def as_cells(values: Any) -> np.ndarray:
    """A one-dimensional array from another library as numbers, or else as text and floats."""
    array = np.asarray(values)
    if array.dtype.kind in "fiu":
        return array
    if array.dtype.kind == "m":
        return np.array(["" if np.isnan(s) else f"{s} s" for s in array / np.timedelta64(1, "s")], dtype=object)
    if array.dtype.kind == "M":
        array = array.astype("datetime64[us]").astype(str)
    return np.array([as_cell(value) for value in array.tolist()], dtype=object)


def as_cell(value: Any) -> Cell:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool):
        return float(value) if value == value else ""
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, timedelta):
        return f"{value.total_seconds()} s"
    return "" if value is None else str(value)


def text_of(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def distinct(cells: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """The different cells, and each row's index among them. It is quick where equal cells come in runs."""
    if len(cells) == 0:
        return [], np.zeros(0, dtype=np.intp)
    starts = np.concatenate([[0], np.flatnonzero(cells[1:] != cells[:-1]) + 1])
    if cells.dtype == object:
        seen: dict[Any, int] = {}
        codes = np.array([seen.setdefault(cell, len(seen)) for cell in cells[starts]], dtype=np.intp)
        values = list(seen)
    else:
        unique, codes = np.unique(cells[starts], return_inverse=True)
        # By way of text, a float32 0.1 stays 0.1.
        values = (unique.astype(str) if unique.dtype == np.float32 else unique).astype(np.float64).tolist()
    return values, np.repeat(codes, np.diff(starts, append=len(cells)))
