"""The particles of all tables as one time course, on one axis of time."""

from collections.abc import Iterable

import numpy as np

from .._errors import InputError
from .limits import LARGEST, PARTICLES, SNAPSHOTS
from .options import Options
from .particles import Losses, Particles
from .time_cells import stated_unit
from .times import Axis, on_one_axis
from .transforms import Transform
from .wording import listed, quoted


class Course:
    """The rows at the times that the options choose, table after table. Checks add to its notes and warnings."""

    def __init__(self, parts: list[Particles], losses: Losses, options: Options) -> None:
        self.options, self.losses, self.names = options, losses, list(parts[0].state)
        self.transforms: dict[str, Transform] = {}  # those that have been applied to `points`
        self.warnings: list[str] = []
        times, self.axis, self.notes = _number_times(parts, options)
        for part in parts:
            _align_columns(part, parts[0])

        # The tests of the time have waited for this axis.
        sizes = np.sum([np.bincount(part.snapshot, part.table.counts, len(times)) for part in parts], axis=0)
        if sizes.sum() > PARTICLES:
            raise InputError(f"The counts add up to more than {PARTICLES:g} particles. Check that they are counts.")
        is_wanted = np.ones(len(times), dtype=bool)
        for test in parts[0].time_filters:
            passing = test.passes_times(times, self.axis.unit)
            losses.particles[test.text] += int(sizes[is_wanted & ~passing].sum())
            is_wanted &= passing
        _check_times(sizes[is_wanted], parts[0])
        for part in parts if not is_wanted.all() else ():
            _renumber(part, np.where(is_wanted, np.cumsum(is_wanted) - 1, -1))

        self.times = times[is_wanted]
        self.parts = parts = [part for part in parts if len(part.snapshot)]
        self.snapshot = joined(part.snapshot for part in parts)
        self.counts = joined(part.table.counts for part in parts) if parts[0].table.count_column else None
        columns = [joined(part.table.columns[part.state[name]] for part in parts) for name in self.names]
        self.points = np.column_stack(columns)


def joined(arrays: Iterable[np.ndarray | None]) -> np.ndarray:
    """Put the tables' columns end to end. That of a single table is not copied."""
    pieces = [array for array in arrays if array is not None]
    return np.concatenate(pieces) if len(pieces) > 1 else pieces[0]


def _number_times(parts: list[Particles], options: Options) -> tuple[np.ndarray, Axis, list[str]]:
    """Return the sorted times of all parts, their axis and notes. Each part's snapshots become indices into them."""
    used = [np.flatnonzero(np.bincount(part.snapshot)) for part in parts]
    for part, codes in zip(parts, used, strict=True):
        if len(codes) > 100 * SNAPSHOTS:  # too many to be worth parsing
            _check_times(np.bincount(part.snapshot), part)
    units = {stated_unit(part.table, name) for part in parts if (name := part.table.time_column)} - {None}
    if len(units) > 1:
        raise InputError(f"The files state their times in different units, {listed(units)}. Use one.")
    cells = [part.times[code] for part, codes in zip(parts, used, strict=True) for code in codes]
    values, axis, notes = on_one_axis(cells, options.date_order)
    if max(map(abs, values)) > LARGEST:
        raise InputError("A time is too large to compute with. Correct it.")
    # 0.30000000000000004 and 0.3 are one snapshot.
    times, places = np.unique([(float(f"{v:.15g}") if v % 1 else v) + 0.0 for v in values], return_inverse=True)
    for part, codes in zip(parts, used, strict=True):
        lookup = np.full(len(part.times), -1)
        lookup[codes], places = places[: len(codes)], places[len(codes) :]
        _renumber(part, lookup)
    return times, axis._replace(unit=axis.unit or next(iter(units), None)), notes


def _renumber(part: Particles, lookup: np.ndarray) -> None:
    """Give snapshot i the index lookup[i], and drop its rows if that is -1."""
    lookup = np.append(lookup, -1)  # so that -1 stays -1
    part.snapshot, part.snapshot_before = lookup[part.snapshot], lookup[part.snapshot_before]
    part.keep(part.snapshot >= 0)


def _align_columns(part: Particles, first: Particles) -> None:
    """Give the part's state the names of the first part's, which may differ in their order and letter case."""
    if list(part.state) == list(first.state):
        return
    by_name = {name.casefold(): column for name, column in part.state.items()}
    if len(by_name) < len(part.state) or sorted(by_name) != sorted(map(str.casefold, first.state)):
        raise InputError(
            f"{part.table.origin} has the columns {listed(part.state)}, but {first.table.origin} has "
            f"{listed(first.state)}. Choose those that all share with --columns."
        )
    part.state = {name: by_name[name.casefold()] for name in first.state}


def _check_times(sizes: np.ndarray, first: Particles) -> None:
    """Refuse times that are no snapshots. `sizes` are the numbers of particles at each."""
    if len(sizes) == 0:
        raise InputError("No snapshot passes --where. Check the times with `fokkerfit inspect`.")
    if first.table.time_column is not None and len(sizes) > 1 and np.median(sizes) == 1:
        raise InputError(
            f"{first.table.origin}: most values of {quoted(first.table.time_column)} occur only once, as in a single "
            "trajectory or a running clock. A snapshot needs many particles at the same time: round the times, "
            "or choose another column with --time-column. If each row holds a snapshot's particles, say --layout wide."
        )
    if len(sizes) > SNAPSHOTS:
        raise InputError(f"There are {len(sizes):,} times; the limit is {SNAPSHOTS:,}. Keep fewer with --where.")
