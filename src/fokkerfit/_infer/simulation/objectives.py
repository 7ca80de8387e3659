"""What the optimiser is given: the misfit of a small sample, and a plain quadratic for the last steps."""

from dataclasses import dataclass

import numpy as np

from ..coordinates import Coordinates
from ..optimiser import Quadratic
from .linear import Linear, slot_map
from .moments import Moments
from .weights import Weights


class Matching:
    """Half the squared distance of a sample's simulated moments from a target, with its exact gradient."""

    def __init__(self, sample: Moments, target: np.ndarray, weights: Weights, coordinates: Coordinates) -> None:
        self._sample, self._target, self._weights, self._coordinates = sample, target, weights, coordinates
        self._to_slots = slot_map(sample.simulator.slots, coordinates)
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def _white(self, position: np.ndarray) -> np.ndarray:
        if self._last is None or not np.array_equal(self._last[0], position):
            simulated = self._sample.simulated(self._coordinates.coefficients(position))
            self._last = (position, self._weights.whiten(simulated - self._target))
        return self._last[1]

    def value(self, position: np.ndarray) -> float:
        return float(np.nan_to_num(np.square(self._white(position)).sum() / 2, nan=np.inf))

    def quadratic(self, position: np.ndarray) -> Quadratic:
        linear = Linear(self._sample.slopes(self._coordinates.coefficients(position)), self._weights, self._to_slots)
        return Quadratic(
            self.value(position), linear.scores(self._white(position)[..., None])[:, 0], linear.information
        )


@dataclass(frozen=True)
class Paraboloid:
    centre: np.ndarray
    gradient: np.ndarray
    matrix: np.ndarray

    def value(self, position: np.ndarray) -> float:
        return self.quadratic(position).value

    def quadratic(self, position: np.ndarray) -> Quadratic:
        move = position - self.centre
        bend = self.matrix @ move
        return Quadratic(float((self.gradient + bend / 2) @ move), self.gradient + bend, self.matrix)
