"""From the rows of a sheet or a text file to a table."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from ..._errors import InputError
from ..limits import check_width
from ..numbers import evident_decimal
from ..table import Table, make_table, text_of
from ..wording import counted, quoted
from .header import HEAD_ROWS, Header, Row, find_header, is_blank, is_comment


def grid_table(origin: str, rows: Sequence[Row], lines: Sequence[int]) -> Table:
    """The table in `rows`, whose numbers in the file are `lines`."""
    check_width(origin, max(map(len, rows), default=0))
    header = find_header(origin, rows[:HEAD_ROWS])
    kept, empty, skipped = [], [], {"empty row": 0, "comment line": 0, "repeated header": 0}
    for i in range(header.start, len(rows)):
        row = rows[i]
        if not row or (row[0] == "" and is_blank(row)):
            skipped["empty row"] += 1
            empty.append(i)
        elif is_comment(row):
            skipped["comment line"] += 1
        elif row == header.names:
            skipped["repeated header"] += 1
        else:
            kept.append(i)
    numbers = np.asarray(lines)[kept]
    columns = [np.array(cells, dtype=object) for cells in zip_longest(*(rows[i] for i in kept), fillvalue="")]
    table = headed_table(origin, header, rows, columns, numbers)
    table.empty_rows = [lines[i] for i in empty if kept[0] < i < kept[-1] and max(len(rows[i]), 1) == len(columns)]
    table.notes += [f"Skipped {counted(count, kind)}." for kind, count in skipped.items() if count]
    return table


def headed_table(
    origin: str, header: Header, rows: Sequence[Row], columns: list[np.ndarray], lines: np.ndarray
) -> Table:
    """Put the header's names on the columns, and note what was passed over."""
    filled = [cells.dtype != object or bool((cells != "").any()) for cells in columns]
    names = None if header.names is None else list(header.names)
    if names is not None and any(filled[len(names) :]):
        last = columns[len(names)]
        has_row_names = not any(filled[len(names) + 1 :]) and len(set(columns[0].tolist())) == len(columns[0])
        if not has_row_names or (last.dtype == object and 2 * (last == "").sum() > len(last)):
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
    table.decimal = evident_decimal(
        cell for row in rows[header.start : HEAD_ROWS] if not is_comment(row) for cell in row[:200]
    )
    passed = [row for i, row in enumerate(rows[: header.start]) if i != header.row and not is_blank(row)]
    if passed:
        first = " ".join(text_of(cell) for cell in passed[0])
        table.notes.append(f"Skipped {counted(len(passed), 'line')} above the data, from {quoted(first)}.")
    return table
