"""The density at which the population settles: the null vector of the forward operator, on a mesh grown to hold it."""

import numpy as np

from .._errors import InputError
from .._forward.edges import edges_around
from .._forward.flow import flow
from .._forward.generator import Discretisation, Generator
from .._forward.grid_law import GridDensity
from .._forward.mesh import Mesh, mesh_for
from .solution import Solution

_ROUNDS = 6
_MOST_CELLS = {1: 600, 2: 60}  # on each axis
_EDGE_MASS = 2e-3
_SETTLED = 0.02  # total variation between two meshes
_SLOWEST_EXCHANGE = 1e8  # in spans; past it, rounding decides how the wells share the mass
_REMEDY = "Use a drift that points inward far from the centre, for instance by a --bound on its leading term."


def stationary_density(solution: Solution) -> GridDensity:
    equation, rng = solution.equation, np.random.default_rng(0)
    if equation.dimension > 2:
        raise InputError("The stationary density is for one or two dimensions. Use `sample` at a late time instead.")
    if solution.changes_with_time():
        raise InputError("This equation depends on time, so it has no stationary density. Ask for one at a time.")
    if _runs_away(solution):
        raise InputError(f"There is no stationary density: far out, the drift carries particles to infinity. {_REMEDY}")
    last = solution.densities(np.ones(1))[0].sample(20_000, rng)
    # A well that the population has not reached yet still holds its share in the end.
    known = [last, *(last - np.median(last, axis=0) + well for well in _outermost_wells(solution))]
    clouds, earlier, edges = known, None, edges_around(equation, [solution.coefficients], [last])
    for attempt in range(_ROUNDS):
        # The resolution alternates, so that agreement between rounds bounds the grid's error too.
        density = _null_vector(solution, mesh_for(clouds, equation.has_jumps, edges), 1.0 if attempt % 2 else 0.75)
        points = density.sample(20_000, rng)
        inner = density.masses[(slice(2, -2),) * equation.dimension].sum()
        is_held = abs(1 - inner) < _EDGE_MASS
        if is_held and earlier and _total_variation(earlier, density, points) < _SETTLED:
            return density
        clouds, earlier = [*known, points], density if is_held else None
    if earlier:
        raise InputError("The stationary density could not be resolved on a grid. Use `density` at a late time.")
    raise InputError(f"There is no stationary density: the population spreads or drifts without end. {_REMEDY}")


def _runs_away(solution: Solution) -> bool:
    return not np.isfinite(_flowed(solution, [1000.0], 10.0)).all()


def _outermost_wells(solution: Solution) -> np.ndarray:
    ends = _flowed(solution, [1.0, 3.0, 10.0, 30.0, 100.0], 300.0)
    ends = ends[np.abs(ends).max(axis=1, initial=0) < 90]
    return ends[np.concatenate([ends.argmin(axis=0), ends.argmax(axis=0)])] if len(ends) else ends


def _flowed(solution: Solution, radii: list[float], duration: float) -> np.ndarray:
    """Where the drift alone takes points on rings around the data. NaN stands for infinity."""
    equation, dimension = solution.equation, solution.equation.dimension
    angles = np.linspace(0, 2 * np.pi, 16 if dimension == 2 else 2, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])[:, :dimension]
    starts = np.concatenate([radius * ring for radius in radii])

    def field(z: np.ndarray, time: np.ndarray | float) -> np.ndarray:
        return equation.velocities(solution.coefficients, z, time)

    with np.errstate(all="ignore"):
        starts = starts[np.isfinite(field(starts, 0.0)).all(axis=1)]  # a formula need not have a value so far out
        return flow(field, starts, 0.0, duration, np.zeros(dimension), np.ones(dimension)) if len(starts) else starts


def _null_vector(solution: Solution, mesh: Mesh, fineness: float) -> GridDensity:
    space = Discretisation(
        tuple(axis.refined(fineness * min(4.0, _MOST_CELLS[len(mesh)] / axis.size)) for axis in mesh)
    )
    size = len(space.nodes)
    generator = Generator(space, solution.equation, solution.coefficients, 0.0)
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
    axes = tuple(range(later_points.shape[1]))
    ratio = earlier.pdf(later_points, axes) / np.maximum(later.pdf(later_points, axes), 1e-300)
    return float((1 - ratio).clip(0).mean())
