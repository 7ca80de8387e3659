"""Values at the ends of a detector's range, or piled up at a column's extremes."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._messages import Message, code_of
from .particles import Particles
from .patterns import sampled
from .snapshots import Snapshots
from .transforms import Transform
from .wording import listed, quoted

_OPEN = (-np.inf, np.inf)
_SHOWN = 6
_PILES = "piles_without_limits"  # the code of the warning that asks for --saturate


class Saturation(NamedTuple):
    """Ranges are by state column, on the scale after the transform."""

    limits: dict[str, tuple[float, float]]  # that the files state
    piles: dict[str, tuple[float, float]]  # that only the values suggest
    notes: list[str]
    warnings: list[str]


def warnings_given(data: Snapshots, saturated: Collection[str]) -> tuple[str, ...]:
    """Return the data's warnings, less the one that asks for --saturate if these columns include all the piles."""
    if not set(data._recording.piles) <= set(saturated):
        return data.warnings
    return tuple(text for text in data.warnings if code_of(text) != _PILES)


def find_saturation(
    parts: Sequence[Particles], chosen: Sequence[np.ndarray | slice], transforms: Mapping[str, Transform]
) -> Saturation:
    """Find the limits at which each part's `chosen` rows pile up, as they were before any compensation or formula."""
    saturation = Saturation({}, {}, [], [])
    shares: dict[str, str] = {}
    others = []  # columns whose limits the model cannot take, since they are compensated, derived or blurred
    for name in parts[0].recorded:
        pieces = [(part, rows) for part, rows in zip(parts, chosen, strict=True) if name in part.recorded]
        pieces = [(part, rows) for part, rows in pieces if len(part.codes[rows])]
        share, ends, is_stated = _examine(name, pieces) if pieces else (0.0, _OPEN, False)
        if not share:
            continue
        shares[name] = f"{name} ({100 * share:.3g}%)"
        if ends == _OPEN or not all(_is_as_recorded(part, name) for part, _ in pieces):
            others.append(shares[name])
            continue
        forward = transforms.get(name, Transform()).forward
        low, high = (float(forward(np.array([end]))[0]) if np.isfinite(end) else end for end in ends)
        (saturation.limits if is_stated else saturation.piles)[name] = (low, high)
        if is_stated:
            shown = " and ".join(f"{end:.7g}" for end in ends if np.isfinite(end))
            saturation.notes.append(
                f"{100 * share:.3g}% of {quoted(name)} is at the end of the detector's range ({shown}). "
                "That saturation is taken into the model."
            )
    if saturation.piles:
        flags = [f"--saturate {_range(name, ends)}" for name, ends in list(saturation.piles.items())[:_SHOWN]]
        remedy = f"If a detector clipped them, say {' and '.join(flags)} for the fit."
        saturation.warnings.append(Message(_PILES, _warning([shares[name] for name in saturation.piles], remedy)))
    if others:
        saturation.warnings.append(_warning(others, "--where can leave them out."))
    return saturation


def _warning(columns: list[str], remedy: str) -> str:
    return (
        f"Values look saturated, at the very end of their range, in {listed(columns, _SHOWN)}. "
        f"A fit takes them at face value. {remedy}"
    )


def _range(name: str, ends: tuple[float, float]) -> str:
    """Spell a value for --saturate with every digit, so that the rows are at the limit and not beside it."""
    text = f"{name}=" + ",".join(repr(end).removesuffix(".0") if np.isfinite(end) else "" for end in ends)
    return f"'{text}'" if " " in text else text


def _is_as_recorded(part: Particles, name: str) -> bool:
    old = part.recorded[name][0]
    return part.state.get(name) == old and old not in part.table.recorded


def _examine(
    name: str, pieces: Sequence[tuple[Particles, np.ndarray | slice]]
) -> tuple[float, tuple[float, float], bool]:
    """Return the share of particles that look saturated, the extremes where they sit, and whether files state those.

    Rows look saturated if several reach a file's stated range, or if they pile up at an extreme of the values.
    """
    columns = [part.recorded[name][1][rows] for part, rows in pieces]
    counts = [None if part.counts is None else part.counts[rows] for part, rows in pieces]
    ranges = [part.table.ranges.get(part.recorded[name][0], _OPEN) for part, _ in pieces]
    values = np.concatenate(columns)
    weights = None if counts[0] is None else np.concatenate([piece for piece in counts if piece is not None])
    extremes, piles = (float(values.min()), float(values.max())), _piles(values, weights)
    ends, total, is_stated = list(_OPEN), 0.0, len(set(ranges)) == 1
    for (part, rows), column, particles, limits in zip(pieces, columns, counts, ranges, strict=True):
        for side, (end, limit) in enumerate(zip(extremes, limits, strict=True)):
            beyond = column >= limit if side else column <= limit
            # Some writers state the maximum as the range, and some a range that has nothing to do with the values.
            is_range_wrong = side and beyond.any() and np.median(column[beyond]) > 2 * limit
            if np.count_nonzero(beyond) > 1 and not is_range_wrong:
                total += np.count_nonzero(beyond)
                is_pile = end in piles or bool((column[beyond] == end).all())
                ends[side], is_stated = end if is_pile else ends[side], is_stated and is_pile
            elif end in piles:
                codes, hit = part.codes[rows], column == end
                hits = np.bincount(codes[hit], None if particles is None else particles[hit], len(part.times))
                # A start from one point is no saturation.
                if count := hits[np.bincount(codes[~hit], minlength=len(part.times)) > 0].sum():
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
