"""What the optimiser is given where runs restart: the misfit of a small sample of the paths."""

from dataclasses import dataclass

import numpy as np

from ...coordinates import Coordinates
from ...engine.rounds import Round
from ...optimiser import Evaluation
from ..linear import Expansion, Jacobian, half_square, slot_map
from ..simulator import power_of_two
from ..weights import Weights
from .moments import Moments


@dataclass(frozen=True)
class Matched(Evaluation):
    white: np.ndarray


@dataclass(frozen=True)
class Matching:
    """Half the squared distance of a sample's simulated moments from a target, with its exact gradient."""

    sample: Moments
    target: np.ndarray
    weights: Weights
    coordinates: Coordinates

    def matched(self, position: np.ndarray, residual: np.ndarray) -> Matched:
        white = self.weights.whiten(residual)
        return Matched(position, half_square(white), white)

    def evaluate(self, position: np.ndarray) -> Matched:
        return self.matched(position, self.sample.simulated(self.coordinates.coefficients(position)) - self.target)

    def expand(self, at: Matched) -> Expansion:
        halves = self.sample.slopes(self.coordinates.coefficients(at.position))
        to_slots = slot_map(self.sample.simulator.slots, self.coordinates)
        return Jacobian(halves, self.weights, to_slots).expansion(at.white)


def round_of(steps: int, freedom: float, learning: int = 3) -> Round:
    """Return a round on a sample, whose own noise makes a closer approach pointless."""
    return Round(steps, 0.3 + 0.15 * np.sqrt(freedom), learning, damping=1e-3)


def affordable_pairs(moments: Moments, work: float, least: int, most: int) -> int:
    """Return the pairs of paths whose derivatives take about this many nanoseconds."""
    return power_of_two(work / (2 * (moments.steps + 1).sum() * moments.simulator.slope_cost), least, most)
