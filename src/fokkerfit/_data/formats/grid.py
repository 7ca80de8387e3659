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
from .header import HEAD_ROWS, Header, Row, find_header, is_blank, is_comment


class Skipped:
    """The rows amid the data that hold none."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.empty: list[tuple[int, int]] = []  # each one's number and width

    def takes(self, row: Row, line: int, header: Header) -> bool:
        if not row or (row[0] == "" and is_blank(row)):
            self.empty.append((line, max(len(row), 1)))
            kind = "empty row"
        elif is_comment(row):
            kind = "comment line"
        elif row == header.names:
            kind = "repeated header"
        else:
            return False
        self.counts[kind] += 1
        return True


def grid_table(origin: str, rows: Sequence[Row], lines: Sequence[int], options: Options) -> Table:
    """The table in `rows`, whose numbers in the file are `lines`."""
    check_width(origin, max(map(len, rows), default=0))
    header, skipped = find_header(origin, rows[:HEAD_ROWS], options), Skipped()
    kept = [i for i in range(header.start, len(rows)) if not skipped.takes(rows[i], lines[i], header)]
    columns = [np.array(cells, dtype=object) for cells in zip_longest(*(rows[i] for i in kept), fillvalue="")]
    return headed_table(origin, header, rows, columns, np.asarray(lines)[kept], skipped)


def body_of(rows: Sequence[Row], header: Header) -> list[Row]:
    """Return the first rows of data."""
    return [row for row in rows[header.start : HEAD_ROWS] if not Skipped().takes(row, 0, header)]


def decimal_of(rows: Sequence[Row]) -> str | None:
    return evident_decimal(cell for row in rows if not is_comment(row) for cell in row[:200])


def headed_table(
    origin: str, header: Header, rows: Sequence[Row], columns: list[np.ndarray], lines: np.ndarray, skipped: Skipped
) -> Table:
    """Put the header's names on the columns, and note what was passed over."""
    filled = [cells.dtype != object or bool((cells != "").any()) for cells in columns]
    names, width = None if header.names is None else list(header.names), len(columns)
    if names is not None and any(filled[len(names) :]):
        last = columns[len(names)]
        is_ragged = len({len(row) for row in body_of(rows, header)}) > 1  # R gives every row its name
        has_row_names = not any(filled[len(names) + 1 :]) and len(set(columns[0].tolist())) == len(columns[0])
        if is_ragged or not has_row_names or (last.dtype == object and 2 * (last == "").sum() > len(last)):
            extra = columns[len(names) + filled[len(names) :].index(True)]
            line = lines[np.argmax(extra != "") if extra.dtype == object else 0]
            raise InputError(
                f"{origin}, row {line}: there are more cells than the {len(names)} names in the header. Name every "
                "column. If the numbers have decimal commas, save the table with semicolons between the cells."
            )
        names.insert(0, "")  # R writes no name for its row names
    if names is not None:
        names += [""] * (len(columns) - len(names))
        columns = columns + [np.full(len(lines), "", dtype=object)] * (len(names) - len(columns))
    used = [j for j in range(len(columns)) if (j < len(filled) and filled[j]) or (names and names[j] != "")]
    table = make_table(origin, names and [names[j] for j in used], [columns[j] for j in used], lines)
    table.decimal = decimal_of(rows[header.start : HEAD_ROWS])
    table.is_typed = True
    table.units = {
        clean(text_of(name)): str(unit) for name, unit in zip(header.names or (), header.units, strict=False)
    }
    table.empty_rows = [line for line, cells in skipped.empty if lines[0] < line < lines[-1] and cells == width]
    table.notes += [f"Skipped {counted(count, kind)}." for kind, count in skipped.counts.items()]
    named = () if header.row is None else range(header.row + 1 - header.height, header.row + 1)
    passed = [row for i, row in enumerate(rows[: header.start]) if i not in named and not is_blank(row)]
    if passed:
        first = " ".join(text_of(cell) for cell in passed[0])
        table.notes.append(f"Skipped {counted(len(passed), 'line')} above the data, from {quoted(first)}.")
    return table
