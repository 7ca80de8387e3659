"""The whole loss, as a function of one vector: the equation's position, then the network's weights."""

import numpy as np
from scipy.linalg.blas import ssyrk  # pyright: ignore[reportAttributeAccessIssue]

from ..coordinates import Coordinates
from ..matrices import solve_positive
from ..optimiser import Quadratic
from .mass import Mass
from .particle_loss import ParticleLoss
from .residual_loss import ResidualLoss
from .smoothness import Smoothness

# A change of the weights is out of reach if its curvature is below this share of the typical one. On a line the network
# is all but exact, and ignoring more would only let a flexible drift wander. For one dimension, and for more.
_OUT_OF_REACH = (1e-5, 1e-2)


class Loss:
    """`quadratic` expands it around a position. `value` and `bend` then serve the step from there.

    Part of the residual is the network's own error, and weaker noise or a slower drift would hide it. So within a step
    the equation moves the residual only in ways that the network could move it too, and nothing else can pull at it.
    """

    latest: Quadratic

    def __init__(
        self, coordinates: Coordinates, data: ParticleLoss, physics: ResidualLoss, extras: list[Smoothness | Mass]
    ) -> None:
        self.coordinates, self.data, self.physics, self.extras = coordinates, data, physics, extras
        self.count, self._least = coordinates.size, _OUT_OF_REACH[physics.equation.dimension > 1]

    def _residual(self, position: np.ndarray) -> np.ndarray:
        own, weights = np.split(position, [self.count])
        whole = self.physics.residual(weights, self.coordinates.coefficients(own))
        return whole - self._ignored @ (own - self._origin[: self.count])

    def _observed(self, weights: np.ndarray) -> np.ndarray:
        """What the data and the extra terms see of the network, scaled so that each costs half its squared change."""
        return np.concatenate([self._seen_by_data(weights), *(term.residual(weights) for term in self.extras)])

    def value(self, position: np.ndarray) -> float:
        weights = position[self.count :]
        extra = sum(np.sum(term.residual(weights) ** 2) / 2 for term in self.extras)
        return float(self.data.value(weights) + self.physics.value(self._residual(position)) + extra)

    def quadratic(self, position: np.ndarray) -> Quadratic:
        count, weights = self.count, position[self.count :]
        coefficients = self.coordinates.coefficients(position[:count])
        self._scale, jacobian = self.physics.root(weights, coefficients, self.coordinates.basis)
        upper = ssyrk(1.0, jacobian.T)
        within = _within_reach(jacobian[:, count:], upper[count:, count:], upper[:count, count:], self._least)
        self._origin, self._ignored = position, (jacobian[:, :count] - within) / self._scale[:, None].clip(1e-20)
        jacobian[:, :count] = within
        upper[:count] = np.triu(within.T @ jacobian)

        self._seen_by_data, fisher_root = self.data.fisher_root(weights)
        self._jacobians = jacobian, np.vstack([fisher_root, *(term.jacobian(weights) for term in self.extras)])
        self._before = residual, observed = self._residual(position), self._observed(weights)
        gradient = self._pulled_back(residual * self._scale, observed * (np.arange(len(observed)) >= len(fisher_root)))
        gradient[count:] += self.data.gradient(weights)
        upper[count:, count:] += ssyrk(1.0, self._jacobians[1].T)
        # A little more on the diagonal covers the rounding of float32.
        self.latest = Quadratic(self.value(position), gradient, _symmetric(upper, 4e-7))
        return self.latest

    def bend(self, trial: np.ndarray) -> np.ndarray:
        """The gradient of what the expansion missed on the way to `trial`."""
        move, (residual, observed) = (trial - self._origin).astype(np.float32), self._before
        missed = self._scale * (self._residual(trial) - residual) - self._jacobians[0] @ move
        most = 3 * self._scale * (1 + np.abs(residual))
        unforeseen = self._observed(trial[self.count :]) - observed - self._jacobians[1] @ move[self.count :]
        return self._pulled_back(missed.clip(-most, most), unforeseen)

    def _pulled_back(self, of_residual: np.ndarray, of_observed: np.ndarray) -> np.ndarray:
        gradient = (of_residual.astype(np.float32) @ self._jacobians[0]).astype(float)
        gradient[self.count :] += of_observed.astype(np.float32) @ self._jacobians[1]
        return gradient


def _symmetric(upper: np.ndarray, lift: float) -> np.ndarray:
    matrix = np.add(upper, upper.T, dtype=float)
    matrix.flat[:: len(matrix) + 1] *= (1 + lift) / 2
    return matrix


def _within_reach(by_weights: np.ndarray, upper: np.ndarray, cross: np.ndarray, least: float) -> np.ndarray:
    """The equation's columns of the Jacobian, projected on those of the weights, from the blocks of JᵀJ."""
    if not len(cross):
        return by_weights[:, :0]
    gram = _symmetric(upper, 4e-7)
    gram.flat[:: len(gram) + 1] += least * np.median(np.diag(gram))
    return by_weights @ solve_positive(gram, cross.T.astype(float)).astype(np.float32)
