"""The density at which the population settles: the null vector of the forward operator, on a mesh grown to hold it."""

from functools import partial

import numpy as np

from .._errors import InputError
from .._forward.edges import edges_around
from .._forward.flow import flow
from .._forward.generator import Discretisation, generators
from .._forward.grid_density import GridDensity
from .._forward.mesh import Mesh
from .._forward.meshing import mesh_for
from .settling import settled
from .solution import Solution

_ROUNDS = 6
_MOST_CELLS = {1: 600, 2: 60}  # on each axis
_EDGE_MASS = 2e-3
_SETTLED = 0.02  # total variation between two meshes
_SLOWEST_EXCHANGE = 1e8  # in spans; past it, rounding decides how the wells share the mass
_REMEDY = "Use a drift that points inward far from the centre, for instance by a --bound on its leading term."


def stationary_density(solution: Solution) -> GridDensity:
    """Solve on meshes laid around the last solution, until one holds the density and agrees with the one before."""
    equation, rng = solution.equation, np.random.default_rng(0)
    if equation.dimension > 2:
        raise InputError("The stationary density is for one or two dimensions. Use `sample` at a late time instead.")
    if solution.changes_with_time():
        raise InputError("This equation depends on time, so it has no stationary density. Ask for one at a time.")
    if not np.isfinite(_flowed(solution, [1000.0], 10.0)).all():
        raise InputError(f"There is no stationary density: far out, the drift carries particles to infinity. {_REMEDY}")
    if equation.population.variation and equation.population.changes_size:
        raise InputError(
            "The particles that multiply fastest take over without end, so nothing settles. Use `density`."
        )
    particles = solution.densities(np.ones(1))[0].sample(20_000, rng)
    last = particles[:, : equation.dimension]
    # A well that the population has not reached yet still holds its share in the end.
    in_wells = [equation.bounds.within(last - np.median(last, axis=0) + well) for well in _outermost_wells(solution)]
    edges = edges_around(equation, [solution.coefficients], [last])
    clouds, earlier = [last, *in_wells], None
    for attempt in range(_ROUNDS):
        # The resolution alternates, so that agreement between rounds bounds the grid's error too.
        mesh = mesh_for(clouds, equation.has_jumps, edges, equation.bounds)
        density = _on_one_mesh(solution, mesh, 1.0 if attempt % 2 else 0.75, particles)
        points = density.sample(20_000, rng)[:, : equation.dimension]
        inner = tuple(slice(None if axis.ends[0] else 2, None if axis.ends[1] else -2) for axis in mesh)
        is_held = abs(1 - density.masses[inner].sum()) < _EDGE_MASS
        if is_held and earlier and _total_variation(earlier, density, points) < _SETTLED:
            return _unless_all_stuck(solution, density)
        clouds = [last, *in_wells, points]
        earlier = density if is_held else None
    if earlier:
        raise InputError("The stationary density could not be resolved on a grid. Use `density` at a late time.")
    raise InputError(f"There is no stationary density: the population spreads or drifts without end. {_REMEDY}")


def _unless_all_stuck(solution: Solution, density: GridDensity) -> GridDensity:
    """Return the density, or refuse it if all its mass sits on absorbing walls."""
    walls = solution.equation.population.walls
    if walls is None or density.masses[tuple(axis.free for axis in density.mesh)].sum() > _EDGE_MASS:
        return density
    piles = []
    for side, axis in np.argwhere(walls.bounds.of_kind("absorb")):
        share, column = np.take(density.masses, -side, axis).sum(), solution.equation.columns[axis]
        piles.append(f"{share:.1%} at {column} = {walls.places[side, axis]:g}")
    raise InputError(
        f"In the end every particle is stuck at a wall, which is no density: {', '.join(piles)}. Use `share`."
    )


def _outermost_wells(solution: Solution) -> np.ndarray:
    """Return the furthest places, in each direction, at which the drift comes to rest."""
    ends = _flowed(solution, [1.0, 3.0, 10.0, 30.0, 100.0], 300.0)
    ends = ends[np.abs(ends).max(axis=1, initial=0) < 90]
    return ends[np.concatenate([ends.argmin(axis=0), ends.argmax(axis=0)])] if len(ends) else ends


def _flowed(solution: Solution, radii: list[float], duration: float) -> np.ndarray:
    """Return where the drift alone takes points on rings around the data. NaN stands for infinity."""
    equation, dimension = solution.equation, solution.equation.dimension
    angles = np.linspace(0, 2 * np.pi, 16 if dimension == 2 else 2, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])[:, :dimension]
    starts = np.concatenate([radius * ring for radius in radii])
    field = partial(equation.velocities, solution.coefficients)
    with np.errstate(all="ignore"):
        starts = starts[np.isfinite(field(starts, 0.0)).all(axis=1)]  # a formula need not have a value so far out
        return flow(field, starts, 0.0, duration, np.zeros(dimension), np.ones(dimension)) if len(starts) else starts


def _on_one_mesh(solution: Solution, mesh: Mesh, fineness: float, particles: np.ndarray) -> GridDensity:
    """Refine the mesh as far as memory allows, times `fineness`, and solve on it."""
    population = solution.equation.population
    most = _MOST_CELLS[len(mesh)] // (3 if population.variation and len(mesh) == 1 else 1)
    mesh = tuple(axis.refined(fineness * min(4.0, most / axis.size)) for axis in mesh)
    if population.changes_size or population.has_wall("absorb") or population.states or population.variation:
        return settled(solution, mesh, particles)
    return _null_vector(solution, Discretisation(mesh))


def _null_vector(solution: Solution, space: Discretisation) -> GridDensity:
    """Solve L p = 0 with Σ p = 1, for the forward operator L."""
    size = len(space.nodes)
    (generator,) = generators(space, solution.equation, solution.coefficients, [0.0])
    matrix = generator.apply(np.eye(size).reshape(*space.shape, size)).reshape(size, size)
    # Mass is conserved, so one equation is spare. It gives way to "the masses sum to 1".
    spare = int(np.argmin(np.abs(space.nodes).sum(axis=1)))
    matrix[spare] = 1
    # The response to a transfer of mass is about the time that the slowest exchange takes.
    transfer = np.random.default_rng(0).normal(size=size) / size
    try:
        masses, response = np.linalg.solve(matrix, np.column_stack([np.eye(1, size, spare)[0], transfer])).T
    except np.linalg.LinAlgError:
        masses = response = np.full(size, np.inf)
    if not np.abs(response).sum() < _SLOWEST_EXCHANGE:
        raise InputError(
            "Particles pass between parts of the state space so rarely that no stationary density can be computed, "
            "nor would it ever be reached. Use `density` at a late time."
        )
    return GridDensity(space.mesh, masses.reshape(space.shape))


def _total_variation(earlier: GridDensity, later: GridDensity, later_points: np.ndarray) -> float:
    """Estimate the total variation as the mean of (1 - earlier/later)₊ over draws from `later`, off the walls."""
    old, new = (density.pdf(later_points, tuple(range(len(later.mesh)))) for density in (earlier, later))
    low, high = np.transpose([axis.interior.edges[[0, -1]] for axis in later.mesh])
    is_free = np.all((low < later_points) & (later_points < high), axis=1)
    return float(np.mean((1 - old / np.maximum(new, 1e-300)).clip(0) * is_free))
