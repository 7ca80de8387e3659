"""The likelihood of binned snapshots through the forward solver."""

from dataclasses import dataclass, replace

import numpy as np

from ..._forward.generator import Discretisation
from ..._forward.mesh import Mesh, along_each, deposit
from ..._forward.solver import Schedule, Solver
from ..bins import Bins
from ..coordinates import Coordinates
from ..optimiser import Evaluation, Quadratic
from ..problem import Problem
from .first_density import FirstDensity, masses_of

_NUDGE = 1e-5  # of a coordinate, for the measurement's derivatives; coordinates are of size 1


@dataclass(frozen=True)
class Solved(Evaluation):
    solver: Solver | None  # None if the equation could not be solved
    masses: list[np.ndarray]  # as the instrument would record them, at each snapshot
    shares: np.ndarray  # (snapshots, bins)


@dataclass(frozen=True)
class Linearised(Quadratic):
    at: Solved
    slopes: np.ndarray  # of the shares: (snapshots, bins, unknowns)


@dataclass(frozen=True)
class Likelihood:
    """A function of one vector: the equation's position, then the weights of the first density if that is unknown."""

    problem: Problem
    coordinates: Coordinates
    bins: Bins
    first: FirstDensity | None
    space: Discretisation
    windows: list[np.ndarray]  # on each axis, from the nodes to the bins
    family: tuple[np.ndarray, np.ndarray]  # the first density's offset and basis; or its known masses, and no basis
    schedule: Schedule  # held still while the optimiser runs, so that the likelihood is smooth

    @staticmethod
    def on(
        mesh: Mesh, problem: Problem, coordinates: Coordinates, bins: Bins, first: FirstDensity | None
    ) -> "Likelihood":
        """It has no time steps until it is `adapted`."""
        space = Discretisation(mesh)
        if first is not None:
            family = first.on(space)
        else:
            assert problem.initial is not None
            family = deposit(mesh, *problem.initial.quadrature()).ravel(), np.zeros((len(space.nodes), 0))
        return Likelihood(problem, coordinates, bins, first, space, bins.windows(mesh), family, [[]])

    def coefficients(self, position: np.ndarray) -> np.ndarray:
        return self.coordinates.coefficients(position[: self.coordinates.size])

    def first_masses(self, position: np.ndarray) -> np.ndarray:
        masses = masses_of(*self.family, position[self.coordinates.size :]) if self.first else self.family[0]
        return masses.reshape(self.space.shape)

    def first_slopes(self, position: np.ndarray) -> np.ndarray:
        masses, basis = self.first_masses(position).ravel(), self.family[1]
        return (masses[:, None] * (basis - masses @ basis)).reshape(*self.space.shape, basis.shape[1])

    def adapted(
        self, position: np.ndarray, tolerance: float, solver: Solver | None = None
    ) -> tuple["Likelihood", Solved]:
        """With time steps chosen for this position, and its value there. `solver` is that position's, if at hand."""
        solver = solver or self._solver(position)
        schedule, masses = solver.adapt(self.first_masses(position), tolerance)
        return replace(self, schedule=schedule), self._solved(position, solver, masses)

    def evaluate(self, position: np.ndarray) -> Solved:
        try:
            solver = self._solver(position)
            return self._solved(position, solver, solver.run(self.first_masses(position), self.schedule))
        except np.linalg.LinAlgError:
            return Solved(position, np.inf, None, [], np.zeros(0))

    def expand(self, at: Solved) -> Linearised:
        position, basis = at.position, self.coordinates.basis
        if at.solver is None:
            raise np.linalg.LinAlgError
        masses, slopes = at.solver.differentiate(
            self.first_masses(position), self.schedule, basis, self.first_slopes(position)
        )
        if self.problem.equation.measurement.steps:
            coefficients = self.coefficients(position)
            slopes = self._recorded(coefficients, slopes)
            for column, direction in enumerate(_NUDGE * basis.T):
                ends = (self._recorded(coefficients + sign * direction, masses) for sign in (1, -1))
                for slope, above, below in zip(slopes, *ends, strict=True):
                    slope[..., column] += (above - below) / (2 * _NUDGE)
        binned = np.array([along_each(self.windows, each) for each in slopes], float)
        binned = binned.reshape(*at.shares.shape, len(position))
        _, slope, curvature = self.bins.loss(at.shares)
        weighted = (binned * np.sqrt(curvature)[..., None]).reshape(at.shares.size, len(position))
        return Linearised(at.value, np.tensordot(slope, binned, 2), weighted.T @ weighted, at, binned)

    def _solver(self, position: np.ndarray) -> Solver:
        return Solver(self.space, self.problem.equation, self.coefficients(position), 0.0, self.problem.data.times)

    def _recorded(self, coefficients: np.ndarray, masses: list[np.ndarray]) -> list[np.ndarray]:
        equation, times = self.problem.equation, self.problem.data.times
        pairs = zip(times, masses, strict=True)
        return [equation.recorded_masses(coefficients, self.space.nodes, time, each) for time, each in pairs]

    def _solved(self, position: np.ndarray, solver: Solver, masses: list[np.ndarray]) -> Solved:
        masses = self._recorded(self.coefficients(position), masses)
        shares = np.array([along_each(self.windows, each).ravel() for each in masses])
        return Solved(position, self.bins.loss(shares)[0], solver, masses, shares)
