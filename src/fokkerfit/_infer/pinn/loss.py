"""The whole loss, as a function of one vector: the equation's position, then the network's weights."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..._runtime import in_threads
from ..coordinates import Coordinates
from ..matrices import solve_positive
from ..optimiser import Evaluation, Quadratic
from .mass import Mass
from .particle_loss import ParticleLoss
from .residual_loss import Residual, ResidualLoss
from .smoothness import Smoothness

_ROWS_FOR_TWO = 6000  # threads. The parts are the same on any number of cores, and so is their sum.
_ROUNDING = 4e-7  # a little more on the diagonal covers that of float32


@dataclass(frozen=True)
class _Evaluated(Evaluation):
    log_density: np.ndarray  # at the data loss's points
    physics: Residual
    extras: list[np.ndarray]  # each costs half its square
    without_physics: float


@dataclass(frozen=True)
class Loss:
    """The sum of the data's loss, the weighted residual of the equation, and half the squares of the extra terms."""

    coordinates: Coordinates
    data: ParticleLoss
    physics: ResidualLoss
    extras: tuple[Smoothness | Mass, ...]
    out_of_reach: float  # see `PinnSettings`
    bends: bool  # whether steps are corrected for the curve of the valley

    def evaluate(self, position: np.ndarray) -> _Evaluated:
        of_equation, weights = np.split(position, [self.coordinates.size])
        log_density, extras = self.data.log_density(weights), [term.residual(weights) for term in self.extras]
        physics = self.physics.evaluate(weights, self.coordinates.coefficients(of_equation))
        rest = float(self.data.value(log_density) + sum(np.sum(extra**2) / 2 for extra in extras))
        return _Evaluated(position, rest + self.physics.value(physics.residual), log_density, physics, extras, rest)

    def expand(self, at: _Evaluated) -> "_Expansion":
        """Return the gradient and the Gauss–Newton matrix: JᵀJ for the residual, plus the data's Fisher matrix."""
        count = self.coordinates.size
        of_equation, weights = np.split(at.position, [count])
        coefficients, basis = self.coordinates.coefficients(of_equation), self.coordinates.basis
        scale, jacobian = self.physics.root(at.physics, weights, coefficients, basis)
        parts = np.array_split(jacobian, 2 * -(-len(jacobian) // _ROWS_FOR_TWO))
        matrix = reduce(np.add, in_threads(lambda part: part.T @ part, parts))

        def of_physics() -> tuple[np.ndarray, ...]:
            within = _within_reach(
                jacobian[:, count:], matrix[count:, count:], matrix[:count, count:], self.out_of_reach
            )
            ignored = (jacobian[:, :count] - within) / scale[:, None].clip(1e-20)
            jacobian[:, :count] = within
            matrix[:count] = within.T @ jacobian
            matrix[:, :count] = matrix[:count].T
            return (ignored,)

        def of_data() -> tuple[np.ndarray, ...]:
            nodes, node_scale, root = self.data.fisher_root(weights, at.log_density)
            root = np.hstack([root.T, *(term.jacobian(weights).T for term in self.extras)]).T if self.extras else root
            return nodes, node_scale, root, root.T @ root

        (ignored,), (nodes, node_scale, root, fisher) = in_threads(lambda job: job(), [of_physics, of_data])
        jacobians = jacobian, root
        gradient = _pulled_back(jacobians, at.physics.residual * scale, np.concatenate([0 * node_scale, *at.extras]))
        gradient[count:] += self.data.gradient(weights, at.log_density)
        matrix[count:, count:] += fisher
        return _Expansion(at.value, gradient, _widened(matrix), self, at, scale, ignored, jacobians, nodes, node_scale)


@dataclass(frozen=True)
class _Expansion(Quadratic):
    """The loss around one position, in which the equation cannot hide the network's error.

    Part of the residual is that error, and weaker noise or a slower drift would hide it. So within a step the equation
    moves the residual only in ways that the network could move it too, and nothing else can pull at it.
    """

    loss: Loss
    origin: _Evaluated
    scale: np.ndarray  # of each point's residual
    ignored: np.ndarray  # the rest of the residual's slope in the equation's position
    jacobians: tuple[np.ndarray, np.ndarray]  # of the scaled residual, and of `_observed`
    nodes: np.ndarray  # of the data loss, which stand for its curvature
    node_scale: np.ndarray

    @property
    def gradient_without_physics(self) -> np.ndarray:
        return self.gradient - (self.origin.physics.residual * self.scale).astype(np.float32) @ self.jacobians[0]

    def _residual(self, at: _Evaluated) -> np.ndarray:
        return at.physics.residual - self.ignored @ (at.position - self.origin.position)[: self.ignored.shape[1]]

    def _observed(self, at: _Evaluated) -> np.ndarray:
        """Return what the data and extra terms see of the network, scaled so that a change costs half its square."""
        return np.concatenate([self.node_scale * at.log_density[self.nodes], *at.extras])

    def value_at(self, trial: Evaluation) -> float:
        assert isinstance(trial, _Evaluated)
        return trial.without_physics + self.loss.physics.value(self._residual(trial))

    def bend(self, trial: Evaluation) -> np.ndarray | None:
        assert isinstance(trial, _Evaluated)
        if not self.loss.bends:
            return None
        move, residual = (trial.position - self.origin.position).astype(np.float32), self.origin.physics.residual
        missed = self.scale * (self._residual(trial) - residual) - self.jacobians[0] @ move
        most = 3 * self.scale * (1 + np.abs(residual))
        foreseen = self._observed(self.origin) + self.jacobians[1] @ move[self.ignored.shape[1] :]
        return _pulled_back(self.jacobians, missed.clip(-most, most), self._observed(trial) - foreseen)


def _pulled_back(
    jacobians: tuple[np.ndarray, np.ndarray], of_residual: np.ndarray, of_observed: np.ndarray
) -> np.ndarray:
    """Return J₁ᵀ r + J₂ᵀ o, where the second Jacobian has only the weights' columns."""
    gradient = (of_residual.astype(np.float32) @ jacobians[0]).astype(float)
    gradient[-jacobians[1].shape[1] :] += of_observed.astype(np.float32) @ jacobians[1]
    return gradient


def _widened(narrow: np.ndarray) -> np.ndarray:
    """Convert a Gram matrix to double precision, with enough on its diagonal to keep it positive."""
    matrix = narrow.astype(float)
    matrix.flat[:: len(matrix) + 1] *= 1 + _ROUNDING
    return matrix


def _within_reach(by_weights: np.ndarray, inner: np.ndarray, cross: np.ndarray, least: float) -> np.ndarray:
    """Project the equation's columns E of the Jacobian on the weights' columns W: return W (WᵀW + λ)⁻¹ WᵀE."""
    if not len(cross):
        return by_weights[:, :0]
    gram = _widened(inner)
    gram.flat[:: len(gram) + 1] += least * np.median(np.diag(gram))
    return by_weights @ solve_positive(gram, cross.T.astype(float)).astype(np.float32)
