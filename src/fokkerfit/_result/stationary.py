"""The density at which the population settles: the null vector of the forward operator, on a mesh grown to hold it."""

import numpy as np

from .._errors import InputError
from .._forward.flow import flow
from .._forward.generator import Generator, Space
from .._forward.grid_law import GridDensity
from .._forward.mesh import Mesh, mesh_for
from .solution import Solution

_ROUNDS = 6
_MOST_CELLS = {1: 600, 2: 60}  # on each axis
_EDGE_MASS = 2e-3
_SETTLED = 0.02  # total variation between two meshes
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
    clouds, earlier = [last], None
    for _ in range(_ROUNDS):
        mesh = mesh_for(clouds, equation.has_jumps)
        density = _null_vector(solution, mesh)
        points = density.sample(20_000, rng)
        inner = density.masses[(slice(2, -2),) * len(mesh)].sum()
        is_held = abs(1 - inner) < _EDGE_MASS
        if is_held and earlier and _total_variation(earlier, density, points) < _SETTLED:
            return density
        clouds, earlier = [last, points], density if is_held else None
    if earlier:
        raise InputError("The stationary density could not be resolved on a grid. Use `density` at a late time.")
    raise InputError(f"There is no stationary density: the population spreads or drifts without end. {_REMEDY}")


def _runs_away(solution: Solution) -> bool:
    equation = solution.equation
    angles = np.linspace(0, 2 * np.pi, 16 if equation.dimension == 2 else 2, endpoint=False)
    far = 1000 * np.column_stack([np.cos(angles), np.sin(angles)])[:, : equation.dimension]

    def field(z: np.ndarray, time: np.ndarray | float) -> np.ndarray:
        return equation.velocities(solution.coefficients, z, time)

    with np.errstate(all="ignore"):
        far = far[np.isfinite(field(far, 0.0)).all(axis=1)]  # a formula need not have a value so far out
        return bool(len(far)) and not np.isfinite(flow(field, far, 0.0, 10.0, 0 * far[0], 1 + 0 * far[0])).all()


def _null_vector(solution: Solution, mesh: Mesh) -> GridDensity:
    space = Space(tuple(axis.refined(min(4.0, _MOST_CELLS[len(mesh)] / axis.size)) for axis in mesh))
    size = len(space.nodes)
    generator = Generator(space, solution.equation, solution.coefficients, 0.0)
    matrix = generator.apply(np.eye(size).reshape(*space.shape, size)).reshape(size, size)
    # Mass is conserved, so one equation is spare. It gives way to "the masses sum to 1".
    spare = int(np.argmin(np.abs(space.nodes).sum(axis=1)))
    matrix[spare] = 1
    try:
        masses = np.linalg.solve(matrix, np.eye(1, size, spare)[0])
    except np.linalg.LinAlgError:
        raise InputError("The equation has no single stationary density. Use `density` at a late time.") from None
    return GridDensity(space.mesh, masses.reshape(space.shape))


def _total_variation(earlier: GridDensity, later: GridDensity, later_points: np.ndarray) -> float:
    axes = tuple(range(later_points.shape[1]))
    ratio = earlier.pdf(later_points, axes) / np.maximum(later.pdf(later_points, axes), 1e-300)
    return float((1 - ratio).clip(0).mean())
