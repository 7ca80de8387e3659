"""The likelihood of binned snapshots through the forward solver."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._formula import names
from ..._forward.generator import Discretisation
from ..._forward.instrument import Map, Stage, stages_on
from ..._forward.layers import Kinds, first_layers, seen_masses
from ..._forward.mesh import Mesh, along_each, deposit
from ..._forward.solver import Schedule, Solver, default_tolerance
from ..._model.measurement.apply import reads_unseen, true_times
from ..._model.measurement.batch import BatchEffects
from ..bins import Bins
from ..coordinates import Coordinates
from ..optimiser import Evaluation, Quadratic
from ..problem import Problem
from .first_density import FirstDensity, masses_of

_NUDGE = 1e-7  # of a coordinate, for the measurement's derivatives; coordinates are of size 1


@dataclass(frozen=True)
class Solved(Evaluation):
    solver: Solver | None  # None if the equation could not be solved
    layers: list[np.ndarray]  # the whole state's masses at each snapshot
    stages: list[list[np.ndarray]]  # those of its measured coordinates, and then those after each step
    maps: list[list[Map]]  # of each step, at each snapshot
    shares: np.ndarray  # (snapshots, bins), of the rows that are recorded
    kept: np.ndarray  # (snapshots, 1): the share that a window lets through, times the population's size
    sizes: np.ndarray  # the residuals of any measured sizes, in standard errors

    @property
    def masses(self) -> list[np.ndarray]:
        """After the last step."""
        return self.stages[-1]

    def of_shares(self, slopes: np.ndarray) -> np.ndarray:
        """Turn derivatives of the bins' masses m, in place, into their shares': d(m / Σm) = (dm - share Σdm) / Σm."""
        for own, shares, kept in zip(slopes, self.shares, self.kept, strict=True):
            own -= np.outer(shares, own.sum(axis=0))
            own /= kept
        return slopes


@dataclass(frozen=True)
class Linearised(Quadratic):
    at: Solved
    slopes: np.ndarray  # of the shares: (snapshots, bins, unknowns)
    size_slopes: np.ndarray
    bins: Bins

    def bend(self, trial: Evaluation) -> np.ndarray | None:
        """Take the gradient at the trial with these derivatives, less what the expansion expects there."""
        if not isinstance(trial, Solved) or trial.solver is None:
            return None
        gradient = np.tensordot(self.bins.loss(trial.shares)[1], self.slopes, 2) + trial.sizes @ self.size_slopes
        return gradient - self.gradient - self.matrix @ (trial.position - self.at.position)


@dataclass(frozen=True)
class Likelihood:
    """A function of one vector: the equation's position, then the weights of the initial density if that is unknown."""

    problem: Problem
    coordinates: Coordinates
    bins: Bins
    first: FirstDensity | None
    space: Discretisation
    meshes: tuple[Mesh, ...]  # that of `space`, and then of what each step of the measurement passes on
    instrument: list[Stage]
    windows: list[np.ndarray]  # on each axis, from the last mesh's nodes to the bins
    family: tuple[np.ndarray, np.ndarray]  # the initial density's offset and basis; or its known masses, and no basis
    schedule: Schedule  # held still while the optimiser runs, so that the likelihood is smooth

    @staticmethod
    def on(
        meshes: tuple[Mesh, ...],
        problem: Problem,
        coordinates: Coordinates,
        bins: Bins,
        first: FirstDensity | None,
        kinds: Kinds | None = None,
    ) -> "Likelihood":
        """It has no time steps until it is `adapted`."""
        equation, kinds = problem.equation, kinds or Kinds.of(problem.equation)
        space, seen = Discretisation(meshes[0], problem.horizon, kinds), meshes[0][: equation.seen]
        if first is not None:
            family = first.on(seen)
        else:
            assert problem.initial is not None
            points, weights = problem.initial.quadrature()
            masses = deposit(seen, equation.bounds.on(slice(equation.seen)).within(points), weights).ravel()
            family = masses, np.zeros((len(masses), 0))
        instrument, windows = stages_on(equation, meshes, kinds), bins.windows(meshes[-1][: equation.seen])
        return Likelihood(problem, coordinates, bins, first, space, meshes, instrument, windows, family, [[]])

    def with_layout(self, meshes: tuple[Mesh, ...], kinds: Kinds | None) -> "Likelihood":
        return Likelihood.on(meshes, self.problem, self.coordinates, self.bins, self.first, kinds)

    @property
    def seen_mesh(self) -> Mesh:
        return self.space.mesh[: self.problem.equation.seen]

    @property
    def last_mesh(self) -> Mesh:
        """That of what is recorded."""
        return self.meshes[-1][: self.problem.equation.seen]

    def coefficients(self, position: np.ndarray) -> np.ndarray:
        return self.coordinates.coefficients(position[: self.coordinates.size])

    def _family_at(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_carried = self.first is not None and self.first.carried is not None and self.coordinates.size
        return self.first.on(self.seen_mesh, self.coefficients(position)) if self.first and is_carried else self.family

    def first_layers(self, position: np.ndarray, seen: np.ndarray | None = None) -> np.ndarray:
        """The whole state's, from the `first_masses` or from other ones."""
        seen, space = self.first_masses(position) if seen is None else seen, self.space
        return first_layers(space.mesh, space.kinds, self.problem.equation, self.coefficients(position), seen)

    def first_masses(self, position: np.ndarray) -> np.ndarray:
        """Of the measured coordinates."""
        offset, basis = self._family_at(position)
        masses = masses_of(offset, basis, position[self.coordinates.size :]) if self.first else offset
        return masses.reshape([axis.size for axis in self.seen_mesh])

    def first_slopes(self, position: np.ndarray) -> np.ndarray:
        """In every coordinate, though of the equation's only those of `--measure` can move the initial density."""
        (offset, basis), count = self._family_at(position), self.coordinates.size
        masses = masses_of(offset, basis, position[count:]) if self.first else offset
        slopes = np.pad(masses[:, None] * (basis - masses @ basis), ((0, 0), (count, 0)))
        if self.first and self.first.carried:
            for column in np.flatnonzero(self._reading(self.problem.response_names)).tolist():
                slopes[:, column] = (self.first_masses(_nudged(position, column)).ravel() - masses) / _NUDGE
        return slopes.reshape(*(axis.size for axis in self.seen_mesh), len(position))

    def adapted(
        self, position: np.ndarray, tolerance: float, solver: Solver | None = None
    ) -> tuple["Likelihood", Solved]:
        """With time steps chosen for this position, and its value there. `solver` is that position's, if at hand."""
        solver = solver or self.solver(position)
        schedule, masses = solver.adapt(self.first_layers(position), tolerance)
        return replace(self, schedule=schedule), self._solved(position, solver, masses)

    @property
    def time_steps(self) -> int:
        return max(sum(map(len, self.schedule)), 1)

    def with_enough_nodes(self, solved: Solved, spare: float = 0.85) -> tuple["Likelihood", Solved]:
        """Give the traits more nodes the further they spread the particles. Refinement mends a small lack."""
        space = self.space
        kinds = space.kinds and space.kinds.enough_for(space.mesh, solved.layers, spare)
        if kinds == space.kinds:
            return self, solved
        return self.with_layout(self.meshes, kinds).adapted(solved.position, default_tolerance(len(space.mesh)))

    def evaluate(self, position: np.ndarray) -> Solved:
        try:
            solver = self.solver(position)
            return self._solved(position, solver, solver.run(self.first_layers(position), self.schedule))
        except np.linalg.LinAlgError:
            return Solved(position, np.inf, None, [], [], [], np.zeros(0), np.zeros(0), np.zeros(0))

    def expand(self, at: Solved) -> Linearised:
        position = at.position
        if at.solver is None:
            raise np.linalg.LinAlgError
        equation, measured, slopes = self.problem.equation, self.problem.data.sizes, self._state_slopes(at, at.solver)
        pairs = zip(at.layers, slopes, strict=True) if measured else ()
        rises = np.array([slope.reshape(own.size, -1).sum(axis=0) / own.sum() for own, slope in pairs], float)
        slopes = slopes if reads_unseen(equation) else [seen_masses(equation, each) for each in slopes]
        for maps in at.maps:
            slopes = [each.apply(slope) for each, slope in zip(maps, slopes, strict=True)]
        binned = np.array([along_each(self.windows, each) for each in slopes], float)
        binned = binned.reshape(*at.shares.shape, len(position))
        for column in self._of_the_instrument:
            nudged = self.coefficients(_nudged(position, column))
            changes = np.subtract(self._measured(nudged, at.layers, at.maps)[0][-1], at.masses) / _NUDGE
            binned[..., column] += [along_each(self.windows, each).ravel() for each in changes]
        if measured:
            rises = measured.white(binned.sum(axis=1) / at.kept if measured.is_of_rows else rises)
        if not self._conserves_mass:
            binned = at.of_shares(binned)
        rises = rises.reshape(len(at.sizes), len(position))
        return Linearised(at.value, *self.normal_equations(at, binned, rises), at, binned, rises, self.bins)

    def whitened(self, at: Solved, slopes: np.ndarray, size_slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and the whitened Jacobian, from the derivatives of the shares and of the sizes."""
        _, slope, curvature = self.bins.loss(at.shares)
        jacobian = (slopes * np.sqrt(curvature)[..., None]).reshape(at.shares.size, slopes.shape[2])
        gradient = np.tensordot(slope, slopes, 2) + at.sizes @ size_slopes
        return gradient, np.vstack([jacobian, size_slopes]) if len(size_slopes) else jacobian

    def normal_equations(
        self, at: Solved, slopes: np.ndarray, size_slopes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and the information, likewise."""
        gradient, jacobian = self.whitened(at, slopes, size_slopes)
        return gradient, jacobian.T @ jacobian

    @property
    def _conserves_mass(self) -> bool:
        return self.problem.equation.measurement.is_ideal and self.problem.equation.population.is_plain

    def _reading(self, unknowns: list[str]) -> np.ndarray:
        """For each coordinate of the equation, whether it moves any of these."""
        equation = self.problem.equation
        moves = self.coordinates.basis[equation.where("unknowns")][np.isin(equation.unknowns, unknowns)]
        return np.abs(moves).sum(axis=0) > 0

    @cached_property
    def _of_the_instrument(self) -> list[int]:
        """The coordinates that a step reads."""
        equation = self.problem.equation
        shared = [name for step in equation.measurement.steps for name in names(*step.formulas)]
        is_read = self._reading(shared) | self.coordinates.moving(equation, "variation") & reads_unseen(equation)
        return np.flatnonzero(is_read | self.coordinates.basis[equation.motion.stop :].any(axis=0)).tolist()

    @property
    def is_first_seen(self) -> bool:
        """Whether the initial density is unknown, and is that of the first snapshot."""
        return self.first is not None and self.problem.data.times[0] == 0

    def _times(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """Return when the initial density holds, and the snapshots' true times, which may be out of order."""
        times = true_times(self.problem.equation, self.coefficients(position), self.problem.data.times)
        return (float(times.min()), times) if self.is_first_seen else (0.0, times.clip(0))

    def solver(self, position: np.ndarray, coefficients: np.ndarray | None = None, pace: float = 1.0) -> Solver:
        """That of the position, or of other `coefficients` at its times."""
        (begin, times), length = self._times(position), float(self.problem.data.times[-1])
        coefficients = self.coefficients(position) if coefficients is None else coefficients
        return Solver(self.space, self.problem.equation, coefficients, begin, np.sort(times), length, pace)

    def by_snapshot(self, position: np.ndarray, in_time: list[np.ndarray]) -> list[np.ndarray]:
        return [in_time[rank] for rank in self._times(position)[1].argsort().argsort()]

    def _state_slopes(self, at: Solved, solver: Solver) -> list[np.ndarray]:
        """The derivatives of the true masses at each snapshot."""
        position, basis, first = at.position, self.coordinates.basis, self.first_layers(at.position)
        moving = np.flatnonzero(basis[self.problem.equation.motion].any(axis=0))
        starts, clocks = self.first_layers(position, self.first_slopes(position)), {}
        for column in np.flatnonzero(self.coordinates.moving(self.problem.equation, "states", "hidden")).tolist():
            starts[..., column] += (
                self.first_layers(_nudged(position, column), self.first_masses(position)) - first
            ) / _NUDGE
        (begin, times), batch = self._times(position), self.problem.equation.measurement.step(BatchEffects)
        for column in self._of_the_instrument if batch and "time" in batch.kinds else ():
            later_begin, later = self._times(_nudged(position, column))
            clocks[column] = (later - times) / _NUDGE
            # A later start is the same as an initial density that has been run backward.
            starts[..., column] -= (later_begin - begin) / _NUDGE * solver.rate(first, begin)
        starting = np.flatnonzero(starts.reshape(first.size, -1).any(axis=0))
        found = solver.differentiate(first, self.schedule, basis[:, moving], starts[..., starting])[1]
        slopes = [np.zeros(starts.shape, each.dtype) for each in found]
        for index, (slope, own) in enumerate(zip(slopes, self.by_snapshot(position, found), strict=True)):
            slope[..., starting] = own[..., len(moving) :]
            slope[..., moving] += own[..., : len(moving)]
            for column, delays in clocks.items():
                if delays[index]:
                    slope[..., column] += delays[index] * solver.rate(at.layers[index], times[index])
        return slopes

    def _measured(
        self, coefficients: np.ndarray, layers: list[np.ndarray], near: list[list[Map]] | None = None
    ) -> tuple[list[list[np.ndarray]], list[list[Map]]]:
        equation = self.problem.equation
        stages, maps = [[seen_masses(equation, each) for each in layers]], []
        for number, stage in enumerate(self.instrument):
            maps.append(stage.maps(coefficients, self.problem.data.times, near[number] if near else ()))
            taken = layers if number == 0 and reads_unseen(equation) else stages[-1]
            stages.append([each.apply(own) for each, own in zip(maps[-1], taken, strict=True)])
        return stages, maps

    def _solved(self, position: np.ndarray, solver: Solver, masses: list[np.ndarray]) -> Solved:
        layers, measured, sizes = self.by_snapshot(position, masses), self.problem.data.sizes, np.zeros(0)
        stages, maps = self._measured(self.coefficients(position), layers)
        shares = np.array([along_each(self.windows, each).ravel() for each in stages[-1]])
        kept = np.ones((len(shares), 1)) if self._conserves_mass else shares.sum(axis=1, keepdims=True).clip(1e-12)
        if measured:
            totals = kept[:, 0] if measured.is_of_rows else np.array([each.sum() for each in layers]).clip(1e-12)
            sizes = measured.white(np.log(totals) - measured.logarithms)
        value = self.bins.loss(shares / kept)[0] + float(sizes @ sizes) / 2
        return Solved(position, value, solver, layers, stages, maps, shares / kept, kept, sizes)


def _nudged(position: np.ndarray, column: int) -> np.ndarray:
    return position + _NUDGE * (np.arange(len(position)) == column)
