"""The information matrix, its inverse and the Newton step, where part of the information may be only noise.

Simulated derivatives J carry noise E. So the apparent information JᵀJ holds a spurious part EᵀE, which two
independent halves of the paths measure. Exact derivatives have none, and all below is then the usual algebra.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from ..matrices import scaled_eigh
from ..optimiser import Paraboloid, minimise
from .point import Point

_LEAST_FOR_A_STEP = 0.5  # the least share of the information that counts as real, so that no step overshoots


@dataclass(frozen=True)
class Spectrum:
    """The directions D with Dᵀ(JᵀJ + P)D = I and DᵀEᵀED diagonal, where P is the priors' precision."""

    directions: np.ndarray  # D, as columns
    duals: np.ndarray  # D⁻ᵀ: the components of a move along the directions are duals.T @ move
    shares: np.ndarray  # of each direction's apparent information that is real
    penalty: np.ndarray  # the diagonal of P

    @cached_property
    def real(self) -> np.ndarray:
        """The shares, put at next to nothing where they are mostly noise. A prior's part is always real."""
        trusted = self.shares * np.clip((self.shares - 0.2) / 0.3, 0, 1)
        return np.maximum(trusted, self.penalty @ self.directions**2).clip(1e-3)

    @cached_property
    def bread(self) -> np.ndarray:
        """The inverse of the real information and the priors."""
        return self.directions / self.real @ self.directions.T

    @property
    def rough_errors(self) -> np.ndarray:
        """The standard error of each coordinate, well enough to say whether a move is small."""
        return np.linalg.norm(self.directions / self.shares.clip(0.1), axis=1)

    @property
    def decided(self) -> np.ndarray:
        """The share of each coordinate that the data decide, and not its prior. Their sum is the freedom used."""
        return 1 - self.penalty * np.square(self.directions).sum(axis=1)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Solve the normal equations for these columns."""
        return self.directions / self.shares.clip(_LEAST_FOR_A_STEP) @ (self.directions.T @ right)

    @cached_property
    def _step_matrix(self) -> np.ndarray:
        return self.duals * self.shares.clip(_LEAST_FOR_A_STEP) @ self.duals.T - np.diag(self.penalty)

    def newton_step(self, gradient: np.ndarray, point: Point) -> np.ndarray:
        """Return the move that zeroes this gradient and the priors', within the bounds."""
        model = Paraboloid(point.position, gradient, self._step_matrix)
        end = minimise(
            model,
            point.position,
            point.constraints,
            steps=4,
            tolerance=1e-3,
            strengths=point.strengths,
            learn_strengths=0,
            damping=1e-9,
        )
        return end.position - point.position

    def length(self, move: np.ndarray) -> float:
        """Return the length of a move in standard errors."""
        return float(np.linalg.norm(self.shares.clip(0) * (self.duals.T @ move)))


@dataclass(frozen=True)
class Curvature:
    """The Gauss–Newton curvature of a criterion, without its priors."""

    information: np.ndarray  # JᵀJ
    spurious: np.ndarray | None = None  # EᵀE, or None for exact derivatives
    _spectra: dict[bytes, Spectrum] = field(default_factory=dict, init=False, repr=False)

    def spectrum(self, penalty: np.ndarray) -> Spectrum:
        """Return the spectrum with a prior of this precision. Each is worked out once."""
        key = penalty.tobytes()
        if key not in self._spectra:
            self._spectra[key] = self._spectrum(penalty)
        return self._spectra[key]

    def _spectrum(self, penalty: np.ndarray) -> Spectrum:
        apparent = self.information + np.diag(penalty)
        if self.spurious is None or not len(penalty):
            scales, values, vectors = scaled_eigh(apparent)
            directions = vectors / np.sqrt(values) / scales[:, None]
            duals = vectors * np.sqrt(values) * scales[:, None]
            return Spectrum(directions, duals, np.ones(len(penalty)), penalty)
        apparent += np.diag(1e-11 * np.diag(apparent) + 1e-10)
        noise_shares, directions = eigh(self.spurious, apparent)
        return Spectrum(directions, apparent @ directions, 1 - noise_shares, penalty)
