"""A long text file, in blocks: a compiled parser takes the regular ones, and only the others are read row by row."""

import contextlib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..limits import FEW_VALUES
from ..numbers import is_missing, is_number, number
from ..options import Options
from ..roles import is_group, time_rank
from ..table import Table
from .bulk import Kind, Parser, plain_number, split_rows
from .grid import Grid
from .header import is_comment

_ROW_BY_ROW_BYTES = 20_000  # an irregular block is divided until it is this small


class _NeedsCare(Exception):
    """Only a reading of the whole file can judge this."""


def read_long(grid: Grid, content: bytes, head: list[str], separator: str, options: Options) -> Table | None:
    """Return the table, or None if the file needs more care. The grid has the rows of `head`."""
    if not grid.body:
        return None
    width = Counter(map(len, grid.body)).most_common(1)[0][0]
    samples = zip(*(row for row in grid.body if len(row) == width), strict=True)
    names, mark = [*grid.header.names_for(width), *[""] * width], options.decimal or grid.decimal
    kinds: list[Kind] = [_kind(name, cells, mark, options) for name, cells in zip(names, samples, strict=False)]
    if "number" not in kinds:
        return None
    parser = Parser(separator, kinds, mark == "comma")
    parse, block_bytes = parser.for_size(len(content))

    def blocks(start: int, end: int, line: int, most: int) -> Iterator[tuple[list[np.ndarray], np.ndarray]]:
        """Give the columns and the rows' numbers, for each block of about `most` bytes. `line` is the first's."""
        while start < end:
            stop = content.find(b"\n", start + most, end) + 1 or end
            block, columns = content[start:stop], None
            count = block.count(b"\n") + (not block.endswith(b"\n"))
            if b'"' in block and block.count(b'"') % 2:
                raise _NeedsCare
            with contextlib.suppress(ValueError):
                columns = parse(block)
            if columns and _is_regular(columns, count, kinds.index("number")):
                yield columns, np.arange(line, line + count)
            elif most > _ROW_BY_ROW_BYTES:
                yield from blocks(start, stop, line, most // 4)
            else:
                yield from _row_by_row(block, line, parser, grid)
            start, line = stop, line + count

    start = sum(len(line.encode()) for line in head[: grid.header.start])
    end = len(content) - len(content[-1000:]) + len(content[-1000:].rstrip(b"\n"))
    try:
        pieces, lines = zip(*blocks(start, end, grid.header.start + 1, block_bytes), strict=True)
    except _NeedsCare:
        return None
    columns = [np.concatenate(column) for column in zip(*pieces, strict=True)]
    if mark is None and separator != ",":  # points that first appear far down may stand between thousands
        values = (cells for cells, kind in zip(columns, kinds, strict=True) if kind == "number")
        if any(cells.dtype == object or (cells[np.isfinite(cells)] % 1 > 0).any() for cells in values):
            return None
    table = grid.table_of(columns, np.concatenate(lines))
    if mark == "comma":
        table.notes.append("Read commas as decimal marks.")
    return table


def _kind(name: str, cells: Sequence[Any], mark: str | None, options: Options) -> Kind:
    """Judge a column by its first cells, and by whether the options use it as a label."""
    is_plain = all(plain_number(cell, mark == "comma") is not None for cell in cells)
    may_be_grouped = mark is None and any("." in cell and number(cell, "comma") is not None for cell in cells)
    if not is_plain or may_be_grouped or all(map(is_missing, cells)):
        return "text"
    # A test such as `x != -999` may as well be of a measurement.
    sign = r"(?<![<>])=" if is_group(name) or len(set(cells)) <= FEW_VALUES else r"(?<![<>!])="
    uses = Options(labels=options.labels, where=tuple(test for test in options.where if re.search(sign, test)))
    return "label" if uses.mentioned([name]) and not time_rank(name) else "number"


def _is_regular(columns: list[np.ndarray], count: int, numeric: int) -> bool:
    """Skipped lines would put the row numbers out, and empty rows are padding, not particles with gaps."""
    if len(columns[0]) != count or (columns[0].dtype == object and any(is_comment([c]) for c in set(columns[0]))):
        return False
    empty = np.flatnonzero(np.isnan(columns[numeric]))
    return not np.all([c[empty] == "" if c.dtype == object else np.isnan(c[empty]) for c in columns], axis=0).any()


def _row_by_row(block: bytes, first: int, parser: Parser, grid: Grid) -> Iterator[tuple[list[np.ndarray], np.ndarray]]:
    """Give an irregular block's columns, if it has data. Text that is no number stays, for an error to name."""
    rows, lines = split_rows(block.decode().removesuffix("\n").split("\n"), parser.separator)
    kept = [i for i, row in enumerate(rows) if not grid.skips(row, first + i)]
    width = len(parser.kinds)
    least = width if parser.separator == " " else 0  # spaces do not show which cell is missing
    if lines[-1] != len(rows) or not all(least <= len(rows[i]) <= width for i in kept):
        raise _NeedsCare

    def value(cell: str) -> str | float:
        if (plain := plain_number(cell, parser.has_commas)) is None and is_number(cell):
            raise _NeedsCare  # it may put the decimal mark in doubt
        return cell if plain is None else plain

    columns = []
    for j, kind in enumerate(parser.kinds):
        cells = [rows[i][j] if j < len(rows[i]) else "" for i in kept]
        values = [*map(value, cells)] if kind == "number" else cells
        columns.append(np.array(values, dtype=object if any(isinstance(v, str) for v in values) else float))
    if kept:
        yield columns, first + np.array(kept)
