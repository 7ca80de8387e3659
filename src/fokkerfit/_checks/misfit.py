"""How large a misfit is, and where it lies, from rows that the fitted model would record."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._forward.distances import MEAN_KS, largest_gap
from .._forward.recorded import RecordedDensity
from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .._model.clouds import spread
from .._model.measurement.apply import true_times

_NUMBERS = 100_000  # that are drawn from the model for one snapshot
_FEWEST_DRAWN = 10_000
_MOST_SNAPSHOTS = 16  # whose diagonals are tried
_MOST_PAIRS = 3  # of columns, likewise: those whose correlation the model misses most


class Gap(NamedTuple):
    """The Kolmogorov–Smirnov distance of one snapshot from the model, along one direction."""

    distance: float
    expected: float  # from sampling noise alone
    snapshot: int
    along: str  # finishes the phrase "a distance of 0.05 ..."

    @property
    def excess(self) -> float:
        return self.distance - self.expected


def just_before(problem: Problem) -> np.ndarray:
    """Return times just before the snapshots', so that a distribution which restarts from rows must predict them."""
    times = problem.data.times
    return times - 1e-5 * np.diff(times, prepend=0 if problem.initial is not None else times[0])


def place_of(problem: Problem, estimate: Estimate, snapshot: int, axis: int) -> str:
    """Say at which value of a column a snapshot is furthest from the model."""
    (model,) = _recorded(problem, estimate, np.array([snapshot]))
    place, of_data, of_model = largest_gap(_rows(problem, snapshot)[:, axis], model[:, axis])
    column = problem.equation.columns[axis]
    return f"{of_data:.1%} of its rows have {column} ≤ {place:.3g}, and the model expects {of_model:.1%}"


def worst_diagonal(problem: Problem, estimate: Estimate) -> Gap:
    """Find the largest gap along the sum or the difference of two columns, where a wrong dependence shows."""
    count, columns, gaps = len(problem.data.times), problem.equation.columns, []
    snapshots = np.unique(np.linspace(count - 1, 0, min(count, _MOST_SNAPSHOTS)).round().astype(int))
    for snapshot, model in zip(snapshots.tolist(), _recorded(problem, estimate, snapshots), strict=True):
        rows = _rows(problem, snapshot)
        rows, model = (own / spread(rows).clip(1e-300) for own in (rows, model))
        missed = np.nan_to_num(np.abs(np.corrcoef(rows.T) - np.corrcoef(model.T)))
        expected = MEAN_KS * np.sqrt(1 / len(rows) + 1 / len(model))
        for i, j in sorted(combinations(range(rows.shape[1]), 2), key=lambda pair: -missed[pair])[:_MOST_PAIRS]:
            for sign in (1, -1):
                _, of_data, of_model = largest_gap(*(own[:, i] + sign * own[:, j] for own in (rows, model)))
                along = f"along a diagonal of {columns[i]} and {columns[j]}"
                gaps.append(Gap(abs(of_data - of_model), expected, snapshot, along))
    return max(gaps, key=lambda gap: gap.excess)


def _rows(problem: Problem, snapshot: int) -> np.ndarray:
    return problem.equation.seen_scaling.to_x(problem.data.sample[snapshot])


def _recorded(problem: Problem, estimate: Estimate, snapshots: np.ndarray) -> list[np.ndarray]:
    """Draw what the model would record at some snapshots, in the user's units."""
    equation, best, rng = problem.equation, estimate.coefficients, problem.rng("misfit")
    times = problem.data.times[snapshots]
    first, *later = true_times(equation, best, np.append(0, times))
    moments = just_before(problem)[snapshots] if estimate.law.restarts else (later - first).clip(0)
    distinct, position = np.unique(moments, return_inverse=True)
    densities, count = estimate.law.at(equation, best, distinct), max(_NUMBERS // equation.seen, _FEWEST_DRAWN)
    drawn = (
        RecordedDensity(equation, best, densities[index], time).rows(count, rng)
        for index, time in zip(position, times, strict=True)
    )
    return [rows[np.isfinite(rows).all(axis=1)] for rows in drawn]
