"""Values at the ends of a detector's range, or piled up at a column's extremes."""

from collections.abc import Collection

import numpy as np

from .._messages import Message, code_of
from .course import Course, joined
from .particles import Particles
from .patterns import sampled
from .snapshots import Snapshots
from .transforms import Transform
from .wording import listed, quoted

Ranges = dict[str, tuple[float, float]]  # by state column, on the scale after the transform

_OPEN = (-np.inf, np.inf)
_SHOWN = 6
_PILES = "piles_without_limits"  # the code of the warning that asks for --saturate


def warnings_given(data: Snapshots, saturated: Collection[str]) -> tuple[str, ...]:
    """Return the data's warnings, less the one that asks for --saturate if these columns include all the piles."""
    if not set(data._recording.piles) <= set(saturated):
        return data.warnings
    return tuple(text for text in data.warnings if code_of(text) != _PILES)


def find_saturation(course: Course) -> tuple[Ranges, Ranges]:
    """Return the limits at which rows pile up: those that the files state, and those that only the values suggest."""
    limits, piles, shares = {}, {}, {}
    others = []  # columns whose limits the model cannot take, since they are compensated, derived or blurred
    channels = [(part, part.channels) for part in course.parts]
    for name in channels[0][1]:
        sources = [(part, columns[name]) for part, columns in channels if name in columns]
        share, ends, is_stated = _examine(sources)
        if not share:
            continue
        shares[name] = f"{name} ({100 * share:.3g}%)"
        if ends == _OPEN or any(part.state.get(name) != old or old in part.table.recorded for part, old in sources):
            others.append(shares[name])
            continue
        forward = course.transforms.get(name, Transform()).forward
        low, high = (float(forward(np.array([end]))[0]) if np.isfinite(end) else end for end in ends)
        (limits if is_stated else piles)[name] = (low, high)
        if is_stated:
            shown = " and ".join(f"{end:.7g}" for end in ends if np.isfinite(end))
            course.notes.append(
                f"{100 * share:.3g}% of {quoted(name)} is at the end of the detector's range ({shown}). "
                "That saturation is taken into the model."
            )
    if piles:
        flags = " and ".join(f"--saturate {_range(name, ends)}" for name, ends in list(piles.items())[:_SHOWN])
        remedy = f"If a detector clipped them, say {flags} for the fit."
        course.warnings.append(Message(_PILES, _warning([shares[name] for name in piles], remedy)))
    if others:
        course.warnings.append(_warning(others, "--where can leave them out."))
    return limits, piles


def _warning(columns: list[str], remedy: str) -> str:
    return (
        f"Values look saturated, at the very end of their range, in {listed(columns, _SHOWN)}. "
        f"A fit takes them at face value. {remedy}"
    )


def _range(name: str, ends: tuple[float, float]) -> str:
    """Spell a value for --saturate with every digit, so that the rows are at the limit and not beside it."""
    text = f"{name}=" + ",".join(repr(end).removesuffix(".0") if np.isfinite(end) else "" for end in ends)
    return f"'{text}'" if " " in text else text


def _examine(sources: list[tuple[Particles, str]]) -> tuple[float, tuple[float, float], bool]:
    """Return the share of particles that look saturated, the extremes where they sit, and whether files state those.

    `sources` names one channel in each table, which is judged as it was before any compensation. Rows look saturated
    if several reach a file's stated range, or if they pile up at an extreme of the values.
    """
    columns = [(part.table.columns | part.table.recorded)[name] for part, name in sources]
    ranges = [part.table.ranges.get(name, _OPEN) for part, name in sources]
    values = joined(columns)
    weights = joined(part.table.counts for part, _ in sources) if sources[0][0].table.count_column else None
    extremes, piles = (float(values.min()), float(values.max())), _piles(values, weights)
    ends, total, is_stated = list(_OPEN), 0.0, len(set(ranges)) == 1
    for (part, _), column, limits in zip(sources, columns, ranges, strict=True):
        for side, (end, limit) in enumerate(zip(extremes, limits, strict=True)):
            beyond = column >= limit if side else column <= limit
            # Some writers state the maximum as the range, and some a range that has nothing to do with the values.
            is_range_wrong = side and beyond.any() and np.median(column[beyond]) > 2 * limit
            if np.count_nonzero(beyond) > 1 and not is_range_wrong:
                total += np.count_nonzero(beyond)
                is_pile = end in piles or bool((column[beyond] == end).all())
                ends[side], is_stated = end if is_pile else ends[side], is_stated and is_pile
            elif end in piles:
                # A start from one point is no saturation, so a snapshot counts only if it has other values too.
                is_piled = (column == end) & np.isin(part.snapshot, part.snapshot[column != end], kind="table")
                if count := is_piled.sum() if part.table.counts is None else part.table.counts[is_piled].sum():
                    total, ends[side] = total + count, end
                    is_stated &= abs(end - limit) <= 1e-3 * abs(end)  # some instruments stop just short of the range
    return float(total / (len(values) if weights is None else weights.sum())), (ends[0], ends[1]), is_stated


def _piles(values: np.ndarray, counts: np.ndarray | None) -> list[float]:
    """Return those extremes that occur far more often than any value between them."""
    sample = sampled(values) if counts is None else values
    distinct, codes = np.unique(sample, return_inverse=True)
    sizes = np.bincount(codes, counts)
    if len(sizes) < 32:
        return []
    least = max(5, 5 * sizes[1:-1].max(), 0.002 * sizes.sum())
    return [end for i, end in ((0, values.min()), (-1, values.max())) if distinct[i] == end and sizes[i] >= least]
