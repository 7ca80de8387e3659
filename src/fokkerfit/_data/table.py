"""What every reader returns: named columns of cells, not yet interpreted."""

import difflib
from collections.abc import Iterable, Sequence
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
    is_typed: bool = False  # it is text or a sheet, where people add to the data
    stem: str = ""  # the name that may hold a time and labels
    time: Cell | None = None  # the time of all rows, where no column holds it
    time_column: str | None = None  # where the format or the layout says which it is
    facts: dict[str, str] = field(default_factory=dict)  # labels of all rows, from the name or a sample sheet
    state: list[str] | None = None  # the state columns, where the format says which they are
    count_column: str | None = None  # in a histogram, the one with the particles that each row stands for
    is_sample: bool = False  # the format holds one snapshot, and any time in it is the instrument's clock
    aliases: dict[str, str] = field(default_factory=dict)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)  # what each detector can record
    keywords: dict[str, str] = field(default_factory=dict)  # an FCS file's, in capitals; they serve as labels
    spillover: list[str] = field(default_factory=list)  # channels with compensation that was not applied
    recorded: dict[str, np.ndarray] = field(default_factory=dict)  # compensated channels, as they were before
    sources: dict[str, list[str]] = field(default_factory=dict)  # the columns behind each derived one
    units: dict[str, str] = field(default_factory=dict)  # from a row below the names
    repeats: dict[str, str] = field(default_factory=dict)  # renamed columns, with the name that they repeat
    pooled: list[str] = field(default_factory=list)  # labels made from the names of stacked columns
    unread: list[str] = field(default_factory=list)  # columns of the file that no option named, and were not loaded
    embedded: set[str] = field(default_factory=set)  # those that are coordinates of an embedding
    empty_rows: list[int] = field(default_factory=list)  # amid the data, and as wide as it
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def spellings(self) -> dict[str, str]:
        """The column or label behind each name that the user may write."""
        return self.aliases | {key: key for key in (*self.facts, *self.columns)}

    def find(self, name: str) -> str | None:
        """The column or label that the user means by `name`, in any letter case."""
        name = clean(name)
        known = self.spellings()
        if name in known:
            return known[name]
        matches = {column for key, column in known.items() if key.casefold() == name.casefold()}
        if not matches and name.upper() in self.keywords:
            return name.upper()
        return matches.pop() if len(matches) == 1 else None

    def require(self, name: str, option: str) -> str:
        if (found := self.find(name)) is not None:
            return found
        known = [*self.columns, *self.facts, *self.unread]
        close = difflib.get_close_matches(name, [*known, *self.keywords], n=1)
        hint = f" Did you mean {quoted(close[0])}?" if close else ""
        raise InputError(f"{self.origin} has no column {quoted(name)} for {option}.{hint} It has {listed(known, 30)}.")

    def cells(self, name: str) -> np.ndarray:
        if name in self.columns:
            return self.columns[name]
        return np.full(len(self.rows), (self.keywords | self.facts)[name], dtype=object)

    def keep(self, chosen: np.ndarray) -> None:
        if not chosen.all():
            self.columns = {name: cells[chosen] for name, cells in self.columns.items()}
            self.recorded = {name: cells[chosen] for name, cells in self.recorded.items()}
            self.rows = self.rows[chosen]

    def rename(self, names: dict[str, str]) -> None:
        """Give columns new names, by their old ones, which stay usable."""
        names = {old: new for old, new in names.items() if old in self.columns and new not in self.columns}
        self.columns = {names.get(name, name): cells for name, cells in self.columns.items()}
        self.aliases |= names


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
            table.repeats[name] = first
        table.columns[name] = cells
    return table


def array_table(origin: str, value: np.ndarray) -> Table:
    if value.dtype.names:
        return make_table(origin, value.dtype.names, [as_cells(value[name].ravel()) for name in value.dtype.names])
    if value.ndim not in (1, 2) or value.size == 0:
        raise InputError(f"{origin} has shape {value.shape}. Give an (n,) or (n, d) array with one row a particle.")
    block = value.reshape(len(value), -1)
    check_width(origin, block.shape[1])
    table = make_table(origin, None, [as_cells(column) for column in block.T])
    if block.shape[1] > max(len(block), 3):
        table.warnings.append(
            f"An array of shape {block.shape} was read with rows as particles. If its columns are, transpose it."
        )
    return table


def named_columns(arrays: Iterable[tuple[str, np.ndarray]]) -> tuple[list[str], list[np.ndarray]]:
    """Vectors under their own names, and the columns of a matrix x as x1, x2, ..."""
    names, columns = [], []
    for name, value in arrays:
        block = value.reshape(len(value), -1)
        names += [name] if value.ndim == 1 else [f"{name}{j + 1}" for j in range(block.shape[1])]
        columns += [as_cells(column) for column in block.T]
    return names, columns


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


def clock_text(seconds: float) -> str:
    """A sheet's time of day or duration, as it shows them."""
    minutes, rest = divmod(round(seconds, 3), 60)
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:06.3f}" if seconds >= 0 else f"{seconds} s"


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


def joint_codes(columns: Sequence[np.ndarray]) -> np.ndarray:
    """Each row's index among the different combinations of these columns' cells."""
    codes = distinct(columns[0])[1]
    for cells in columns[1:]:
        values, more = distinct(cells)
        codes = distinct(codes * len(values) + more)[1]
    return codes
