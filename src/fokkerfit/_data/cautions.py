"""Signs that the data, though readable, break an assumption of the fit. Each check yields its warnings."""

import re
from collections.abc import Iterator

import numpy as np

from .course import Course
from .dates import date, is_date
from .numbers import is_missing
from .roles import is_calendar, is_track
from .table import distinct, pairs_of
from .times import in_seconds, is_time_of_day, passes_midnight
from .wording import counted, listed, quoted

_CODE = re.compile(r"-9{2,}|9{3,}")  # for a missing value, as in -999
_LEAST_PAIRS = 100  # of rows with one identifier, to show that their values are unrelated
_FOLLOWED = 2000  # identifiers, which give enough pairs


def _spillover(course: Course) -> Iterator[str]:
    mixed = [name for part in course.parts for name in part.channels.values() if name in part.table.spillover]
    if names := dict.fromkeys(mixed):
        yield f"The FCS spillover matrix was not applied to {listed(names)}. If it matters, add --compensate."


def _voltages(course: Course) -> Iterator[str]:
    for name in course.parts[0].channels.values():
        volts = dict.fromkeys(part.table.voltages[name] for part in course.parts if name in part.table.voltages)
        if volts and max(volts) > 1.005 * min(volts):
            yield (
                f"The detector's voltage for {quoted(name)} differs between the files ({listed(volts, 4)}). The fit "
                "takes the change of scale for motion. Keep files with one setting, or calibrate the values with beads."
            )


def _midnight(course: Course) -> Iterator[str]:
    times = [time for part in course.parts for time in part.times if not is_missing(time)]
    if all(map(is_time_of_day, times)) and passes_midnight([in_seconds(time) or 0.0 for time in times]):
        yield f"The times of day from {quoted(times[0])} seem to pass midnight, but were read as one day. Add the date."


def _dates_out_of_order(course: Course) -> Iterator[str]:
    """Warn of a later date with an earlier time: the times may start again each day, as 900 and 1500 do."""
    for part in course.parts if course.axis.origin is None else ():
        for name in filter(is_calendar, part.table.columns.keys() & part.unused):
            cells, codes = distinct(part.table.columns[name])
            pairs = [(i, str(cells[j])) for i, j in pairs_of(part.snapshot, codes) if is_date(str(cells[j]))]
            readings = [[day.date() for _, text in pairs if (day := date(text, order))] for order in ("dmy", "mdy")]
            is_in_order = any(len(days) == len(pairs) and days == sorted(days) for days in readings)
            if len(dict(pairs)) == len(pairs) and not is_in_order:  # dates within one snapshot are pooled replicates
                yield (
                    f"The order of the times is not that of {quoted(name)}. "
                    "If they are times of day, write them as 09:00."
                )


def _missing_codes(course: Course) -> Iterator[str]:
    """Warn of a number such as -999 at an end of a column, farther from the other values than they span."""
    for name, values in zip(course.parts[0].state.values(), course.points.T, strict=True):
        for end in (values.min(), values.max()):
            others = values[values != end] if _CODE.fullmatch(f"{end:.15g}") else ()
            if len(others) > 1 and np.abs(others - end).min() > np.ptp(others):
                yield (
                    f"{quoted(name)} is {end:g} in {counted(len(values) - len(others), 'row')}, far from its other "
                    f"values. If that marks a missing value, leave it out with --where {quoted(f'{name} != {end:g}')}."
                )


def _recurring_tracks(course: Course) -> Iterator[str]:
    """Warn of an identifier that is found at several times."""
    parts, snapshot = course.parts, course.snapshot
    for name in filter(is_track, parts[0].table.columns):
        if not all(name in part.table.columns and name not in part.state.values() for part in parts):
            continue
        values, codes = distinct(np.concatenate([part.table.columns[name] for part in parts]))
        one_of_each = np.zeros(len(values), dtype=snapshot.dtype)
        one_of_each[codes] = snapshot
        recurring = [code for code in np.unique(codes[snapshot != one_of_each[codes]]) if not is_missing(values[code])]
        followed = np.isin(codes, recurring[:_FOLLOWED])
        if recurring and not _are_unrelated(course.points[followed], codes[followed], snapshot[followed]):
            yield (
                f"{quoted(name)} has {counted(len(recurring), 'value')} found at several times. If these are "
                "the same particles, the error bars may be wrong: they assume independent snapshots."
            )
            return


def _are_unrelated(points: np.ndarray, identifier: np.ndarray, snapshot: np.ndarray) -> bool:
    """Say whether an identifier's values at one time tell nothing of those at its next, as where cells are renumbered.

    With each snapshot standardised, the correlation of n unrelated pairs has the standard deviation 1/sqrt(n).
    """
    order = np.lexsort((snapshot, identifier))
    is_pair = (np.diff(identifier[order]) == 0) & (np.diff(snapshot[order]) != 0)
    earlier, later = order[:-1][is_pair], order[1:][is_pair]
    scores = np.zeros_like(points)
    for rows in (snapshot == index for index in np.unique(snapshot)):
        spread = points[rows].std(axis=0)
        scores[rows] = (points[rows] - points[rows].mean(axis=0)) / np.where(spread > 0, spread, 1)
    products = scores[earlier] * scores[later]
    limit = np.sqrt(2 * np.log(100 * points.shape[1]))  # chance exceeds it in some column under once in 400 tables
    return len(products) >= _LEAST_PAIRS and bool((np.abs(products.sum(axis=0)) < limit * len(products) ** 0.5).all())


CHECKS = (_dates_out_of_order, _spillover, _voltages, _recurring_tracks, _midnight, _missing_codes)
