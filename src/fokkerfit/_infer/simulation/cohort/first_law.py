"""The distribution from which the cohort starts: a guess at the first snapshot's true states, whose weights are fitted.

The guess carries the law's shape, whatever it is. The weights tilt along every feature that the fit matches, so they
mend the guess, and bring the first snapshot's counting error into the intervals.
"""

from dataclasses import dataclass

import numpy as np

from ...optimiser import Constraints
from ...problem import Problem
from ..features import Basis, Features

# The prior's deviation for a tilt along a feature of variance 1. It only holds what the instrument hides.
_PLAIN_TILT, _FINE_TILT, _JOINT_TILT = 0.5, 0.2, 0.05  # up to degree 2; and above, on one axis and on several
_COUNTING = 3.0  # and it is at least so many counting errors
_KNOWN_ROWS = 32_768


@dataclass(frozen=True)
class FirstLaw:
    rows: np.ndarray  # shuffled, so that leading rows are a sample
    features: np.ndarray  # (tilts, rows); there are none if the distribution is known
    constraints: Constraints

    @staticmethod
    def of(problem: Problem, features: Features, dtype: np.dtype, guess: np.ndarray) -> "FirstLaw":
        """`guess` has the measured coordinates."""
        rng = problem.rng("first law")
        if problem.initial is not None:
            least = _KNOWN_ROWS if problem.equation.population.is_plain else _KNOWN_ROWS // 4
            rows = problem.initial.draw(max(least, 4 * int(problem.data.counts.max().clip(max=50_000))), rng)
            nothing = Constraints.unbounded(np.zeros(0, int), np.zeros(0))
            return FirstLaw(rows.astype(dtype), np.zeros((0, len(rows)), np.float32), nothing)
        rows = rng.permutation(guess).clip(-1e5, 1e5)
        values = features.values(
            Basis.over(rows, features.degree, problem.equation.bounds), np.ascontiguousarray(rows.T, np.float32)
        )[0]
        is_joint = np.arange(len(values)) >= features.dimension * features.degree
        deviations = np.where(features.degrees <= 2, _PLAIN_TILT, np.where(is_joint, _JOINT_TILT, _FINE_TILT))
        deviations = np.maximum(deviations, _COUNTING / np.sqrt(len(rows)))
        priors = Constraints.unbounded(np.full(len(values), -1), deviations**-2.0)
        return FirstLaw(rows.astype(dtype), values - values.mean(axis=1, keepdims=True), priors)

    def weights(self, tilts: np.ndarray) -> np.ndarray:
        """Positive, yet only linear in a large tilt, so that no far row takes all the weight."""
        return np.exp(np.arcsinh(tilts @ self.features))

    def log_slopes(self, tilts: np.ndarray) -> np.ndarray:
        """The derivatives of the weights' logarithms: (rows, tilts)."""
        return (self.features / np.hypot(1, tilts @ self.features)).T.astype(np.float32)

    def drawn(self, tilts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """As many rows of equal weight, by systematic resampling."""
        shares = np.cumsum(self.weights(tilts))
        return self.rows[np.searchsorted(shares, (np.arange(len(shares)) + rng.random()) * shares[-1] / len(shares))]
