"""Signs that the data, though readable, break an assumption of the fit. Each function returns its warnings."""

import re
from collections.abc import Sequence

import numpy as np

from .numbers import is_missing, is_number
from .options import Options
from .particles import Particles
from .table import distinct
from .times import in_seconds, is_time_of_day, passes_midnight
from .wording import counted, listed, quoted

_CODE = re.compile(r"-9{2,}|9{3,}")  # for a missing value, as in -999
_LEAST_PAIRS = 100  # of rows with one identifier, to show that their values are unrelated
_FOLLOWED = 2000  # identifiers, which give enough pairs


def spillover(parts: Sequence[Particles]) -> list[str]:
    names = dict.fromkeys(old for part in parts for old, _ in part.recorded.values() if old in part.table.spillover)
    if not names:
        return []
    return [f"The FCS spillover matrix was not applied to {listed(names)}. If it matters, add --compensate."]


def voltages(parts: Sequence[Particles]) -> list[str]:
    """Warn if a detector of the state had different voltages in different FCS files."""
    settings: dict[str, dict[float, None]] = {}
    for part in parts:
        for channel, _ in part.recorded.values():
            if channel in part.table.voltages:
                settings.setdefault(channel, {})[part.table.voltages[channel]] = None
    return [
        f"The detector's voltage for {quoted(channel)} differs between the files ({listed(volts, 4)}). The fit takes "
        "the change of scale for motion. Keep files with one setting, or calibrate the values with beads."
        for channel, volts in settings.items()
        if max(volts) > 1.005 * min(volts)
    ]


def midnight(parts: Sequence[Particles]) -> list[str]:
    times = [time for part in parts for time in part.times if not is_missing(time)]
    if not all(map(is_time_of_day, times)) or not passes_midnight([in_seconds(time) or 0.0 for time in times]):
        return []
    return [f"The times of day from {quoted(times[0])} seem to pass midnight, but were read as one day. Add the date."]


def missing_codes(points: np.ndarray, names: Sequence[str]) -> list[str]:
    """Warn of a number such as -999 at an end of a column, farther from the other values than they span."""
    warnings = []
    for name, values in zip(names, points.T, strict=True):
        for end in (values.min(), values.max()):
            others = values[values != end] if _CODE.fullmatch(f"{end:.15g}") else ()
            if len(others) > 1 and np.abs(others - end).min() > np.ptp(others):
                warnings.append(
                    f"{quoted(name)} is {end:g} in {counted(len(values) - len(others), 'row')}, far from its other "
                    f"values. If that marks a missing value, leave it out with --where {quoted(f'{name} != {end:g}')}."
                )
    return warnings


def recurring_tracks(parts: Sequence[Particles], points: np.ndarray, snapshot: np.ndarray) -> list[str]:
    """Warn of an identifier that is found at several times. `snapshot` is each row's, over all parts."""
    for name in parts[0].tracks:
        if not all(name in part.tracks for part in parts):
            continue
        columns = [part.tracks[name] for part in parts]
        is_mixed = len({column.dtype == object for column in columns}) > 1
        values, codes = distinct(np.concatenate(columns, dtype=object if is_mixed else None))
        one_of_each = np.zeros(len(values), dtype=snapshot.dtype)
        one_of_each[codes] = snapshot
        recurring = [code for code in np.unique(codes[snapshot != one_of_each[codes]]) if not is_missing(values[code])]
        followed = np.isin(codes, recurring[:_FOLLOWED])
        if recurring and not _are_unrelated(points[followed], codes[followed], snapshot[followed]):
            return [
                f"{quoted(name)} has {counted(len(recurring), 'value')} found at several times. If these are "
                "the same particles, the error bars may be wrong: they assume independent snapshots."
            ]
    return []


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


def pooled_files(parts: Sequence[Particles], lookups: Sequence[np.ndarray], options: Options) -> list[str]:
    """Warn of files that share a time, and that no label will tell apart. `lookups` are each part's snapshots."""
    seen: dict[tuple[object, ...], str] = {}
    for part, lookup in zip(parts, lookups, strict=True):
        group = tuple(tuple(np.unique(part.labels[label])) for label in options.labels)
        for time in lookup[lookup >= 0].tolist():
            other = seen.setdefault((time, group), part.table.origin)
            if other != part.table.origin:
                return [
                    f"Pooled files that share a time, such as {other} and {part.table.origin}. "
                    "If they are different conditions, choose with --where or split with --group."
                ]
    return []


def changing_conditions(parts: Sequence[Particles], lookups: Sequence[np.ndarray], is_wanted: np.ndarray) -> list[str]:
    """Warn of one time course that is put together from different doses or treatments.

    The first snapshot is often the untreated one, so it may differ. A label that only names the time is no condition.
    """
    warnings = []
    for name in parts[0].conditions:
        pairs = {
            (lookup[code], label)
            for part, lookup in zip(parts, lookups, strict=True)
            for code, label in part.conditions.get(name, {}).items()
            if lookup[code] >= 0 and is_wanted[lookup[code]] and label
        }
        labels = [label for _, label in sorted(pairs)]
        is_pooled = len(dict(pairs)) < len(pairs)  # which has its own warning
        names_times = len(set(labels)) == len(labels) and not all(map(is_number, labels))
        if len(set(labels[1:])) > 1 and not is_pooled and not names_times:
            warnings.append(
                f"The snapshots differ in {quoted(name)} ({listed(dict.fromkeys(labels))}), but were read as one time "
                "course. Choose one with --where, or use --condition. To mean it, list them all in --where."
            )
    return warnings
