"""A law held as masses on a mesh."""

from collections.abc import Callable
from functools import cached_property
from itertools import product

import numpy as np

from .._errors import InputError
from .._model.equation import Equation
from .._model.records import record, saved
from .edges import edges_around
from .generator import Discretisation
from .law import Density, Law
from .mesh import SUBCELLS, Axis, Mesh, along_each, corners, deposit, mesh_for, outer, stencil_matrix, tensor_points
from .particles import paths
from .solver import Solver, default_tolerance


class GridDensity:
    """Masses at the nodes, interpolated to the subcells, where they are kept non-negative and sum to 1."""

    def __init__(self, mesh: Mesh, masses: np.ndarray) -> None:
        self.mesh, self.masses = mesh, masses

    @cached_property
    def _shares(self) -> np.ndarray:
        shares = along_each([axis.interpolation() for axis in self.mesh], self.masses).clip(0)
        return shares / shares.sum()

    def pdf(self, points: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        mesh = tuple(self.mesh[axis] for axis in axes)
        shares = self._shares.sum(axis=tuple(set(range(len(self.mesh))) - set(axes)))
        values = (shares / outer([np.diff(axis.edges) for axis in mesh])).ravel()
        low, high = np.array([axis.edges[[0, -1]] for axis in mesh]).T
        inside = ((points >= low) & (points <= high)).all(axis=1)
        return inside * np.sum([values[index] * weight for index, weight in corners(mesh, points)], axis=0)

    def between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The mass in each box, whose corners are (n, d)."""
        table, sides = self._shares, []
        for number, axis in enumerate(self.mesh):
            table = np.insert(table.cumsum(axis=number), 0, 0, axis=number)
            ends = [np.interp(end[:, number], axis.edges, np.arange(len(axis.edges))) for end in (low, high)]
            cells = [np.minimum(end.astype(int), len(axis.edges) - 2) for end in ends]
            parts = zip((-1, 1), cells, np.subtract(ends, cells), strict=True)
            sides.append([(cell + i, sign * (part if i else 1 - part)) for sign, cell, part in parts for i in (0, 1)])
        terms = (zip(*corner, strict=True) for corner in product(*sides))
        return np.sum([table[index] * np.prod(weights, axis=0) for index, weights in terms], axis=0)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        cells = np.unravel_index(rng.choice(self._shares.size, count, p=self._shares.ravel()), self._shares.shape)
        pairs = zip(self.mesh, cells, strict=True)
        return np.stack([rng.uniform(axis.edges[cell], axis.edges[cell + 1]) for axis, cell in pairs], axis=1)

    def cloud(self) -> tuple[np.ndarray, np.ndarray]:
        if len(self.mesh) == 2:
            return _subnodes(self.mesh), self._shares.ravel()
        # One axis can afford finer points, which place the edge of a region more exactly.
        edges = self.mesh[0].edges
        points = np.interp((np.arange(8 * len(self._shares)) + 0.5) / 8, np.arange(len(edges)), edges)
        return points[:, None], np.repeat(self._shares / 8, 8)


def _subnodes(mesh: Mesh) -> np.ndarray:
    return tensor_points([axis.subcentres for axis in mesh])


@saved("law/grid", "mesh masses coefficient_errors mass_errors")
@record
class GridLaw(Law):
    """The masses at time 0, from which the equation gives all later ones."""

    mesh: Mesh
    masses: np.ndarray
    # Independent errors of one standard deviation: what each does to the coefficients, and to the first masses.
    # The errors past those of the coefficients touch the masses alone.
    coefficient_errors: np.ndarray
    mass_errors: np.ndarray

    def at(self, equation: Equation, coefficients: np.ndarray, times: np.ndarray) -> list[Density]:
        times = np.asarray(times, float)
        within, later = times[times <= 1 + 1e-9], times[times > 1 + 1e-9]
        solver = Solver(
            Discretisation(self.mesh), equation, coefficients, 0.0, np.append(within, [1.0] * bool(later.size))
        )
        masses = solver.adapt(self.masses, default_tolerance(len(self.mesh)) / 3)[1]
        densities: list[Density] = [GridDensity(self.mesh, each) for each in masses]
        if later.size:
            densities += propagate(equation, coefficients, densities.pop().cloud(), 1.0, later)
        return densities

    def share_errors(
        self,
        equation: Equation,
        coefficients: np.ndarray,
        times: np.ndarray,
        inside: Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray:
        mesh, masses, errors, times = self.mesh, self.masses, self.mass_errors, np.asarray(times, float)
        if times[-1] > 1 + 1e-9:
            mesh = _mesh_ahead(equation, coefficients, GridDensity(mesh, masses).cloud(), 0.0, times)
            moves = [_transfer(new, old) for new, old in zip(mesh, self.mesh, strict=True)]
            masses, errors = along_each(moves, masses), along_each(moves, errors)
        solver = Solver(Discretisation(mesh), equation, coefficients, 0.0, times)
        schedule = solver.adapt(masses, 3 * default_tolerance(len(mesh)))[0]
        count = self.coefficient_errors.shape[1]
        region = np.reshape(inside(_subnodes(mesh)), [len(axis.edges) - 1 for axis in mesh]).astype(float)
        weights = along_each([axis.interpolation().T / SUBCELLS for axis in mesh], region).ravel()
        slopes = solver.differentiate(masses, schedule, self.coefficient_errors, errors)[1]
        effects = np.array([weights @ each.reshape(len(weights), -1) for each in slopes])
        effects[:, count : 2 * count] += effects[:, :count]
        return np.linalg.norm(effects[:, count:], axis=1)


def _transfer(new: Axis, old: Axis) -> np.ndarray:
    """Moves masses from one axis to another."""
    number = new.cell_number(old.subcentres).clip(0, new.size - 1)
    return stencil_matrix(number, new.size, 6).T @ old.interpolation() / SUBCELLS


def _mesh_ahead(
    equation: Equation, coefficients: np.ndarray, cloud: tuple[np.ndarray, np.ndarray], begin: float, times: np.ndarray
) -> Mesh:
    """A mesh for where a few pilot particles go."""
    rng = np.random.default_rng(0)
    pilots = cloud[0][rng.choice(len(cloud[1]), 4000, p=cloud[1] / cloud[1].sum())]
    stops = np.unique(np.append(begin + (times[-1] - begin) * np.linspace(0, 1, 13)[1:], times[times > begin][:1]))
    clouds = [pilots, *paths(equation, coefficients, pilots, begin, stops, rng, coarseness=5)]
    finite = [each[np.isfinite(each).all(axis=1)] for each in clouds]
    if len(finite[-1]) < 0.98 * len(pilots):
        raise InputError(
            "The equation carries part of the population to infinity before that time. Ask for an earlier time, or "
            "use a drift that points inward far from the centre."
        )
    return mesh_for(finite, equation.has_jumps, edges_around(equation, [coefficients], finite[:1], finite[1:]))


def propagate(
    equation: Equation, coefficients: np.ndarray, cloud: tuple[np.ndarray, np.ndarray], begin: float, times: np.ndarray
) -> list[GridDensity]:
    """The densities that grow from weighted points, on a mesh made for them."""
    mesh = tuple(axis.refined(1.5) for axis in _mesh_ahead(equation, coefficients, cloud, begin, times))
    solver = Solver(Discretisation(mesh), equation, coefficients, begin, times)
    masses = solver.adapt(deposit(mesh, *cloud), default_tolerance(len(mesh)) / 4)[1]
    return [GridDensity(mesh, each) for each in masses]
