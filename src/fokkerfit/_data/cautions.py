"""Signs that the data, though readable, breaks an assumption of the fit."""

from collections.abc import Sequence

import numpy as np

from .numbers import is_missing
from .options import Options
from .particles import Particles
from .table import distinct
from .wording import counted, listed, quoted


def saturation(parts: Sequence[Particles]) -> list[str]:
    """Values at the ends of a detector's range or, where that is not known, piled up at a column's extremes."""
    total = sum(len(part.points) for part in parts)
    found = []
    for name in parts[0].state:
        columns = [part.points[:, list(part.state).index(name)] for part in parts]
        ranges = [part.table.ranges.get(part.state[name]) for part in parts]
        if all(ranges):
            ends = [(c <= r[0]) | (c >= r[1]) for c, r in zip(columns, ranges, strict=True) if r]
            count = sum(n for end in ends if (n := int(end.sum())) > 1)  # some writers state the maximum as the range
        else:
            count = _piled_up(columns, parts)
        if count:
            found.append(f"{name} ({100 * count / total:.2g}%)")
    if not found:
        return []
    return [
        f"Values look saturated, at the very end of their range, in {listed(found, 6)}. "
        "A fit takes them at face value; --where can leave them out."
    ]


def _piled_up(columns: list[np.ndarray], parts: Sequence[Particles]) -> int:
    values = np.concatenate(columns)
    sample = values[:: len(values) // 5000 + 1]
    inner = np.unique(sample, return_counts=True)[1][1:-1]
    if len(inner) < 30:
        return 0
    count = 0
    for end in (values.min(), values.max()):
        if np.count_nonzero(sample == end) >= max(5, 5 * inner.max(), 0.002 * len(sample)):
            for column, part in zip(columns, parts, strict=True):  # a start from one point is no saturation
                hits = np.bincount(part.codes[column == end], minlength=len(part.times))
                count += int(hits[hits < np.bincount(part.codes, minlength=len(part.times))].sum())
    return count


def spillover(parts: Sequence[Particles]) -> list[str]:
    names = dict.fromkeys(old for part in parts for old in part.state.values() if old in part.table.spillover)
    if not names:
        return []
    return [f"The FCS spillover matrix was not applied to {listed(names)}. If it matters, export compensated data."]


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
