"""Filters on the state. A bound on one column is a window, which the model takes in; any other biases the fit."""

import functools
from dataclasses import dataclass

import numpy as np

from .._formula import Name, Tree, names
from .course import Course
from .filters import Filter, Gate, Match
from .lattice import lattice_of
from .numbers import is_censored, loose_numbers
from .selection import involved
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


def implied_windows(course: Course) -> dict[str, tuple[float, float]]:
    """Return the window that the gates have cut from each state column, and warn of any other test of the state.

    A test counts only if it dropped rows near the kept ones, so `x > -999` implies nothing.
    """

    @functools.cache
    def kept(name: str) -> _Kept:
        values = course.points[:, course.names.index(name)]
        return _Kept(values, _median(values, course.counts), course.transforms.get(name, Transform()))

    bounds: dict[tuple[str, float, bool, bool], None] = {}
    for part in course.parts:
        selection, formulas = part.selection, part.formulas
        for i, test in enumerate(selection.filters):
            tested = involved(test, formulas)
            if not tested and part.table.count_column not in test.columns():
                continue
            taken = (selection.fate == i) & (part.snapshot_before >= 0) & (selection.weights > 0)
            if not taken.any():
                continue
            cells = {name: loose_numbers(selection.before, name)[taken] for name in test.columns()}
            lost = {name: formulas[name].evaluate(cells) for name in tested}
            for name in tested:
                if bound := _bound(test, formulas[name], part.table.columns[part.state[name]], lost[name]):
                    bounds |= {} if np.isnan(lost[name]).all() else {(name, *bound): None}
                    break
            else:
                is_censoring = isinstance(test, Match) and any(map(is_censored, test.values))
                if is_censoring or np.all([kept(name).is_near(lost[name]) for name in tested], axis=0).any():
                    shown = tested or course.names
                    course.warnings.append(
                        f"{quoted(test.text)} chooses rows by their state ({listed(shown)}) in a way that the fit "
                        "cannot allow for, so the fit is biased. Leave the test out, or compare the column itself "
                        f"with limits, as in --where {quoted(f'LOW < {shown[0]} < HIGH')}."
                    )
    windows: dict[str, tuple[float, float]] = {}
    for name, limit, is_lower, is_strict in bounds:
        if (end := _end(kept(name), limit, is_lower, is_strict)) is not None:
            low, high = windows.get(name, (-np.inf, np.inf))
            windows[name] = (max(low, end), high) if is_lower else (low, min(high, end))
    for name, (low, high) in windows.items():
        scale = " after the transform" if name in course.transforms else ""
        course.notes.append(
            f"The gate on {quoted(name)} is taken into the model, as the window from {low:.6g} to {high:.6g}{scale}."
        )
    return windows


def _median(values: np.ndarray, counts: np.ndarray | None) -> float:
    if counts is None:
        return float(np.median(values))
    order = np.argsort(values)
    below = np.cumsum(counts[order], dtype=np.float64)
    return float(np.mean([values[order[np.searchsorted(below, below[-1] / 2, side)]] for side in ("left", "right")]))


def _bound(test: Filter, formula: Tree, kept: np.ndarray, lost: np.ndarray) -> tuple[float, bool, bool] | None:
    """The limit that the test sets a state column before its transform, whether it is the lower, and whether strict."""
    if not isinstance(test, Gate) or len(test.alternatives) > 1 or len(test.alternatives[0]) > 1:
        return None
    side, sign, constant = test.alternatives[0][0]
    if names(constant):  # turn 2 < x into x > 2
        side, sign, constant = constant, sign.translate(str.maketrans("<>", "><")), side
    if names(constant):
        return None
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
