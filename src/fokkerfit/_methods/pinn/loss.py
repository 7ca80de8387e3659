"""The whole loss, as a function of one vector: the equation's position, then the network's weights."""

import numpy as np
from scipy.linalg.blas import ssyrk  # pyright: ignore[reportAttributeAccessIssue]

from ..._model.neural import Network
from ..coordinates import Coordinates
from ..diagnostics import noise_strength
from ..optimiser import Quadratic
from ..problem import Problem
from .mass import Mass
from .particle_loss import ParticleLoss
from .residual_loss import ResidualLoss
from .smoothness import Smoothness


def _can_slow_down(problem: Problem) -> bool:
    """Whether the drift is free enough to follow the density network's errors."""
    return problem.dimension > 1 and isinstance(problem.equation.drift, Network)


class Loss:
    """Where the drift `_can_slow_down`, the residual is measured against the noise's strength.

    Some of it is the network's own error, which shrinks if drift and noise shrink together. Slowing down must not pay.
    """

    latest: Quadratic

    def __init__(
        self,
        problem: Problem,
        coordinates: Coordinates,
        data: ParticleLoss,
        physics: ResidualLoss,
        extras: list[Smoothness | Mass],
    ) -> None:
        self.problem, self.coordinates, self.data, self.physics, self.extras = (
            problem,
            coordinates,
            data,
            physics,
            extras,
        )
        equation = problem.equation
        first = equation.drift.size + len(equation.unknowns) * (equation.brownian.kind != "formula")
        self._noisy = (
            np.flatnonzero(coordinates.basis[first:].any(axis=0)) if _can_slow_down(problem) else np.zeros(0, int)
        )
        self._reference = noise_strength(problem, coordinates.coefficients(coordinates.start)) + 1e-9

    def _parts(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return position[self.coordinates.size :], self.coordinates.coefficients(position[: self.coordinates.size])

    def _log_factor(self, coefficients: np.ndarray) -> float:
        if not self._noisy.size:
            return 0.0
        return -float(
            np.log(0.02 + 0.98 * (noise_strength(self.problem, coefficients) + 1e-9) / self._reference).mean()
        )

    def value(self, position: np.ndarray) -> float:
        weights, coefficients = self._parts(position)
        extra = sum(np.sum(term.residual(weights) ** 2) / 2 for term in self.extras)
        physics = np.exp(self._log_factor(coefficients)) * self.physics.value(weights, coefficients)
        return float(self.data.value(weights) + physics + extra)

    def quadratic(self, position: np.ndarray) -> Quadratic:
        (weights, coefficients), count, basis = self._parts(position), self.coordinates.size, self.coordinates.basis
        level = self._log_factor(coefficients)
        residual, jacobian = self.physics.root(weights, coefficients, basis)
        gradient = np.exp(level) * (residual.astype(np.float32) @ jacobian).astype(float)
        gradient[count:] += self.data.gradient(weights)
        upper, roots = ssyrk(np.exp(level), jacobian.T), [self.data.fisher_root(weights)]
        for term in self.extras:
            roots.append(term.jacobian(weights))
            gradient[count:] += term.residual(weights) @ roots[-1]
        upper[count:, count:] += ssyrk(1.0, np.vstack(roots).T)
        matrix = np.add(upper, upper.T, dtype=float)
        # Half of the doubled diagonal, and a little more, which covers the rounding of float32.
        matrix.flat[:: len(matrix) + 1] *= 0.5 + 2e-7
        slopes = np.array([self._log_factor(coefficients + 1e-6 * basis[:, i]) - level for i in self._noisy]) / 1e-6
        size = np.exp(level) * self.physics.value(weights, coefficients)
        gradient[self._noisy] += size * slopes
        matrix[np.ix_(self._noisy, self._noisy)] += size * np.outer(slopes, slopes)
        self.latest = Quadratic(self.value(position), gradient, matrix)
        return self.latest
