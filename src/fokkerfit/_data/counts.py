"""Histograms: tables in which each row stands for as many particles as one column says.

Only a column called `count` is guessed to be that one, and only beside values that look like bins. A table that looks
like a histogram in any other way is refused, since read as particles it would give a wrong answer in silence.
"""

from collections.abc import Sequence

import numpy as np

from .._errors import InputError
from .._formula import names
from .limits import COUNT
from .numbers import holds_numbers, loose_numbers, numbers
from .options import Options
from .patterns import is_even_grid
from .roles import is_count, is_tally, is_track
from .state_columns import sort_columns
from .table import Table, joint_codes
from .wording import counted, quoted


def find_counts(tables: Sequence[Table], options: Options) -> None:
    """Set each table's `count_column`. A guess must hold for them all."""
    if options.count_column is not None:
        for table in tables:
            table.count_column = name = table.require(options.count_column, "--count-column")
            if name == table.time_column:
                raise InputError(f"{quoted(name)} is the time, so it cannot be the --count-column. Name another.")
            if name in _stated(table, options):
                raise InputError(
                    f"{quoted(name)} is the --count-column, so it cannot be in the state. Take it out of --columns."
                )
        return
    first, name = tables[0], quoted(_candidate(tables[0], options))
    verdicts = [_is_histogram(table, _candidate(table, options), options) for table in tables]
    if all(verdicts):
        for table in tables:
            table.count_column = _candidate(table, options)
        first.notes.append(
            f"Took {name} for the number of particles that each row stands for. If it is a coordinate, name it in "
            "--columns."
        )
        return
    if None not in verdicts:
        first.notes.append(
            f"Took each row for one particle, since the values beside {name} do not look like a histogram's. "
            f"If they are, say --count-column {name}."
        )
    if all(_suspect(table, options) for table in tables):
        name = quoted(_suspect(first, options))
        doubt = (
            f"{first.origin} may be a histogram, in which {name} counts the particles of each row. If so, say "
            f"--count-column {name}, or call that column count."
        )
        if not options.columns:
            raise InputError(f"{doubt} If each row is one particle, name the state with --columns.")
        first.warnings.append(f"{doubt} It was read with each row as one particle.")


def _suspect(table: Table, options: Options) -> str | None:
    """Return a column that may hold a histogram's counts, by its name or by standing beside an even grid."""
    if table.state or table.is_sample:
        return None
    head, taken = table.head(), (table.time_column, *_stated(table, options))
    tallies = [name for name in table.columns if is_tally(name) and name not in taken]
    for name in tallies:
        if holds_numbers(head.columns[name]) and _is_histogram(head, name, options, must_be_regular=True):
            return name
    if options.columns or len(table.columns) < 2:
        return None
    texts = [name for name, cells in head.columns.items() if not holds_numbers(cells)]
    measured, left = sort_columns(table, {*options.labels, *texts})
    counters = [name for name in left if left[name].may_be_bins]
    values = {name: loose_numbers(head, name)[head.clock == head.clock[0]] for name in measured + counters}
    grids = [name for name in values if name not in tallies and is_even_grid(values[name])]
    whole = [name for name in measured if not is_even_grid(values[name]) and _are_whole(values[name])]
    return whole[-1] if grids and whole else None


def _are_whole(values: np.ndarray) -> bool:
    return bool(np.all((values >= 0) & (values == np.rint(values))) and len(set(values)) > 1)


def _stated(table: Table, options: Options) -> list[str]:
    """Return the columns that --columns takes into the state."""
    plain = [name for entry in options.columns if (name := table.find(entry))]
    return list(dict.fromkeys([*plain, *names(*table.defined.values())]))


def _candidate(table: Table, options: Options) -> str | None:
    """Return the one column that is called `count` and has no other role, if there is one."""
    taken = {table.time_column, *_stated(table, options), *map(table.find, options.labels)}
    named = [name for name in table.state or table.columns if is_count(name) and not table.is_sample]
    return named[0] if len(named) == 1 and named[0] not in taken and holds_numbers(table.columns[named[0]]) else None


def _is_histogram(table: Table, count: str | None, options: Options, must_be_regular: bool = False) -> bool | None:
    """Say whether the values beside the column `count` look like bins. It is None without that column or values."""
    if count is None:
        return None
    reserved = {name for label in options.labels if (name := table.find(label))}
    measured = [name for name in table.state or sort_columns(table, reserved, count)[0] if name != count]
    stated = [name for name in _stated(table, options) if name in table.columns]
    if not measured and not stated:
        return None
    taken = (table.time_column, count, *measured, *stated)
    labels = [cells for name, cells in table.columns.items() if name not in taken and not is_track(name)]
    # A label divides the rows into groups. One that names each row would make any table a histogram.
    labels = [cells for cells in labels if 2 * (joint_codes([table.clock, cells]).max() + 1) <= len(cells)]
    group = joint_codes([table.clock, *labels])
    # --columns may take one margin of a joint histogram.
    choices = (stated, list(dict.fromkeys(stated + measured)))
    states = ([loose_numbers(table, name) for name in state] for state in choices if state)
    return any(_are_bins(columns, group, must_be_regular) for columns in states)


def _are_bins(columns: list[np.ndarray], group: np.ndarray, must_be_regular: bool) -> bool:
    """Each point occurs once in its group. So do continuous measurements, but they are neither in order nor regular."""
    whole = ~np.isnan(columns).any(axis=0)
    order = np.flatnonzero(whole)[np.argsort(group[whole], kind="stable")]
    columns, group = [column[order] for column in columns], group[order]
    if len(group) == 0 or joint_codes([group, *columns]).max() + 1 < len(group):
        return False
    with np.errstate(invalid="ignore"):
        steps = [np.diff(column)[np.diff(group) == 0] for column in columns]
        is_in_order = any((step >= 0).all() or (step <= 0).all() for step in steps)
        return (is_in_order and not must_be_regular) or all(map(_is_regular, columns))


def _is_regular(values: np.ndarray) -> bool:
    """Whether the values recur from group to group, or are mostly evenly spaced."""
    gaps = np.diff(np.unique(values))
    recur = 4 * (len(gaps) + 1) <= 3 * len(values)
    return bool(recur or len(gaps) == 0 or np.median(gaps) < 1.1 * gaps.min() or is_even_grid(values))


def read_counts(table: Table, name: str, is_guess: bool) -> np.ndarray:
    """Whole numbers as floats, which are NaN where a count is missing."""
    values = numbers(table, name, may_be_infinite=True)
    with np.errstate(invalid="ignore"):
        is_fractional = np.abs(values - np.rint(values)) > 1e-6  # 0.07 * 100 is 7.000000000000001
    faults = (
        (values < 0, "negative", "Correct the cell"),
        (values > COUNT, f"infinite or above {COUNT:g}", "Correct the cell"),
        (is_fractional, "not whole", "Multiply a normalised histogram by the number of particles, and round it"),
    )
    for wrong, what, remedy in faults:
        if wrong.any():
            first = int(np.argmax(wrong))
            alternative = " If the column is a coordinate, name it in --columns." if is_guess else ""
            raise InputError(
                f"{table.place(first, name)}: the count {quoted(float(values[first]))} is {what} "
                f"({counted(int(wrong.sum()), 'such row')} in all). {remedy}.{alternative}"
            )
    return np.rint(values)
