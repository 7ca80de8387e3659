"""Applying the filters to a table, with a record of whom each took away."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._errors import InputError
from .._formula import Tree, names
from .filters import Filter, Match
from .limits import COUNT
from .numbers import loose_numbers
from .patterns import count_changes
from .roles import is_clock, is_group
from .table import Cell, Table, distinct, joint_codes
from .times import is_time
from .wording import quoted


@dataclass(frozen=True)
class Selection:
    before: Table  # with all its rows
    filters: Sequence[Filter]
    fate: np.ndarray  # for each row, the first filter that it failed, or len(filters)
    weights: np.ndarray  # the particles in each row; none in a group that was not chosen
    grouping: list[bool]  # whether each filter chooses whole groups, such as wells, and not particles

    def spread(self, snapshot: np.ndarray, clocks: list[str]) -> np.ndarray:
        """Return the snapshot of each row before the filters, or -1, given that of each kept row.

        A dropped row has the time of the kept rows with the same cells in `clocks`. Its own may be no time at all.
        """
        if not self.filters or not clocks:
            return np.zeros(len(self.fate) if self.filters else 0, dtype=np.intp)
        written = joint_codes([self.before.cells(name) for name in clocks])
        lookup = np.full(written.max() + 1, -1)
        lookup[written[self.fate == len(self.filters)]] = snapshot
        return lookup[written]

    def emptied(self, is_lost: np.ndarray | bool) -> dict[Cell, str]:
        """Return the times, as written, that a test of particles left without rows, each with that test.

        `is_lost` marks the rows at times that have none left.
        """
        emptied, table = {}, self.before
        for i, test in enumerate(self.filters):
            taken = (self.fate == i) & is_lost & (self.weights > 0)
            if not self.grouping[i] and taken.any():
                times = distinct(table.cells(table.time_column)[taken])[0] if table.time_column else [table.time]
                emptied |= {cell: test.text for cell in times if cell is not None and is_time(cell)}
        return emptied


def select(table: Table, filters: Sequence[Filter], dropped: Counter[str]) -> Selection:
    """Keep the rows that pass, which may be none. `dropped` counts the particles that each filter took."""
    before = replace(table, columns=dict(table.columns), notes=[], warnings=[])
    weights = np.broadcast_to(1.0, len(table.rows))
    if table.count_column is not None:  # a filter may be there to drop a bad count, whose row stands for nothing
        counts = loose_numbers(table, table.count_column)
        weights = np.where((counts > 0) & (counts <= COUNT), counts, 0.0)
    fate = np.full(len(table.rows), len(filters), dtype=np.min_scalar_type(len(filters)))
    for i, test in enumerate(filters):
        if any(table.find(name) is None for name in test.columns()):
            raise InputError(f"--where {quoted(test.text)} must compare the time, by itself, with a number.")
        passing = test.passes(table)
        failed = np.flatnonzero(fate == len(filters))[~passing]
        fate[failed] = i
        dropped[test.text] += round(weights[failed].sum())
        table.keep(passing)
        if len(table.rows) == 0:
            break
    grouping = [chooses_groups(test, before) for test in filters]
    for i, test in enumerate(filters):
        if grouping[i] and isinstance(test, Match) and (fate < i).any():  # so that the order of the tests is immaterial
            weights = np.where((fate < i) & ~test.passes(before), 0.0, weights)
    return Selection(before, filters, fate, weights, grouping)


def chooses_groups(test: Filter, table: Table) -> bool:
    """Whether it tests only labels of samples, known by their names or by coming in blocks, or a running clock."""

    def is_of_samples(name: str) -> bool:
        if name not in table.columns or name in (table.time_column, *table.pooled) or is_group(name) or is_clock(name):
            return True
        cells = table.columns[name]
        if table.count_column is not None:  # a histogram's rows are in any order
            return isinstance(test, Match) and name != table.count_column
        if 2 * count_changes(cells) > len(cells):
            return False
        codes = joint_codes([table.clock, cells])
        return count_changes(codes[np.argsort(distinct(table.clock)[1], kind="stable")]) == codes.max()

    return all(map(is_of_samples, test.columns()))


def involved(test: Filter, state: Mapping[str, Tree]) -> list[str]:
    """The state columns that the filter tests. One source of a ratio, such as the size, is another column."""
    return [name for name, tree in state.items() if set(names(tree)) <= test.columns()]
