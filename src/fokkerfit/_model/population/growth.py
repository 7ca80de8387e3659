"""`--growth`: births less deaths, for each particle and unit of time."""

import numpy as np

from ..._formula import Tree
from ..arrays import Array
from ..blocks import Block, Prior
from ..drifts.neural import Network
from ..features import Feature
from ..formula import evaluate
from ..records import record, saved, static
from ..scaling import Place, Scaling


class Growth(Block):
    """A rate g(z, s), which adds the term g p to the equation of the density p."""

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset({Feature.GROWTH})

    def rate(self, coefficients: Array, place: Place) -> Array:
        """Return the rate for one particle, in scaled time."""
        raise NotImplementedError


@saved("population/growth-formula", "formulas")
@record
class FormulaGrowth(Growth):
    formulas: tuple[Tree, ...] = static()

    def formula_sizes(self, scaling: Scaling) -> np.ndarray:
        return np.array([1 / scaling.duration])

    def rate(self, coefficients: Array, place: Place) -> Array:
        return evaluate(self.formulas[0], place.values()) * place.scaling.duration


@saved("population/growth-network", "network")
@record
class NeuralGrowth(Growth):
    """A network of the coordinates that were measured."""

    network: Network

    @property
    def size(self) -> int:
        return self.network.size

    @property
    def prior(self) -> Prior:
        return self.network.prior

    def rate(self, coefficients: Array, place: Place) -> Array:
        return self.network.level(coefficients, place.z[: len(self.network.low)])


@saved("population/growth-learned", "network weights scaling")
@record
class LearnedGrowth(Growth):
    """A fitted network as a known growth: it keeps its weights, and the units in which it was fitted."""

    network: Network
    weights: np.ndarray
    scaling: Scaling

    def rate(self, coefficients: Array, place: Place) -> Array:
        z = self.scaling.to_z(place.scaling.to_x(place.z))[: len(self.network.low)]
        return self.network.level(self.weights, z) * place.scaling.duration / self.scaling.duration

    def __repr__(self) -> str:
        return "<fitted network>"
