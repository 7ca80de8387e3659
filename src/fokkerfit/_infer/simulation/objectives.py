"""What the optimiser is given: the misfit of a small sample."""

from dataclasses import dataclass

import numpy as np

from ..coordinates import Coordinates
from ..optimiser import Evaluation, Quadratic
from .linear import Linear, slot_map
from .moments import Moments
from .weights import Weights


@dataclass(frozen=True)
class _Matched(Evaluation):
    white: np.ndarray


@dataclass(frozen=True)
class Matching:
    """Half the squared distance of a sample's simulated moments from a target, with its exact gradient."""

    sample: Moments
    target: np.ndarray
    weights: Weights
    coordinates: Coordinates

    def evaluate(self, position: np.ndarray) -> _Matched:
        white = self.weights.whiten(self.sample.simulated(self.coordinates.coefficients(position)) - self.target)
        return _Matched(position, float(np.nan_to_num(np.square(white).sum() / 2, nan=np.inf)), white)

    def expand(self, at: _Matched) -> Quadratic:
        slopes = self.sample.slopes(self.coordinates.coefficients(at.position))
        linear = Linear(slopes, self.weights, slot_map(self.sample.simulator.slots, self.coordinates))
        return Quadratic(at.value, linear.scores(at.white[..., None])[:, 0], linear.information)
