"""The likelihood of binned snapshots through the forward solver."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._forward.generator import Discretisation
from ..._forward.mesh import Mesh, along_each, deposit
from ..._forward.solver import Schedule, Solver
from ..bins import Bins
from ..coordinates import Coordinates
from ..optimiser import Quadratic
from ..problem import Problem
from .first_density import FirstDensity, masses_of


class Linearised(NamedTuple):
    masses: list[np.ndarray]
    shares: np.ndarray  # (snapshots, bins)
    slopes: np.ndarray  # (snapshots, bins, unknowns)


class Likelihood:
    """A function of one vector: the equation's position, then the weights of the first density if that is unknown."""

    def __init__(
        self, problem: Problem, coordinates: Coordinates, bins: Bins, first: FirstDensity | None, mesh: Mesh
    ) -> None:
        self.problem, self.coordinates, self.bins, self.first = problem, coordinates, bins, first
        self.space, self.windows = Discretisation(mesh), bins.windows(mesh)
        self.schedule: Schedule = []
        self._solver: tuple[bytes, Solver] | None = None
        self.linearised_at: tuple[bytes, Linearised] | None = None

    @cached_property
    def _family(self) -> tuple[np.ndarray, np.ndarray]:
        if self.first is not None:
            return self.first.on(self.space)
        assert self.problem.initial is not None
        known = deposit(self.space.mesh, *self.problem.initial.quadrature()).ravel()
        return known, np.zeros((len(known), 0))

    def first_masses(self, position: np.ndarray) -> np.ndarray:
        masses = masses_of(*self._family, position[self.coordinates.size :]) if self.first else self._family[0]
        return masses.reshape(self.space.shape)

    def first_slopes(self, position: np.ndarray) -> np.ndarray:
        masses, basis = self.first_masses(position).ravel(), self._family[1]
        return (masses[:, None] * (basis - masses @ basis)).reshape(*self.space.shape, basis.shape[1])

    def solver(self, position: np.ndarray) -> Solver:
        coefficients = self.coordinates.coefficients(position[: self.coordinates.size])
        if self._solver is None or self._solver[0] != coefficients.tobytes():
            solver = Solver(self.space, self.problem.equation, coefficients, 0.0, self.problem.times)
            self._solver = coefficients.tobytes(), solver
        return self._solver[1]

    def adapt(self, position: np.ndarray, tolerance: float) -> list[np.ndarray]:
        """Choose the time steps for this position, and keep them, so that the likelihood stays smooth."""
        self.schedule, masses = self.solver(position).adapt(self.first_masses(position), tolerance)
        self.linearised_at = None
        return masses

    def shares(self, masses: list[np.ndarray]) -> np.ndarray:
        return np.array([along_each(self.windows, each).ravel() for each in masses])

    def value(self, position: np.ndarray) -> float:
        try:
            return self.bins.loss(self.shares(self.solver(position).run(self.first_masses(position), self.schedule)))[0]
        except np.linalg.LinAlgError:
            return np.inf

    def linearised(self, position: np.ndarray) -> Linearised:
        if self.linearised_at is None or self.linearised_at[0] != position.tobytes():
            masses, slopes = self.solver(position).differentiate(
                self.first_masses(position), self.schedule, self.coordinates.basis, self.first_slopes(position)
            )
            shares = self.shares(masses)
            binned = np.array([along_each(self.windows, each) for each in slopes], float)
            self.linearised_at = (
                position.tobytes(),
                Linearised(masses, shares, binned.reshape(*shares.shape, len(position))),
            )
        return self.linearised_at[1]

    def quadratic(self, position: np.ndarray) -> Quadratic:
        _, shares, slopes = self.linearised(position)
        value, slope, curvature = self.bins.loss(shares)
        weighted = (slopes * np.sqrt(curvature)[..., None]).reshape(shares.size, len(position))
        return Quadratic(value, np.tensordot(slope, slopes, 2), weighted.T @ weighted)
