"""The likelihood of binned snapshots through the forward solver."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._forward.generator import Discretisation
from ..._forward.instrument import Map, Stage, stages_on
from ..._forward.mesh import Mesh, along_each, deposit
from ..._forward.solver import Schedule, Solver
from ..._model.formula import names
from ..._model.measurement.apply import true_times
from ..bins import Bins
from ..coordinates import Coordinates
from ..optimiser import Evaluation, Quadratic
from ..problem import Problem
from .first_density import FirstDensity, masses_of

_NUDGE = 1e-7  # of a coordinate, for the measurement's derivatives; coordinates are of size 1


@dataclass(frozen=True)
class Solved(Evaluation):
    solver: Solver | None  # None if the equation could not be solved
    stages: list[list[np.ndarray]]  # the masses at each snapshot: of the state, and then after each step
    maps: list[list[Map]]  # of each step, at each snapshot
    shares: np.ndarray  # (snapshots, bins), of the rows that are recorded
    kept: np.ndarray  # (snapshots, 1): the share that a window lets through

    @property
    def masses(self) -> list[np.ndarray]:
        """After the last step."""
        return self.stages[-1]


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
    meshes: tuple[Mesh, ...]  # that of `space`, and then of what each step of the measurement passes on
    instrument: list[Stage]
    windows: list[np.ndarray]  # on each axis, from the last mesh's nodes to the bins
    family: tuple[np.ndarray, np.ndarray]  # the first density's offset and basis; or its known masses, and no basis
    schedule: Schedule  # held still while the optimiser runs, so that the likelihood is smooth

    @staticmethod
    def on(
        meshes: tuple[Mesh, ...], problem: Problem, coordinates: Coordinates, bins: Bins, first: FirstDensity | None
    ) -> "Likelihood":
        """It has no time steps until it is `adapted`."""
        space = Discretisation(mesh := meshes[0])
        if first is not None:
            family = first.on(space)
        else:
            assert problem.initial is not None
            family = deposit(mesh, *problem.initial.quadrature()).ravel(), np.zeros((len(space.nodes), 0))
        instrument, windows = stages_on(problem.equation, meshes), bins.windows(meshes[-1])
        return Likelihood(problem, coordinates, bins, first, space, meshes, instrument, windows, family, [[]])

    def coefficients(self, position: np.ndarray) -> np.ndarray:
        return self.coordinates.coefficients(position[: self.coordinates.size])

    def _family_at(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_carried = self.first is not None and self.first.carried is not None and self.coordinates.size
        return self.first.on(self.space, self.coefficients(position)) if self.first and is_carried else self.family

    def first_masses(self, position: np.ndarray) -> np.ndarray:
        offset, basis = self._family_at(position)
        masses = masses_of(offset, basis, position[self.coordinates.size :]) if self.first else offset
        return masses.reshape(self.space.shape)

    def first_slopes(self, position: np.ndarray) -> np.ndarray:
        """In every coordinate, though of the equation's only those of `--measure` can move the first density."""
        (offset, basis), count = self._family_at(position), self.coordinates.size
        masses = masses_of(offset, basis, position[count:]) if self.first else offset
        slopes = np.pad(masses[:, None] * (basis - masses @ basis), ((0, 0), (count, 0)))
        if self.first and self.first.carried:
            for column in np.flatnonzero(self._reading(self.problem.response_names)).tolist():
                slopes[:, column] = (self.first_masses(_nudged(position, column)).ravel() - masses) / _NUDGE
        return slopes.reshape(*self.space.shape, len(position))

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
            return Solved(position, np.inf, None, [], [], np.zeros(0), np.zeros(0))

    def expand(self, at: Solved) -> Linearised:
        position = at.position
        if at.solver is None:
            raise np.linalg.LinAlgError
        slopes = self._state_slopes(at, at.solver)
        for maps in at.maps:
            slopes = [each.apply(slope) for each, slope in zip(maps, slopes, strict=True)]
        binned = np.array([along_each(self.windows, each) for each in slopes], float)
        binned = binned.reshape(*at.shares.shape, len(position))
        for column in self._of_the_instrument:
            nudged = self.coefficients(_nudged(position, column))
            changes = np.subtract(self._measured(nudged, at.stages[0], at.maps)[0][-1], at.masses) / _NUDGE
            binned[..., column] += [along_each(self.windows, each).ravel() for each in changes]
        if not self.problem.equation.measurement.is_ideal:
            binned = (binned - at.shares[..., None] * binned.sum(axis=1, keepdims=True)) / at.kept[..., None]
        _, slope, curvature = self.bins.loss(at.shares)
        weighted = (binned * np.sqrt(curvature)[..., None]).reshape(at.shares.size, len(position))
        return Linearised(at.value, np.tensordot(slope, binned, 2), weighted.T @ weighted, at, binned)

    def _reading(self, unknowns: list[str]) -> np.ndarray:
        """For each coordinate of the equation, whether it moves any of these."""
        equation = self.problem.equation
        moves = self.coordinates.basis[equation.where("unknowns")][np.isin(equation.unknowns, unknowns)]
        return np.abs(moves).sum(axis=0) > 0

    @cached_property
    def _of_the_instrument(self) -> list[int]:
        """The coordinates that a step reads."""
        equation = self.problem.equation
        shared = [name for step in equation.measurement.steps for tree in step.formulas for name in names(tree)]
        return np.flatnonzero(
            self._reading(shared) | self.coordinates.basis[equation.motion.stop :].any(axis=0)
        ).tolist()

    def _times(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """When the first density holds, and when each snapshot was taken, which errors of timing may reorder."""
        times = true_times(self.problem.equation, self.coefficients(position), self.problem.data.times)
        is_first_seen = self.first is not None and self.problem.data.times[0] == 0
        return (float(times.min()), times) if is_first_seen else (0.0, times.clip(0))

    def _solver(self, position: np.ndarray) -> Solver:
        (begin, times), length = self._times(position), float(self.problem.data.times[-1])
        return Solver(self.space, self.problem.equation, self.coefficients(position), begin, np.sort(times), length)

    def _by_snapshot(self, position: np.ndarray, in_time: list[np.ndarray]) -> list[np.ndarray]:
        return [in_time[rank] for rank in self._times(position)[1].argsort().argsort()]

    def _state_slopes(self, at: Solved, solver: Solver) -> list[np.ndarray]:
        """The derivatives of the true masses at each snapshot."""
        position, basis, first = at.position, self.coordinates.basis, self.first_masses(at.position)
        moving = np.flatnonzero(basis[self.problem.equation.motion].any(axis=0))
        starts, clocks = self.first_slopes(position), {}
        begin, times = self._times(position)
        for column in self._of_the_instrument if "time" in self.problem.model.batch else ():
            later_begin, later = self._times(_nudged(position, column))
            clocks[column] = (later - times) / _NUDGE
            # A later start is the same as a first density that has been run backward.
            starts[..., column] -= (later_begin - begin) / _NUDGE * solver.rate(first, begin)
        starting = np.flatnonzero(starts.reshape(first.size, -1).any(axis=0))
        found = solver.differentiate(first, self.schedule, basis[:, moving], starts[..., starting])[1]
        slopes = [np.zeros(starts.shape, each.dtype) for each in found]
        for index, (slope, own) in enumerate(zip(slopes, self._by_snapshot(position, found), strict=True)):
            slope[..., starting] = own[..., len(moving) :]
            slope[..., moving] += own[..., : len(moving)]
            for column, delays in clocks.items():
                if delays[index]:
                    slope[..., column] += delays[index] * solver.rate(at.stages[0][index], times[index])
        return slopes

    def _measured(
        self, coefficients: np.ndarray, masses: list[np.ndarray], near: list[list[Map]] | None = None
    ) -> tuple[list[list[np.ndarray]], list[list[Map]]]:
        stages, maps = [masses], []
        for number, stage in enumerate(self.instrument):
            maps.append(stage.maps(coefficients, self.problem.data.times, near[number] if near else ()))
            stages.append([each.apply(own) for each, own in zip(maps[-1], stages[-1], strict=True)])
        return stages, maps

    def _solved(self, position: np.ndarray, solver: Solver, masses: list[np.ndarray]) -> Solved:
        stages, maps = self._measured(self.coefficients(position), self._by_snapshot(position, masses))
        shares = np.array([along_each(self.windows, each).ravel() for each in stages[-1]])
        is_ideal = self.problem.equation.measurement.is_ideal
        kept = np.ones((len(shares), 1)) if is_ideal else shares.sum(axis=1, keepdims=True).clip(1e-12)
        return Solved(position, self.bins.loss(shares / kept)[0], solver, stages, maps, shares / kept, kept)


def _nudged(position: np.ndarray, column: int) -> np.ndarray:
    return position + _NUDGE * (np.arange(len(position)) == column)
