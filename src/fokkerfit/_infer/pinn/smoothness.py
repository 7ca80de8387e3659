"""A prior that keeps the initial density simple unless the data ask for more.

Diffusion erases fine detail, so without it the network could put any detail at all before the first snapshot.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._forward.learned import even_levels
from ..matrices import solve_positive
from .law import NetworkLaw, evaluate, jacobian_at, with_time
from .network import Architecture

_POINTS = 256


@dataclass(frozen=True)
class Smoothness:
    """A term of `strength` times half the mean square of what a quadratic leaves of the initial log density."""

    architecture: Architecture
    points: np.ndarray
    leftover: np.ndarray  # the projection off the plain terms
    strength: float = 30.0

    @staticmethod
    def of(law: NetworkLaw, observed: bool, rng: np.random.Generator) -> "Smoothness":
        xi = law.proposals[0].draw(even_levels(_POINTS, len(law.lattice), rng), 1.1)[0].clip(-4, 4)
        left, right = np.triu_indices(xi.shape[1])
        plain = [np.ones((_POINTS, 1)), xi, xi[:, left] * xi[:, right]]
        if law.architecture.heavy_tails and not observed:
            # Jumps give a light tail a huge residual, so where no rows insist on one the tail is left free.
            plain.append(np.log1p(xi**2 / 2))
        basis = np.linalg.qr(np.hstack(plain))[0]
        return Smoothness(law.architecture, with_time(xi, 0.0), (np.eye(_POINTS) - basis @ basis.T) / np.sqrt(_POINTS))

    def residual(self, weights: np.ndarray) -> np.ndarray:
        return np.sqrt(self.strength) * self.leftover @ evaluate(self.architecture, weights, self.points)

    def jacobian(self, weights: np.ndarray) -> np.ndarray:
        slopes = jacobian_at(self.architecture, weights, self.points)
        return (np.sqrt(self.strength) * self.leftover).astype(np.float32) @ slopes

    def learned(self, weights: np.ndarray, matrix: np.ndarray, decay: float) -> "Smoothness":
        """Take one step of Fellner and Schall's towards the strength with the greatest evidence.

        The factor on it is the freedom that the data use, over the penalty. `matrix` is the whole loss's, weights last.
        """
        jacobian = self.jacobian(weights).astype(float)
        spectrum = np.linalg.eigvalsh(jacobian @ jacobian.T).clip(0)
        padded = np.pad(jacobian, ((0, 0), (len(matrix) - len(weights), 0)))
        used = (spectrum / (spectrum + decay)).sum() - np.sum(padded.T * solve_positive(matrix, padded.T))
        ratio = np.nan_to_num(used / (np.sum(self.residual(weights) ** 2) + 1e-9), nan=1.0)
        return replace(self, strength=float(np.clip(self.strength * np.clip(ratio, 0.02, 3), 0.1, 300)))
