"""Signs that the data, though readable, breaks an assumption of the fit."""

from collections.abc import Sequence

import numpy as np

from .numbers import is_missing
from .options import Options
from .particles import Particles
from .table import distinct
from .times import in_seconds, is_time_of_day
from .wording import counted, listed, quoted

_HALF_DAY = 12 * 3600


def spillover(parts: Sequence[Particles]) -> list[str]:
    names = dict.fromkeys(old for part in parts for old, _ in part.recorded.values() if old in part.table.spillover)
    if not names:
        return []
    return [f"The FCS spillover matrix was not applied to {listed(names)}. If it matters, add --compensate."]


def midnight(parts: Sequence[Particles]) -> list[str]:
    """Times of day that rise, fall back once and rise again to less than the first."""
    times = [time for part in parts for time in part.times if not is_missing(time)]
    if len(times) < 2 or not all(map(is_time_of_day, times)):
        return []
    clock = list(dict.fromkeys(in_seconds(time) or 0.0 for time in times))
    steps = np.diff(clock)
    if np.count_nonzero(steps < 0) != 1 or clock[-1] > clock[0] or steps.min() > -_HALF_DAY:
        return []
    return [f"The times of day from {quoted(times[0])} seem to pass midnight, but were read as one day. Add the date."]


def recurring_tracks(parts: Sequence[Particles], snapshot: np.ndarray) -> list[str]:
    """`snapshot` is each particle's snapshot, over all parts."""
    for name in parts[0].tracks:
        if all(name in part.tracks for part in parts):
            columns = [part.tracks[name] for part in parts]
            is_mixed = len({column.dtype == object for column in columns}) > 1
            values, codes = distinct(np.concatenate(columns, dtype=object if is_mixed else None))
            some = np.zeros(len(values), dtype=snapshot.dtype)
            some[codes] = snapshot
            recurring = [code for code in np.unique(codes[snapshot != some[codes]]) if not is_missing(values[code])]
            if recurring:
                return [
                    f"{quoted(name)} has {counted(len(recurring), 'value')} found at several times. If these are "
                    "the same particles, the error bars may be wrong: they assume independent snapshots."
                ]
    return []


def pooled_files(parts: Sequence[Particles], times: Sequence[set[int]], options: Options) -> list[str]:
    """Files that share a time, and that no label will tell apart. `times` are each part's snapshots."""
    seen: dict[tuple[object, ...], str] = {}
    for part, own in zip(parts, times, strict=True):
        group = tuple(tuple(np.unique(part.labels[label])) for label in options.labels)
        for time in own:
            if (other := seen.setdefault((time, group), part.table.origin)) != part.table.origin:
                return [
                    f"Pooled files that share a time, such as {other} and {part.table.origin}. "
                    "If they are different conditions, choose with --where or split with --group."
                ]
    return []
