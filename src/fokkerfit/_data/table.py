"""What every reader returns: named columns of cells, not yet interpreted."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any

import numpy as np

from .._errors import InputError
from .._formula import Tree
from .limits import SAMPLE_ROWS, check_width
from .wording import clean, listed, quoted

Cell = str | float

_NA_OF_R = -(2**31)  # among whole numbers
_EXACT = 10**15  # a larger whole number is an identifier, whose last digits a float would lose


@dataclass
class Table:
    origin: str  # for messages: the file, and perhaps its sheet or variable
    columns: dict[str, np.ndarray]  # numbers, or objects that are each a Cell
    rows: np.ndarray  # each row's number, as the user sees it
    headed: bool = True  # if not, the columns are called "1", "2", ...
    decimal: str | None = None  # the decimal mark, if known
    doubtful_points: bool = False  # whether 1.234 might be a thousand and more
    is_typed: bool = False  # it is text or a sheet, where people add to the data
    file: dict[str, Any] = field(default_factory=dict)  # the name, size and checksum of the file, if there is one
    stem: str = ""  # the name that may hold a time and labels
    time: Cell | None = None  # the time of all rows, where no column holds it
    time_column: str | None = None  # by the format or the layout, and later by `find_time_column`
    facts: dict[str, str] = field(default_factory=dict)  # labels of all rows, from the name or a sample sheet
    all_facts: dict[str, set[str]] = field(default_factory=dict)  # the values that those take in any file
    takes_options: bool = True  # whether a refusal may advise the options of `read`
    state: list[str] | None = None  # the state columns, where the format says which they are
    count_column: str | None = None  # in a histogram, the one with the particles that each row stands for
    is_sample: bool = False  # the format holds one snapshot, and any time in it is the instrument's clock
    aliases: list[tuple[str, str]] = field(default_factory=list)  # other names, each with a column that it may mean
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)  # what each detector can record
    voltages: dict[str, float] = field(default_factory=dict)  # of each detector
    keywords: dict[str, str] = field(default_factory=dict)  # an FCS file's, in capitals; they serve as labels
    spillover: list[str] = field(default_factory=list)  # channels with compensation that was not applied
    recorded: dict[str, np.ndarray] = field(default_factory=dict)  # compensated channels, as they were before
    defined: dict[str, Tree] = field(default_factory=dict)  # names from --columns, as formulas of the columns
    derived: dict[str, Tree] = field(default_factory=dict)  # columns that were computed, with their formulas
    units: dict[str, str] = field(default_factory=dict)  # from a row below the names
    repeats: dict[str, str] = field(default_factory=dict)  # renamed columns, with the name that they repeat
    pooled: list[str] = field(default_factory=list)  # labels made from the names of stacked columns
    unread: list[str] = field(default_factory=list)  # columns of the file that no option named, and were not loaded
    embedded: set[str] = field(default_factory=set)  # those that are coordinates of an embedding
    empty_rows: list[int] = field(default_factory=list)  # amid the data, and as wide as it
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def counts(self) -> np.ndarray | None:
        return None if self.count_column is None else self.columns[self.count_column]

    @property
    def clock(self) -> np.ndarray:
        """Each row's time as it is written, or zeros if no column holds it."""
        return self.columns.get(self.time_column or "", np.broadcast_to(0.0, len(self.rows)))

    def spellings(self) -> list[tuple[str, str]]:
        """Return each name that the user may write, with the column or label behind it."""
        return [(name, name) for name in (*self.facts, *self.columns)] + self.aliases

    def meanings(self, name: str) -> list[str]:
        """Return the columns or labels that `name` may mean. An exact match wins over one in another letter case."""
        name = clean(name)
        if name in self.columns or name in self.facts:
            return [name]
        exact = [column for alias, column in self.aliases if alias == name]
        any_case = [column for spelling, column in self.spellings() if spelling.casefold() == name.casefold()]
        keyword = [name.upper()] if name.upper() in self.keywords else []
        return list(dict.fromkeys(exact or any_case or keyword))

    def find(self, name: str) -> str | None:
        """Return the one column or label that the user means by `name`, if there is one."""
        meanings = self.meanings(name)
        return meanings[0] if len(meanings) == 1 else None

    def require(self, name: str, option: str) -> str:
        """Do as `find`, but refuse a name that means no column or several."""
        meanings = self.meanings(name)
        if len(meanings) == 1:
            return meanings[0]
        if meanings:
            raise InputError(f"In {self.origin}, {quoted(name)} may mean {listed(meanings)}. Give {option} one.")
        known = [*self.columns, *self.facts, *self.unread]
        close = difflib.get_close_matches(name, [*known, *self.keywords], n=1)
        hint = f" Did you mean {quoted(close[0])}?" if close else ""
        raise InputError(f"{self.origin} has no column {quoted(name)} for {option}.{hint} It has {listed(known, 30)}.")

    def cells(self, name: str) -> np.ndarray:
        if name in self.columns:
            return self.columns[name]
        return np.full(len(self.rows), (self.keywords | self.facts)[name], dtype=object)

    def keep(self, is_chosen: np.ndarray) -> None:
        """Drop the other rows. If there are none, nothing is copied."""
        if not is_chosen.all():
            self.take(is_chosen)

    def take(self, rows: np.ndarray) -> None:
        self.columns = {name: cells[rows] for name, cells in self.columns.items()}
        self.recorded = {name: cells[rows] for name, cells in self.recorded.items()}
        self.rows = self.rows[rows]

    def head(self) -> "Table":
        """Return a copy with the first rows only, which serves guesses about a long table."""
        columns = {name: cells[:SAMPLE_ROWS] for name, cells in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[:SAMPLE_ROWS], notes=[], warnings=[])

    def place(self, index: int | np.intp, name: str) -> str:
        """Say where a cell is, for a message."""
        return f"{self.origin}, row {self.rows[index]}, column {quoted(name)}"

    def rename(self, names: dict[str, str]) -> None:
        """Give columns new names, by their old ones, which stay usable."""
        names = {old: new for old, new in names.items() if old in self.columns and new not in self.columns}
        self.columns = {names.get(name, name): cells for name, cells in self.columns.items()}
        self.aliases += names.items()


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
        if " :: " in name:  # FlowJo joins a channel and its stain so
            table.aliases += [(side, name) for side in name.split(" :: ")]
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


def as_cells(values: Any) -> np.ndarray:
    """A one-dimensional array from another library as numbers, or else as text and floats."""
    array = np.asarray(values)
    if array.dtype == np.int32 and (array == _NA_OF_R).any():
        return np.where(array == _NA_OF_R, np.nan, array)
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
    if isinstance(value, int | np.integer) and abs(value) >= _EXACT:
        return str(value)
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
        firsts = cells[starts].tolist()
        values = list(dict.fromkeys(firsts))
        index = {value: code for code, value in enumerate(values)}
        codes = np.fromiter(map(index.__getitem__, firsts), np.intp, len(firsts))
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


def pairs_of(first: np.ndarray, second: np.ndarray) -> list[tuple[int, int]]:
    """Return the different pairs that two columns of codes make, in order."""
    size = second.max(initial=0) + 1
    return [divmod(code, int(size)) for code in np.unique(first * size + second).tolist()]
