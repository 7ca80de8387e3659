"""What the pattern of a column's values says about its role. `roles.py` has what its name says."""

import numpy as np

from .limits import FEW_VALUES, SAMPLE_ROWS
from .numbers import holds_numbers, is_missing, loose_numbers
from .roles import is_label
from .table import Cell, Table, distinct
from .times import is_time

LEAST_STEPS = 5  # fewer even steps may be a coincidence
_NOTE_ROWS = 30  # a calculation at the side of a table ends within these


def sampled(cells: np.ndarray) -> np.ndarray:
    """Return some of the cells, evenly spread over the column."""
    return cells[:: len(cells) // SAMPLE_ROWS + 1]


def count_changes(cells: np.ndarray) -> int:
    """Count the rows that differ from the row above."""
    return int(np.count_nonzero(cells[1:] != cells[:-1]))


def numeric_columns(table: Table) -> list[str]:
    """Return the columns that hold numbers, and do not have the name of a label."""
    return [name for name, cells in table.columns.items() if not is_label(name) and holds_numbers(cells)]


def filled_values(cells: np.ndarray) -> list[Cell]:
    """Return the different cells, less the signs for a missing value."""
    return [value for value in distinct(cells)[0] if not is_missing(value)]


def is_few_valued(table: Table, name: str) -> bool:
    """Say whether the column divides the rows into a few groups."""
    return 1 < len(filled_values(sampled(table.columns[name]))) <= min(FEW_VALUES, len(table.rows) // 2)


def is_grouped(cells: np.ndarray) -> bool:
    """Say whether most values occur more than once, as the times of snapshots do."""
    return bool(np.median(np.bincount(distinct(cells)[1])) > 1)


def is_in_blocks(cells: np.ndarray) -> bool:
    """Say whether the column holds several times, each in one block of rows."""
    cells = cells[1:]  # the first row may be a header of numbers
    changes = count_changes(cells)
    if not 0 < changes < len(cells) / 2:
        return False
    values, _ = distinct(cells)
    return len(values) == changes + 1 and all(map(is_time, values)) and is_grouped(cells)


def is_side_note(table: Table, name: str) -> bool:
    """Say whether the column holds only a few numbers at its top, such as a mean beside the data."""
    cells = table.columns[name]
    if not table.is_typed or not is_missing(cells[-1]):
        return False
    values, codes = distinct(cells)
    filled = np.flatnonzero(~np.array([is_missing(value) for value in values])[codes])
    return bool(3 * len(filled) < len(cells) and filled.max(initial=0) < _NOTE_ROWS)


def rises(table: Table, name: str, strictly: bool) -> bool:
    """Say whether these are whole numbers that rise all the way or, if not `strictly`, a clock that mostly rises."""
    values = loose_numbers(table, name, slice(None, None, len(table.rows) // SAMPLE_ROWS + 1))
    if len(values) < 8 or not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    return bool((steps > 0).all() and (values % 1 == 0).all() if strictly else (steps >= 0).mean() > 0.9)


def numbers_the_rows(table: Table, name: str) -> bool:
    """Say whether the column runs 0, 1, 2, ... or 1, 2, 3, ..., perhaps afresh for each time."""
    values = loose_numbers(table, name, slice(SAMPLE_ROWS))
    if len(values) <= LEAST_STEPS or values[0] not in (0, 1) or not np.isfinite(values).all():
        return False
    clock = table.clock[:SAMPLE_ROWS]
    follows = (np.diff(values) == 1) | (clock[1:] != clock[:-1]) & (values[1:] == values[0])
    return bool(follows.all() and values.max() > 2)


def is_even_grid(values: np.ndarray) -> bool:
    """Say whether the values proceed in even steps, on a linear or a logarithmic scale. Measurements never do."""
    with np.errstate(all="ignore"):
        scales = np.diff(values), np.diff(np.log(values))
        return len(values) > LEAST_STEPS and any((np.abs(steps / steps[0] - 1) < 0.1).all() for steps in scales)
