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


def saturation(parts: Sequence[Particles]) -> list[str]:
    """Values at the ends of a detector's range, or piled up at a column's extremes, before any compensation."""
    total = sum(len(part.points) for part in parts)
    found = []
    for name in parts[0].recorded:
        owners = [part for part in parts if name in part.recorded]
        columns = [part.recorded[name][1] for part in owners]
        piles, count = _piles(np.concatenate(columns)), 0
        for column, part in zip(columns, owners, strict=True):
            low, high = part.table.ranges.get(part.recorded[name][0], (-np.inf, np.inf))
            beyond = int(np.count_nonzero((column <= low) | (column >= high)))
            count += beyond if beyond > 1 else 0  # some writers state the maximum as the range
            for end in (end for end in piles if low < end < high):  # a start from one point is no saturation
                hits = np.bincount(part.codes[column == end], minlength=len(part.times))
                count += int(hits[hits < np.bincount(part.codes, minlength=len(part.times))].sum())
        if count:
            found.append(f"{name} ({100 * count / total:.3g}%)")
    if not found:
        return []
    return [
        f"Values look saturated, at the very end of their range, in {listed(found, 6)}. "
        "A fit takes them at face value; --where can leave them out."
    ]


def _piles(values: np.ndarray) -> list[float]:
    """Those extremes that occur far more often than any value between them."""
    sample = values[:: len(values) // 5000 + 1]
    inner = np.unique(sample, return_counts=True)[1][1:-1]
    if len(inner) < 30:
        return []
    least = max(5, 5 * inner.max(), 0.002 * len(sample))
    return [end for end in (values.min(), values.max()) if np.count_nonzero(sample == end) >= least]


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
