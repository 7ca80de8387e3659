"""Where the names and the data are, among the first rows of a sheet or a text file."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

from ..._errors import InputError
from ..numbers import is_censored, is_missing, is_number
from ..options import Options
from ..roles import is_label, time_rank
from ..table import Cell, text_of
from ..times import UNITS, is_time
from ..wording import quoted

Row = Sequence[Cell]
HEAD_ROWS = 400  # the header is looked for in this many rows
_HEAD_COLUMNS = 300  # and columns
_TITLE_ROWS = 20  # a header of two rows is looked for in this many
_SHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_UNIT = re.compile(r"[(\[].*[)\]]|[nuµμmck]?[mglMV]|a\.?u\.?|px|pixels?|microns?|counts?|units?|%|-")


@dataclass(frozen=True)
class Header:
    names: Row | None
    row: int | None  # where the names are
    start: int  # the first row of data
    units: Row = ()
    height: int = 1  # the names take this many rows, of which `row` is the last

    def names_for(self, width: int) -> list[str]:
        """Return the names for rows of this many cells. R writes none for its row names."""
        names = [text_of(name) for name in self.names or range(1, width + 1)]
        return ["", *names] if len(names) == width - 1 else names


class _Score(NamedTuple):
    """How well a row would serve as the header. Scores compare by these, in this order."""

    time_rank: int  # of its likeliest name for the time
    is_not_units: bool
    names_every_column: bool  # of those that hold numbers
    width: int


def is_blank(row: Row) -> bool:
    return all(cell == "" for cell in row)


def is_comment(row: Row) -> bool:
    first = row[0] if row else ""
    if not isinstance(first, str) or not first.startswith(("#", "%", "//", "```")) or _SHEET_ERROR.fullmatch(first):
        return False
    is_label_cell = re.fullmatch(r"#\w+", first) and any(map(is_number, row[1:]))  # such as well #3
    is_percentage = re.match(r"%\w", first) and len(row) > 1  # such as the name %GFP
    return not (is_label_cell or is_percentage)


def find_header(origin: str, rows: Sequence[Row], options: Options) -> Header:
    """Find the names of the columns, their units and the first row of data, among a table's first rows."""
    if options.is_entry is not None:
        return _above_entries(origin, rows, options.is_entry)
    header = _find_header(origin, [row[:_HEAD_COLUMNS] for row in rows])
    if header.row is None or header.names is None:
        return header
    if header.height > 1:
        return _two_rows(rows) or header  # in its full width
    between = [row for row in rows[header.row + 1 : header.start] if not is_blank(row)]
    units = next((row for row in between if any(_is_unit(str(cell)) for cell in row[:_HEAD_COLUMNS])), ())
    return replace(header, names=[*header.names, *rows[header.row][_HEAD_COLUMNS:]], units=units)


def _above_entries(origin: str, rows: Sequence[Row], is_entry: Callable[[Cell], bool]) -> Header:
    """Find the header of a sample sheet, which need hold no numbers: the fullest row of text above the first file."""
    first = next((i for i, row in enumerate(rows) if any(map(is_entry, row))), 0)
    above = [i for i in range(first) if not any(text_of(cell)[:1].isdigit() for cell in rows[i])]
    if not above:
        raise InputError(f"The sample sheet {origin} needs a header row, and a column with the data files' names.")
    row = max(above, key=lambda i: (not is_comment(rows[i]) and not is_blank(rows[i]), len({*rows[i]} - {""})))
    return Header(_bare(rows[row]), row, row + 1)


def _find_header(origin: str, rows: Sequence[Row]) -> Header:
    """Find the header by the columns that hold numbers further down: it is the row that has names for them."""
    body = [i for i, row in enumerate(rows) if not is_comment(row) and any(map(is_number, row))]
    if not body:
        near = next((cell for row in rows[1:][::-1] for cell in row[::-1] if str(cell)[:1].isdigit()), None)
        example = f" Cells such as {quoted(near)} are not plain numbers." if near else ""
        raise InputError(f"{origin} has no rows with numbers in them.{example} Give a header, and numbers below it.")
    if stacked := _two_rows(rows):
        return stacked
    numeric = _numeric_columns([rows[i] for i in body[len(body) // 2 :]])
    start = next((i for i in body if _is_data(rows[i], numeric)), body[0])
    scores = {i: score for i, row in enumerate(rows[: start + 50]) if (score := _score(_bare(row), numeric))}
    above = [i for i in scores if i <= start]

    # Export details such as "Rows,24" can pass for data, so a header may come after them.
    if not any(scores[i].time_rank for i in above):
        for i in (i for i in scores if start < i < body[-1] and not is_comment(rows[i])):
            follows_details = all(not is_number(rows[j][0]) and not is_time(rows[j][0]) for j in body if j < i)
            if follows_details and (scores[i].time_rank or is_blank(rows[i - 1])):
                start = next(j for j in body if j > i)
                above = [j for j in scores if i <= j <= start]
                break

    # The usual case: the best row of names since the last empty row.
    if plain := [i for i in above if not is_comment(rows[i])]:
        last_gap = max((i for i in range(plain[-1]) if is_blank(rows[i])), default=-1)
        row = max((i for i in plain if i > last_gap), key=lambda i: (scores[i], i))
        first = next((i for i in range(row + 1, len(rows)) if _has_data(rows[i], numeric)), len(rows))
        return Header(rows[row], row, first)

    while start > 0 and len(rows[start - 1]) == len(rows[start]) and start - 1 in body:
        start -= 1  # rows with a faulty cell are data, not a title
    for i in reversed(above):  # names behind a comment sign, as numpy.savetxt writes them
        if len(_bare(rows[i])) == len(rows[start]) and (scores[i].time_rank or i == start - 1):
            return Header(_bare(rows[i]), i, start)
    if start > 0 and len(rows[start - 1]) > 2 and time_rank(text_of(rows[start - 1][0])) > 1:
        return Header(rows[start - 1], start - 1, start)  # most names are empty, as under a merged cell

    # The names may themselves be numbers: those of the columns, or times that follow a column of row names.
    corner, *rest = rows[start]
    is_corner = isinstance(corner, str) and (corner == "" or is_label(corner))
    are_times = is_corner and len(rest) > 1 and all(map(is_time, rest))
    if _are_column_numbers(rows, start) or (are_times and all(rows[i][0] != corner for i in body if i > start)):
        return Header(rows[start], start, start + 1)
    return Header(None, None, start)


def _two_rows(rows: Sequence[Row]) -> Header | None:
    """Find times in one row and variables in the next, or the reverse, where an upper cell spans several columns."""
    for i, (upper, lower) in enumerate(zip(rows[:_TITLE_ROWS], rows[1:], strict=False)):
        if any(map(is_number, lower)):
            if any(map(is_number, upper)):
                return None
            continue
        start = next((j for j in range(i + 2, len(rows)) if any(map(is_number, rows[j]))), None)
        first = next((j for j, cell in enumerate(lower) if cell != "" and not is_label(str(cell))), len(lower))
        first = max(first, next((j for j, cell in enumerate(upper) if is_time(cell)), 0))
        last = max((j for j, cell in enumerate(lower) if cell != ""), default=-1)
        above: list[str] = [
            *accumulate([*map(text_of, upper), *[""] * len(lower)][first : last + 1], lambda a, b: b or a)
        ]
        below = [text_of(cell) for cell in lower[first : last + 1]]
        if start is None or is_comment(upper) or any(time_rank(text_of(cell)) > 1 for cell in lower):
            continue
        for times, names in ((above, below), (below, above)):
            is_spanning = 1 < len(set(above)) < len(above) and all(above) and all(below)
            if is_spanning and all(map(is_time, times)) and not any(map(is_time, names)):
                times = [f"t={time}" if is_number(time) else time for time in times]
                joined = [f"{name} {time}" for name, time in zip(names, times, strict=True)]
                return Header([*lower[:first], *joined], i + 1, start, height=2)
    return None


def _are_column_numbers(rows: Sequence[Row], start: int) -> bool:
    """Whether the row is 0, 1, 2, ..., pandas' names for nameless columns, above numbers that are not whole."""
    if [text_of(cell) for cell in rows[start]] != [str(j) for j in range(len(rows[start]))] or len(rows) == start + 1:
        return False
    return any(is_number(cell) and "." in text_of(cell) for cell in rows[start + 1]) and len(rows[start]) > 1


def _bare(row: Row) -> Row:
    """The row without its comment sign."""
    if not is_comment(row):
        return row
    return [str(row[0]).lstrip("#%/ "), *row[1:]]


def _numeric_columns(rows: Sequence[Row]) -> list[int]:
    columns = []
    for j in range(max(map(len, rows))):
        filled = [row[j] for row in rows[-30:] if j < len(row) and not is_missing(row[j])]
        if filled and 2 * sum(map(is_number, filled)) >= len(filled):
            columns.append(j)
    return columns


def _is_data(row: Row, numeric: list[int]) -> bool:
    cells = [row[j] for j in numeric if j < len(row)]
    return 2 * sum(map(is_number, cells)) > len(numeric) and all(is_number(c) or is_missing(c) for c in cells)


def _has_data(row: Row, numeric: list[int]) -> bool:
    """Whether a row below the header is data, however faulty, and not units or more names."""
    if is_blank(row) or is_comment(row):
        return False
    if any(is_number(cell) or is_time(cell) or _is_faulty(cell) for cell in row):
        return True
    filled = [cell for cell in row if cell != ""]
    return all(map(is_missing, filled)) or (len(numeric) == len(row) == 1 and not _is_unit(str(row[0])))


def _is_faulty(cell: Cell) -> bool:
    return is_censored(cell) or bool(_SHEET_ERROR.fullmatch(str(cell)))


def _is_unit(text: str) -> bool:
    return text.lower() in UNITS or bool(_UNIT.fullmatch(text))


def _score(row: Row, numeric: list[int]) -> _Score | None:
    """Score the row as a header, or return None if it cannot be one. `numeric` are the columns that hold numbers."""
    filled = [cell for cell in row if cell != ""]
    names = [cell for cell in filled if isinstance(cell, str) and not (is_number(cell) or _is_faulty(cell))]
    over = [row[j] for j in numeric if j < len(row) and row[j] != ""]  # its cells above those columns
    if all(map(is_missing, names)) or not over or 2 * len(over) <= len(numeric) - (0 in numeric):
        return None
    is_text = {*over} <= {*names} and not all(map(is_missing, over))
    is_times = len(over) > 1 and all(map(is_time, over)) and not all(map(is_number, over))
    names_time = len(over) > 1 and any(time_rank(cell) == 3 for cell in names if cell in over)
    is_faulty_data = any(is_time(cell) for cell in filled if cell not in over)  # such as 6h,<text>
    if not (is_times or names_time or (is_text and not is_faulty_data)):
        return None
    is_units = all(map(_is_unit, names))
    return _Score(0 if is_units else max(map(time_rank, names)), not is_units, is_text or is_times, len(set(filled)))
