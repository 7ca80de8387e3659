"""What the optimiser is given for a cohort: the misfit of all its paths, with derivatives from some fresh ones."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...coordinates import Coordinates
from ...optimiser import Evaluation
from ..linear import Expansion, Jacobian, half_square
from ..settings import SETTINGS
from ..simulator import power_of_two
from ..weights import Weights
from .moments import Cohort, Recorded
from .slopes import coefficient_slopes, tilt_slopes


@dataclass(frozen=True)
class Matched(Evaluation):
    recorded: list[Recorded]
    residual: np.ndarray  # the simulated less the observed moments


@dataclass(frozen=True)
class Matching:
    """A function of one vector: the equation's position, and then the tilts of the initial distribution."""

    cohort: Cohort
    coordinates: Coordinates
    weights: Weights | None = None
    work: float = SETTINGS.first_slope_work  # for one set of derivatives
    centre: np.ndarray | float = 0.0  # of the tilts' prior, from which the position counts them

    def split(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients and the tilts."""
        own, tilts = np.split(position, [self.coordinates.size])
        return self.coordinates.coefficients(own), self.centre + tilts

    def matched(self, position: np.ndarray, recorded: list[Recorded], residual: np.ndarray) -> Matched:
        white = self.weights.whiten(residual) if self.weights else residual
        return Matched(position, half_square(white), recorded, residual)

    def evaluate(self, position: np.ndarray) -> Matched:
        recorded = self.cohort.run(*self.split(position))
        if recorded is None:
            return Matched(position, np.inf, [], np.full(self.cohort.observed.shape, np.nan))
        return self.matched(position, recorded, self.cohort.means(recorded) - self.cohort.observed)

    def expand(self, at: Matched) -> Expansion:
        if self.weights is None or not at.recorded:
            raise FloatingPointError
        cohort, (coefficients, tilts) = self.cohort, self.split(at.position)
        affordable = self.work / (2 * (cohort.steps + 1).sum() * cohort.simulator.slope_cost)
        pairs = power_of_two(affordable, SETTINGS.first_pairs[0], max(cohort.pairs, SETTINGS.most_pairs))
        of_coefficients = coefficient_slopes(cohort, coefficients, tilts, self.coordinates.basis, pairs)
        of_tilts = tilt_slopes(cohort, at.recorded, tilts, self.weights)
        halves, identity = np.concatenate([of_coefficients, of_tilts], axis=-1), sparse.eye(len(at.position))
        return Jacobian(halves, self.weights, sparse.csr_array(identity)).expansion(self.weights.whiten(at.residual))
