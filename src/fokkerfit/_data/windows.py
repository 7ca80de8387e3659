"""Filters on the state. A bound on one column is a window, which the model takes in; any other biases the fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._formula import Name, Tree, names
from .filters import Filter, Match
from .lattice import lattice_of
from .numbers import is_censored, loose_numbers
from .particles import Particles
from .selection import bound_of, involved
from .transforms import Transform
from .wording import listed, quoted

_COARSE = 1000  # steps across the values, beyond which half a step is immaterial
_ROUNDING = 0.03  # of a step, that printing may have moved a value


@dataclass(frozen=True)
class _Kept:
    """A state column's values after the filters, on the fitted scale."""

    values: np.ndarray
    median: float
    transform: Transform

    def fitted(self, values: np.ndarray | float) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.transform.forward(np.asarray(values, dtype=np.float64))

    def is_near(self, values: np.ndarray | float) -> np.ndarray:
        """Whether the kept rows reach at least halfway from their median to these. They do not to a code like -999."""
        halfway = (self.fitted(values) + self.median) / 2
        return (self.values.min() <= halfway) & (halfway <= self.values.max())


def implied_windows(
    parts: Sequence[Particles],
    origins: Sequence[np.ndarray],
    points: np.ndarray,
    counts: np.ndarray | None,
    transforms: Mapping[str, Transform],
) -> tuple[dict[str, tuple[float, float]], list[str], list[str]]:
    """Return the window that the gates have cut from each state column, with notes and warnings.

    `points` are the kept rows after their transforms. `origins` has, for each part, the snapshot of each row before
    the filters, or -1. A test counts only if it dropped rows near the kept ones, so `x > -999` implies nothing.
    """
    columns = list(parts[0].state)
    kept: dict[str, _Kept] = {}
    bounds: dict[tuple[str, float, bool, bool], None] = {}
    biased: dict[str, list[str]] = {}
    for part, origin in zip(parts, origins, strict=True):
        selection = part.selection
        for i, test in enumerate(selection.filters):
            tested = involved(test, part.formulas)
            if not tested and selection.before.count_column not in test.columns():
                continue
            taken = (selection.fate == i) & (origin >= 0) & (selection.weights > 0)
            if not taken.any():
                continue
            for name in set(tested) - set(kept):
                values = points[:, columns.index(name)]
                kept[name] = _Kept(values, _median(values, counts), transforms.get(name, Transform()))
            cells = {name: loose_numbers(selection.before, name)[taken] for name in test.columns()}
            lost = {name: part.formulas[name].evaluate(cells) for name in tested}
            for name in tested:
                values = part.points[:, list(part.state).index(name)]
                if (bound := _bound(test, part.formulas[name], values, lost[name])) is not None:
                    bounds |= {(name, *bound): None} if (~np.isnan(lost[name])).any() else {}
                    break
            else:
                is_censoring = isinstance(test, Match) and any(map(is_censored, test.values))
                if is_censoring or np.all([kept[name].is_near(lost[name]) for name in tested], axis=0).any():
                    biased[test.text] = tested or columns
    windows: dict[str, tuple[float, float]] = {}
    for name, limit, is_lower, is_strict in bounds:
        if (end := _end(kept[name], limit, is_lower, is_strict)) is not None:
            low, high = windows.get(name, (-np.inf, np.inf))
            windows[name] = (max(low, end), high) if is_lower else (low, min(high, end))
    notes = []
    for name, (low, high) in windows.items():
        scale = " after the transform" if name in transforms else ""
        notes.append(
            f"The gate on {quoted(name)} is taken into the model, as the window from {low:.6g} to {high:.6g}{scale}."
        )
    warnings = [
        f"{quoted(text)} chooses rows by their state ({listed(tested)}) in a way that the fit cannot allow for, so the "
        f"fit is biased. Leave the test out, or compare the column itself with limits, as in --where "
        f"{quoted(f'LOW < {tested[0]} < HIGH')}."
        for text, tested in biased.items()
    ]
    return windows, notes, warnings


def _median(values: np.ndarray, counts: np.ndarray | None) -> float:
    if counts is None:
        return float(np.median(values))
    order = np.argsort(values)
    below = np.cumsum(counts[order], dtype=np.float64)
    return float(np.mean([values[order[np.searchsorted(below, below[-1] / 2, side)]] for side in ("left", "right")]))


def _bound(test: Filter, formula: Tree, kept: np.ndarray, lost: np.ndarray) -> tuple[float, bool, bool] | None:
    """The limit that the test sets a state column before its transform, whether it is the lower, and whether strict."""
    if (comparison := bound_of(test)) is None:
        return None
    side, sign, constant = comparison
    limit = float(constant.evaluate({}))
    if side == formula:
        return limit, ">" in sign, "=" not in sign
    if not isinstance(side, Name) or names(formula) != (side.name,):
        return None
    # A gate on the source of a derived column is a bound if its image parts the kept rows from the others.
    limit, lost = float(formula.evaluate({side.name: np.float64(limit)})), lost[np.isfinite(lost)]
    if (kept >= limit).all() and (lost <= limit).all():
        return limit, True, "=" not in sign
    return (limit, False, "=" not in sign) if (kept <= limit).all() and (lost >= limit).all() else None


def _end(kept: _Kept, limit: float, is_lower: bool, is_strict: bool) -> float | None:
    """The window's end on the fitted scale, or None if the rows do not come near it."""
    if not np.isfinite(kept.fitted(limit)):
        return None
    raw = kept.transform.backward(kept.values)
    lattice, is_near = lattice_of(raw), bool(kept.is_near(limit))
    if lattice and np.ptp(raw) < _COARSE * lattice[0]:
        # On whole numbers, x > 0 and x >= 1 are one window, and an end at 0.5 leaves no doubt of what is inside.
        outermost, outward = (raw.min(), -lattice[0]) if is_lower else (raw.max(), lattice[0])
        steps = np.floor((limit - outermost) / outward + (-_ROUNDING if is_strict else _ROUNDING)).clip(0)
        between, is_near = outermost + (steps + 0.5) * outward, is_near or steps == 0
        limit = limit if abs(between - limit) < _ROUNDING * lattice[0] else between
    end = float(kept.fitted(limit))
    return end if is_near and np.isfinite(end) else None
