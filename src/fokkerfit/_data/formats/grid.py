"""From the rows of a sheet or a text file to a table."""

from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from ..._errors import InputError
from ..limits import check_width
from ..numbers import evident_decimal
from ..options import Options
from ..table import Table, make_table, text_of
from ..wording import clean, counted, quoted
from .header import HEAD_ROWS, Row, find_header, is_blank, is_comment


class Grid:
    """What the first rows show of a table: its header, its decimal mark, and which rows hold no data."""

    def __init__(self, origin: str, rows: Sequence[Row], options: Options) -> None:
        check_width(origin, max(map(len, rows), default=0))
        self.origin, self.head = origin, rows[:HEAD_ROWS]
        self.header = find_header(origin, self.head, options)
        self.skipped: dict[int, tuple[str, int]] = {}  # by the number of each such row: its kind and its width
        self.body = [row for row in self.head[self.header.start :] if not self._kind(row)]
        self.decimal = evident_decimal(cell for row in self.body for cell in row[:200])

    def _kind(self, row: Row) -> str | None:
        if not row or (row[0] == "" and is_blank(row)):
            return "empty row"
        return "comment line" if is_comment(row) else "repeated header" if row == self.header.names else None

    def skips(self, row: Row, line: int) -> bool:
        """Say whether this row below the header holds no data, and if so remember it."""
        if kind := self._kind(row):
            self.skipped[line] = kind, max(len(row), 1)
        return kind is not None

    def table(self, rows: Sequence[Row], lines: Sequence[int]) -> Table:
        """Return the table in all the rows, whose numbers in the file are `lines`."""
        kept = [i for i in range(self.header.start, len(rows)) if not self.skips(rows[i], lines[i])]
        columns = [np.array(cells, dtype=object) for cells in zip_longest(*(rows[i] for i in kept), fillvalue="")]
        return self.table_of(columns, np.asarray(lines)[kept])

    def table_of(self, columns: list[np.ndarray], lines: np.ndarray) -> Table:
        """Put the header's names on the columns, and note what was passed over."""
        header, nothing = self.header, np.full(len(lines), "", dtype=object)
        filled = {j: cells for j, cells in enumerate(columns) if cells.dtype != object or (cells != "").any()}
        names = list(header.names or ())
        extra = [j for j in filled if j >= len(names)]
        if names and extra:
            # R gives every row a name, and their column none.
            first = filled[extra[0]]
            has_cell = first != "" if first.dtype == object else np.ones(len(first), dtype=bool)
            is_even = len({len(row) for row in self.body}) == 1 and extra == [len(names)] and has_cell.mean() >= 0.5
            if not is_even or len(set(columns[0].tolist())) < len(lines):
                raise InputError(
                    f"{self.origin}, row {lines[np.argmax(has_cell)]}: there are more cells than the {len(names)} "
                    "names in the header. Name every column. If the numbers have decimal commas, save the table with "
                    "semicolons between the cells."
                )
            names.insert(0, "")
        used = sorted({*filled, *(j for j, name in enumerate(names) if name != "")})
        table = make_table(
            self.origin, [names[j] for j in used] if names else None, [filled.get(j, nothing) for j in used], lines
        )
        table.decimal, table.is_typed = self.decimal, True
        table.units = {clean(text_of(n)): str(unit) for n, unit in zip(header.names or (), header.units, strict=False)}
        gaps = (line for line, skipped in self.skipped.items() if skipped == ("empty row", len(columns)))
        table.empty_rows = [line for line in gaps if lines[0] < line < lines[-1]]
        kinds = Counter(kind for kind, _ in self.skipped.values())
        table.notes += [f"Skipped {counted(count, kind)}." for kind, count in kinds.items()]
        named = () if header.row is None else range(header.row + 1 - header.height, header.row + 1)
        if passed := [row for i, row in enumerate(self.head[: header.start]) if i not in named and not is_blank(row)]:
            title = " ".join(map(text_of, passed[0]))
            table.notes.append(f"Skipped {counted(len(passed), 'line')} above the data, from {quoted(title)}.")
        return table
