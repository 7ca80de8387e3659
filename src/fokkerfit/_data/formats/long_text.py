"""A long text file, in blocks: a compiled parser takes the regular ones, and only the others are read row by row."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..limits import FEW_VALUES
from ..numbers import is_missing, is_number, number
from ..options import Options
from ..roles import is_group, time_rank
from ..table import Cell, Table
from .bulk import Parser, parser_for
from .grid import Skipped, body_of, decimal_of, headed_table
from .header import HEAD_ROWS, Header, find_header, is_comment
from .rows import split_rows

_ROW_BY_ROW_BYTES = 20_000  # an irregular block is divided until it is this small
_EQUALS = re.compile(r"(?<![<>!])=")
_SWAPPED_MARKS = str.maketrans(",.", ".,")


class _NeedsCare(Exception):
    """Only a reading of the whole file can judge this."""


@dataclass
class _Blocks:
    content: bytes
    header: Header
    separator: str
    is_numeric: list[bool]
    has_commas: bool
    parse: Parser
    skipped: Skipped = field(default_factory=Skipped)

    def read(self, start: int, end: int, line: int, most: int) -> Iterator[tuple[list[np.ndarray], np.ndarray]]:
        """The columns and the rows' numbers, for each block of about `most` bytes. `line` is the first's."""
        while start < end:
            stop = self.content.find(b"\n", start + most, end) + 1 or end
            block = self.content[start:stop]
            count = block.count(b"\n") + (not block.endswith(b"\n"))
            if b'"' in block and block.count(b'"') % 2:
                raise _NeedsCare
            if (columns := self.parse(block)) is not None and self._is_regular(columns, count):
                yield columns, np.arange(line, line + count)
            elif most > _ROW_BY_ROW_BYTES:
                yield from self.read(start, stop, line, most // 4)
            else:
                yield from self._row_by_row(block, line)
            start, line = stop, line + count

    def _is_regular(self, columns: list[np.ndarray], count: int) -> bool:
        """Skipped lines would put the row numbers out, and empty rows are padding, not particles with gaps."""
        if len(columns[0]) != count or (not self.is_numeric[0] and any(is_comment([c]) for c in set(columns[0]))):
            return False
        empty = np.flatnonzero(np.isnan(columns[self.is_numeric.index(True)]))
        return not np.all([c[empty] == "" if c.dtype == object else np.isnan(c[empty]) for c in columns], axis=0).any()

    def _row_by_row(self, block: bytes, first: int) -> Iterator[tuple[list[np.ndarray], np.ndarray]]:
        rows, lines = split_rows(block.decode().removesuffix("\n").split("\n"), self.separator)
        kept = [i for i, row in enumerate(rows) if not self.skipped.takes(row, first + i, self.header)]
        width = len(self.is_numeric)
        least = width if self.separator == " " else 0  # spaces do not show which cell is missing
        if lines[-1] != len(rows) or not all(least <= len(rows[i]) <= width for i in kept):
            raise _NeedsCare
        padded = [rows[i] + [""] * (width - len(rows[i])) for i in kept]
        columns = []
        for cells, is_numeric in zip(zip(*padded, strict=True), self.is_numeric, strict=False):
            values = [*map(self._value, cells)] if is_numeric else cells
            columns.append(np.array(values, dtype=object if any(isinstance(v, str) for v in values) else float))
        if kept:
            yield columns, first + np.array(kept)

    def _value(self, cell: str) -> Cell:
        """Text that is no number stays, for an error or a filter to name."""
        if (value := _plain(cell, self.has_commas)) is None and is_number(cell):
            raise _NeedsCare  # it may put the decimal mark in doubt
        return cell if value is None else value


def _plain(cell: str, has_commas: bool) -> float | None:
    try:
        return None if "_" in cell else float(cell.translate(_SWAPPED_MARKS) if has_commas else cell)
    except ValueError:
        return math.nan if is_missing(cell) else None


def _is_numeric(cells: Sequence[Any], mark: str | None) -> bool:
    """Whether these are plain numbers, whose points cannot stand between thousands."""
    values = [_plain(cell, mark == "comma") for cell in cells]
    if None in values or all(map(is_missing, cells)):
        return False
    return mark is not None or not any("." in cell and number(cell, "comma") is not None for cell in cells)


def _label_places(header: Header, samples: Sequence[Sequence[Cell]], options: Options) -> list[int]:
    """Return the places of the columns that the options use as labels. They stay text, since 1.10 is not 1.1."""
    names = header.names_for(len(samples))
    chosen = Options(labels=options.labels, where=tuple(test for test in options.where if _EQUALS.search(test)))
    labels = chosen.mentioned(names)
    excluded = Options(where=tuple(test for test in options.where if "!=" in test)).mentioned(names)
    return [
        j
        for j, (name, cells) in enumerate(zip(names, samples, strict=False))
        if not time_rank(name)
        and (name in labels or name in excluded and (is_group(name) or len(set(cells)) <= FEW_VALUES))
    ]


def read_long(
    origin: str, content: bytes, head: list[str], rows: list[list[str]], separator: str, options: Options
) -> Table | None:
    """The table, or None if the file is short or needs more care. `rows` are those of the lines in `head`."""
    if len(rows) < HEAD_ROWS:
        return None
    header = find_header(origin, rows, options)
    body = body_of(rows, header)
    if not body:
        return None
    width = Counter(map(len, body)).most_common(1)[0][0]
    mark = options.decimal or decimal_of(body)
    samples = list(zip(*(row for row in body if len(row) == width), strict=True))
    labels = _label_places(header, samples, options)
    is_numeric = [j not in labels and _is_numeric(cells, mark) for j, cells in enumerate(samples)]
    if not any(is_numeric):
        return None
    parse, most = parser_for(len(content), separator, is_numeric, mark == "comma")
    blocks = _Blocks(content, header, separator, is_numeric, mark == "comma", parse)
    start = sum(len(line.encode()) for line in head[: header.start])
    end = len(content) - len(content[-1000:]) + len(content[-1000:].rstrip(b"\n"))
    try:
        pieces, lines = zip(*blocks.read(start, end, header.start + 1, most), strict=True)
    except _NeedsCare:
        return None
    columns = [np.concatenate(column) for column in zip(*pieces, strict=True)]
    if mark is None and separator != ",":  # points that first appear far down may stand between thousands
        values = (cells for cells, numeric in zip(columns, is_numeric, strict=True) if numeric)
        if any(cells.dtype == object or (cells[np.isfinite(cells)] % 1 > 0).any() for cells in values):
            return None
    table = headed_table(origin, header, rows, columns, np.concatenate(lines), blocks.skipped)
    if mark == "comma":
        table.notes.append("Read commas as decimal marks.")
    return table
