"""Which column holds the time."""

import numpy as np

from .._errors import InputError
from .numbers import holds_numbers, is_missing, numbers
from .options import Options
from .roles import time_rank
from .table import Table, distinct
from .times import is_time
from .wording import listed, quoted


def time_candidates(table: Table) -> list[str]:
    """The columns that may hold the time, the likeliest first."""
    if table.is_sample:
        return []
    names = [name for name in table.columns if time_rank(name) and name not in (table.state or ())]
    # `T` may be a gene and `h` a height: such names count only if the values fall into snapshots.
    names = [n for n in names if time_rank(n) == 3 or (_holds_times(table.columns[n]) and is_grouped(table.columns[n]))]
    return sorted(names, key=lambda name: -time_rank(name))


def find_time_column(table: Table, options: Options) -> str:
    if options.time_column is not None:
        return table.require(options.time_column, "--time-column")
    if table.time_column is not None:
        return table.time_column
    if names := time_candidates(table):
        best = [name for name in names if time_rank(name) == time_rank(names[0])]
        best = best if time_rank(names[0]) == 3 else names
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
    is_wide = table.headed and sum(map(is_time, table.columns)) > 1
    known = f"Its columns are {listed(table.columns)}" if table.headed else "It has no header, so count columns from 1"
    raise InputError(
        f"{table.origin} has no time column. {known}. Name it with --time-column. "
        "If each column is a time, say --layout wide; if the file is one snapshot, give its time with --times."
        + " If each column holds one time's counts of a histogram, say --count-column 'count'."
        * is_wide
    )


def is_grouped(cells: np.ndarray) -> bool:
    """Whether the values fall into groups, as the times of snapshots do."""
    counts = np.bincount(distinct(cells)[1])
    return bool(np.median(counts) > 1)


def is_in_blocks(cells: np.ndarray) -> bool:
    """Whether the column holds several times, each in one block of rows."""
    cells = cells[1:]  # the first row may be a header of numbers
    changes = np.count_nonzero(cells[1:] != cells[:-1])
    if not 0 < changes < len(cells) / 2:
        return False
    values, _ = distinct(cells)
    return len(values) == changes + 1 and all(map(is_time, values)) and is_grouped(cells)


def _holds_times(cells: np.ndarray) -> bool:
    if cells.dtype != object or holds_numbers(cells):
        return True
    filled = [cell for cell in cells[:: len(cells) // 200 + 1] if not is_missing(cell)]
    return 2 * sum(map(is_time, filled)) > len(filled)


def _are_proportional(table: Table, first: str, second: str) -> bool:
    """Whether two columns are one clock in different units or spellings."""
    (values, a), (others, b) = distinct(table.columns[first]), distinct(table.columns[second])
    if not len(values) == len(others) == len(np.unique(a * len(others) + b)):
        return False
    if not (holds_numbers(table.columns[first]) and holds_numbers(table.columns[second])) or len(values) < 3:
        return True
    return bool(abs(np.corrcoef(numbers(table, first), numbers(table, second))[0, 1]) > 1 - 1e-6)
