"""The population's distribution at all times, held as masses on a mesh."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._errors import InputError
from .._model.equation import Equation
from .._model.records import record, saved, static
from .branching import populations
from .edges import edges_around
from .generator import Discretisation
from .grid_density import GridDensity, subnodes
from .law import END_OF_SPAN, Density, Law
from .layers import Kinds, first_layers, of_each_kind
from .mesh import SUBCELLS, Axis, Mesh, along_back, along_each, deposit
from .meshing import mesh_for
from .particles import SCOUTING
from .solver import Solver, default_tolerance

_PILOTS = 4000
_MANY_ERRORS, _ROUGH_CELLS = 40, 40  # the cells of an axis are halved, but not to fewer
_NUDGE = 1e-7  # of a coefficient


@saved("law/grid", "mesh masses coefficient_errors mass_errors trait_nodes")
@record
class GridLaw(Law):
    """The measured coordinates' masses at time 0, from which the equation gives all others."""

    mesh: Mesh
    masses: np.ndarray
    # Independent errors of one standard deviation: what each does to the coefficients, and to the first masses.
    # The errors past those of the coefficients touch the masses alone.
    coefficient_errors: np.ndarray
    mass_errors: np.ndarray
    trait_nodes: tuple[int, ...] = static(default=())

    def _first(self, equation: Equation, coefficients: np.ndarray) -> GridDensity:
        kinds = Kinds.of(equation, self.trait_nodes)
        return GridDensity(self.mesh, first_layers(self.mesh, kinds, equation, coefficients, self.masses), kinds)

    def at(self, equation: Equation, coefficients: np.ndarray, times: np.ndarray) -> list[Density]:
        return list(self.densities(equation, coefficients, np.asarray(times, float)))

    def with_errors(self, of_coefficients: np.ndarray, mixing: np.ndarray) -> "GridLaw":
        masses = (self.mass_errors @ mixing).astype(np.float32)
        return replace(self, coefficient_errors=of_coefficients, mass_errors=masses)

    def restarted(self, equation: Equation, coefficients: np.ndarray, others: Sequence[Law]) -> "GridLaw":
        pilots = _pilots(self._first(equation, coefficients))
        mesh, seen = _mesh_ahead(equation, coefficients, pilots, 0.0, np.ones(1), 1.5), equation.seen
        both = moved(mesh[:seen], self.mesh[:seen], np.concatenate([self.masses[..., None], self.mass_errors], axis=-1))
        return replace(self, mesh=mesh, masses=both[..., 0], mass_errors=both[..., 1:].astype(np.float32))

    def densities(self, equation: Equation, coefficients: np.ndarray, times: np.ndarray) -> list[GridDensity]:
        """Solve the equation for these times. A forecast goes on from the span's end, on a mesh made for it."""
        stops, later = times[times <= END_OF_SPAN], times[times > END_OF_SPAN]
        if later.size:
            stops = np.append(stops, 1.0)
        densities = _solved(equation, coefficients, self._first(equation, coefficients), 0.0, stops, 3)
        if later.size:
            last = densities.pop()
            mesh = _mesh_ahead(equation, coefficients, _pilots(last), 1.0, later, 1.5)
            ahead = GridDensity(mesh, moved(mesh, last.mesh, last.layers[..., None])[..., 0], last.kinds)
            densities += _solved(equation, coefficients, ahead, 1.0, later, 4)
        return densities

    def sizes(
        self, equation: Equation, coefficients: np.ndarray, times: np.ndarray, errors: np.ndarray | None
    ) -> np.ndarray:
        totals = np.array([density.masses.sum() for density in self.densities(equation, coefficients, times)])
        if errors is None:
            return np.array([np.log(totals), np.nan * totals])
        _, masses, slopes = self._responses(equation, coefficients, times, errors)
        changes = [
            slope.reshape(mass.size, -1).sum(axis=0) / mass.sum() for mass, slope in zip(masses, slopes, strict=True)
        ]
        return np.array([np.log(totals), np.linalg.norm(changes, axis=1)])

    def share_errors(
        self,
        equation: Equation,
        coefficients: np.ndarray,
        times: np.ndarray,
        inside: Callable[[np.ndarray], np.ndarray],
        errors: np.ndarray | None,
    ) -> np.ndarray:
        space, masses, slopes = self._responses(equation, coefficients, np.asarray(times, float), errors)
        points, to_nodes = subnodes(space.mesh), [axis.interpolation().T / SUBCELLS for axis in space.mesh]
        kinds = space.kinds.rows if space.kinds else np.zeros((1, 0))
        regions = (inside(of_each_kind(points, kind[None])).astype(float) for kind in kinds)
        shape = [len(axis.edges) - 1 for axis in space.mesh]
        weights = np.ravel([along_each(to_nodes, region.reshape(shape)) for region in regions])
        # The share is s = w·m / Σm, so a change dm of the masses changes it by (w - s)·dm / Σm.
        effects = [
            (weights - weights @ mass.ravel() / mass.sum()) @ slope.reshape(len(weights), -1) / mass.sum()
            for mass, slope in zip(masses, slopes, strict=True)
        ]
        return np.linalg.norm(effects, axis=1)

    def _responses(
        self, equation: Equation, coefficients: np.ndarray, times: np.ndarray, others: np.ndarray | None = None
    ) -> tuple[Discretisation, list[np.ndarray], list[np.ndarray]]:
        """Return the mesh, the masses at each time, and what each independent error does to them.

        `others` are the coefficients' errors, where those come from more than this fit's counting.
        """
        first, directions, seen = self._first(equation, coefficients), self.coefficient_errors, self.mass_errors
        own = directions.shape[1]
        if others is not None and np.array_equal(others[:, :own], directions):  # the rest leave the first masses alone
            directions, seen = others, np.insert(seen, [own] * (others.shape[1] - own), 0, axis=-1)
        elif others is not None:
            directions, seen = others, np.zeros((*self.masses.shape, others.shape[1]))
        layered, mesh, masses = partial(first_layers, self.mesh, first.kinds, equation), self.mesh, first.layers
        starts = layered(coefficients, seen.astype(float))
        for column, direction in enumerate(directions.T if equation.population.unseen_names else ()):
            step = _NUDGE / max(np.abs(direction[equation.motion]).max(), 1e-30)
            starts[..., column] += (layered(coefficients + step * direction, self.masses) - masses) / step
        if times[-1] > END_OF_SPAN:
            mesh = _mesh_ahead(equation, coefficients, _pilots(first), 0.0, times)
        mesh = _for_errors(mesh, starts.shape[-1])
        if mesh is not self.mesh:
            masses, starts = moved(mesh, self.mesh, masses[..., None])[..., 0], moved(mesh, self.mesh, starts)
        space = Discretisation(mesh, kinds=first.kinds)
        solver = Solver(space, equation, coefficients, 0.0, times)
        schedule, count = solver.adapt(masses, 3 * default_tolerance(len(mesh)))[0], directions.shape[1]
        solved, slopes = solver.differentiate(masses, schedule, directions, starts)
        for slope in slopes:  # an error moves both the coefficients and the first masses
            slope[..., count : 2 * count] += slope[..., :count]
        return space, solved, [slope[..., count:] for slope in slopes]


def _for_errors(mesh: Mesh, errors: int) -> Mesh:
    """Return fewer cells on a plane, where many errors would take long. A standard error needs only two digits."""
    if len(mesh) == 1 or errors < _MANY_ERRORS:
        return mesh
    return tuple(
        axis.refined(max(_ROUGH_CELLS / axis.size, 0.5)) if axis.size > _ROUGH_CELLS else axis for axis in mesh
    )


def _pilots(density: GridDensity) -> np.ndarray:
    return density.sample(_PILOTS, np.random.default_rng(0))


def _solved(
    equation: Equation, coefficients: np.ndarray, first: GridDensity, begin: float, times: np.ndarray, care: float
) -> list[GridDensity]:
    """Solve from the `first` density, with the usual tolerance divided by `care`."""
    solver = Solver(Discretisation(first.mesh, kinds=first.kinds), equation, coefficients, begin, times)
    masses = solver.adapt(first.layers, default_tolerance(len(first.mesh)) / care)[1]
    return [GridDensity(first.mesh, layers, first.kinds) for layers in masses]


def moved(new: Mesh, old: Mesh, masses: np.ndarray) -> np.ndarray:
    """Move masses, with a last axis of columns, from one mesh to another."""
    for number, pair in enumerate(zip(new, old, strict=True)):
        masses = along_back(_transfer(*pair), masses, len(new) - number)
    return masses


def _transfer(new: Axis, old: Axis) -> np.ndarray:
    return new.values_at(new.cell_number(old.subcentres)).T @ old.interpolation() / SUBCELLS


def _mesh_ahead(
    equation: Equation, coefficients: np.ndarray, pilots: np.ndarray, begin: float, times: np.ndarray, finer: float = 1
) -> Mesh:
    """Lay out a mesh for where a few pilot particles go."""
    stops = np.unique(np.append(begin + (times[-1] - begin) * np.linspace(0, 1, 13)[1:], times[times > begin][:1]))
    rng = np.random.default_rng(0)
    clouds = populations(equation, coefficients, pilots, begin, [begin, *stops], rng, SCOUTING, legs=4)
    finite = [cloud[np.isfinite(cloud).all(axis=1), : equation.dimension] for cloud, _ in clouds]
    if len(finite[-1]) < 0.98 * len(pilots):
        raise InputError(
            "The equation carries part of the population to infinity before that time. Ask for an earlier time, or "
            "use a drift that points inward far from the centre."
        )
    edges = edges_around(equation, [coefficients], finite[:1], finite[1:])
    mesh = mesh_for(finite, equation.has_jumps, edges, equation.bounds)
    return mesh if finer == 1 else tuple(axis.refined(finer) for axis in mesh)


def propagate(
    equation: Equation, coefficients: np.ndarray, cloud: tuple[np.ndarray, np.ndarray], begin: float, times: np.ndarray
) -> list[GridDensity]:
    """Return the densities that grow from weighted points of the measured coordinates, on a mesh made for them."""
    points, weights = equation.bounds.on(slice(equation.seen)).within(cloud[0]), cloud[1]
    pilots = points[np.random.default_rng(0).choice(len(weights), _PILOTS, p=weights / weights.sum())]
    mesh, kinds = _mesh_ahead(equation, coefficients, pilots, begin, times, 1.5), Kinds.of(equation)
    seen = deposit(mesh[: equation.seen], points, weights)
    if kinds:
        kinds.check(len(mesh))
    while True:
        first = GridDensity(mesh, first_layers(mesh, kinds, equation, coefficients, seen), kinds)
        densities = _solved(equation, coefficients, first, begin, times, 4)
        enough = kinds and kinds.enough_for(mesh, [density.layers for density in densities])
        if enough == kinds:
            return densities
        kinds = enough
