"""Histograms: tables in which each row stands for as many particles as one column says."""

from collections.abc import Sequence

import numpy as np

from .._errors import InputError
from .._formula import names
from .derived import Definitions
from .limits import COUNT
from .numbers import holds_numbers, loose_numbers, numbers
from .options import Options
from .roles import is_count, is_track
from .state_columns import sort_columns
from .table import Table, joint_codes
from .wording import counted, quoted

Reading = tuple[Table, str | None, Definitions]  # a table, its time column, and what --columns defines in it


def find_counts(readings: Sequence[Reading], options: Options) -> None:
    """Set each table's `count_column`. A guess must hold for them all."""
    if options.count_column is not None:
        for table, time, defined in readings:
            table.count_column = name = table.require(options.count_column, "--count-column")
            if name == time:
                raise InputError(f"{quoted(name)} is the time, so it cannot be the --count-column. Name another.")
            if name in _stated(table, options, defined):
                raise InputError(
                    f"{quoted(name)} is the --count-column, so it cannot be in the state. Take it out of --columns."
                )
        return
    found = [_candidate(table, time, defined, options) for table, time, defined in readings]
    if None in found:
        return
    verdicts = [_is_histogram(*reading, str(name), options) for reading, name in zip(readings, found, strict=True)]
    first, name = readings[0][0], quoted(found[0])
    if all(verdicts):
        for (table, *_), own in zip(readings, found, strict=True):
            table.count_column = own
        first.notes.append(
            f"Took {name} for the number of particles that each row stands for. If it is a coordinate, name it in "
            "--columns."
        )
    elif None not in verdicts:
        first.notes.append(
            f"Took each row for one particle, since the values beside {name} do not look like a histogram's. "
            f"If they are, say --count-column {name}."
        )


def _stated(table: Table, options: Options, defined: Definitions) -> list[str]:
    """The columns that --columns takes into the state."""
    plain = [name for entry in options.columns if (name := table.find(entry))]
    return list(dict.fromkeys([*plain, *(name for tree in defined.values() for name in names(tree))]))


def _candidate(table: Table, time: str | None, defined: Definitions, options: Options) -> str | None:
    if table.is_sample:
        return None
    taken = {time, *_stated(table, options, defined), *map(table.find, options.labels)}
    found = [name for name in table.state or table.columns if is_count(name)]
    return found[0] if len(found) == 1 and found[0] not in taken and holds_numbers(table.columns[found[0]]) else None


def _is_histogram(table: Table, time: str | None, defined: Definitions, count: str, options: Options) -> bool | None:
    """None if nothing is measured beside the count."""
    reserved = {count, *(name for label in options.labels if (name := table.find(label)))}
    measured = table.state or sort_columns(table, time, reserved, is_histogram=True).state
    measured = [name for name in measured if name != count]
    stated = [name for name in _stated(table, options, defined) if name in table.columns]
    if not measured and not stated:
        return None
    clock = [table.columns[time]] if time in table.columns else []
    others = [name for name in table.columns if name not in (time, count, *measured, *stated) and not is_track(name)]
    # A label divides the rows into groups. One that names each row would make any table a histogram.
    labels = [table.columns[name] for name in others]
    labels = [cells for cells in labels if 2 * (joint_codes([*clock, cells]).max() + 1) <= len(cells)]
    group = joint_codes([np.zeros(len(table.rows)), *clock, *labels])
    # --columns may take one margin of a joint histogram.
    choices = (stated, list(dict.fromkeys(stated + measured)))
    return any(_are_bins([loose_numbers(table, name) for name in state], group) for state in choices if state)


def _are_bins(columns: list[np.ndarray], group: np.ndarray) -> bool:
    """Each point occurs once in its group. So do continuous measurements, but they are neither in order nor regular."""
    whole = ~np.isnan(columns).any(axis=0)
    order = np.flatnonzero(whole)[np.argsort(group[whole], kind="stable")]
    columns, group = [column[order] for column in columns], group[order]
    if len(group) == 0 or joint_codes([group, *columns]).max() + 1 < len(group):
        return False
    with np.errstate(invalid="ignore"):
        steps = [np.diff(column)[np.diff(group) == 0] for column in columns]
        return any((own >= 0).all() or (own <= 0).all() for own in steps) or all(map(_is_regular, columns))


def _is_regular(values: np.ndarray) -> bool:
    """Whether the values recur from group to group, or are mostly evenly spaced."""
    gaps = np.diff(np.unique(values))
    return bool(4 * (len(gaps) + 1) <= 3 * len(values) or len(gaps) == 0 or np.median(gaps) < 1.1 * gaps.min())


def loose_counts(table: Table) -> np.ndarray | None:
    """For tallies before the filters, which may be there to drop a bad count. Such a row stands for nothing."""
    if table.count_column is None:
        return None
    values = loose_numbers(table, table.count_column)
    return np.where((values > 0) & (values <= COUNT), values, 0.0)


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
            raise InputError(
                f"{table.origin}, row {table.rows[first]}, column {quoted(name)}: the count "
                f"{quoted(float(values[first]))} is {what} ({counted(int(wrong.sum()), 'such row')} in all). {remedy}."
                + " If the column is a coordinate, name it in --columns."
                * is_guess
            )
    return np.rint(values)
