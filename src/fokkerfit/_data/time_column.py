"""Which column holds the time."""

import numpy as np

from .._errors import InputError
from .numbers import holds_numbers, is_missing, numbers
from .options import Options
from .patterns import is_grouped, is_in_blocks
from .roles import time_rank
from .table import Table, distinct, pairs_of
from .times import is_time
from .wording import listed, quoted


def time_candidates(table: Table, is_one_row_each: bool = False) -> list[str]:
    """Return the columns that may hold the time, the likeliest first.

    `T` may be a gene and `h` a height, so a vague name counts only if the values fall into snapshots. That cannot be
    asked of a table with one row for each time or file, which `is_one_row_each` says it is.
    """
    if table.is_sample:
        return []

    def may_be_time(name: str) -> bool:
        cells = table.columns[name]
        return time_rank(name) == 3 or (_holds_times(cells) and (is_one_row_each or is_grouped(cells)))

    names = [name for name in table.columns if time_rank(name) and name not in (table.state or ())]
    return sorted(filter(may_be_time, names), key=time_rank, reverse=True)


def find_time_column(table: Table, options: Options, is_one_row_each: bool = False) -> str:
    """Return the column that the option or the format names, or else the one that its name shows to be the time."""
    if options.time_column is not None:
        return table.require(options.time_column, "--time-column")
    if table.time_column is not None:
        return table.time_column
    if names := time_candidates(table, is_one_row_each):
        best = [name for name in names if time_rank(name) == 3] or names
        if not all(_are_proportional(table, best[0], other) for other in best[1:]):
            raise InputError(f"{table.origin} has several time columns. Give --time-column one of {listed(best)}.")
        if best[0].lower() not in ("time", "t") or len(names) > 1:
            table.notes.append(f"Took {quoted(best[0])} as the time.")
        return best[0]
    if not table.headed and len(table.columns) > 1:
        ordered = [name for name, cells in table.columns.items() if is_in_blocks(cells)]
        if len(ordered) == 1:
            table.notes.append(
                f"There is no header. Took column {ordered[0]}, whose values come in blocks, as the time."
            )
            return ordered[0]
    known = f"Its columns are {listed(table.columns)}" if table.headed else "It has no header, so count columns from 1"
    message = (
        f"{table.origin} has no time column. {known}. Name it with --time-column. "
        "If each column is a time, say --layout wide; if the file is one snapshot, give its time with --times."
    )
    if table.headed and sum(map(is_time, table.columns)) > 1:
        message += " If each column holds one time's counts of a histogram, say --count-column 'count'."
    raise InputError(message)


def _holds_times(cells: np.ndarray) -> bool:
    if cells.dtype != object or holds_numbers(cells):
        return True
    filled = [cell for cell in cells[:: len(cells) // 200 + 1] if not is_missing(cell)]
    return 2 * sum(map(is_time, filled)) > len(filled)


def _are_proportional(table: Table, first: str, second: str) -> bool:
    """Whether two columns are one clock in different units or spellings."""
    (values, a), (others, b) = distinct(table.columns[first]), distinct(table.columns[second])
    if not len(values) == len(others) == len(pairs_of(a, b)):
        return False
    if not (holds_numbers(table.columns[first]) and holds_numbers(table.columns[second])) or len(values) < 3:
        return True
    return bool(abs(np.corrcoef(numbers(table, first), numbers(table, second))[0, 1]) > 1 - 1e-6)
