"""Where a population settles whose size changes, or whose end depends on its start: by inverse iteration from it."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._errors import InputError
from .._forward.generator import Discretisation, Generator, generators
from .._forward.grid_density import GridDensity
from .._forward.grid_law import GridLaw, moved
from .._forward.layers import Kinds
from .._forward.mesh import Mesh, deposit
from .solution import Solution

_ITERATIONS = 60
_LONGEST = 1e5  # implicit step, in spans
_STILL = 1e-7  # the mass that such a step may move


def settled(solution: Solution, mesh: Mesh, particles: np.ndarray) -> GridDensity:
    """Find the leading eigenvector of the forward operator L, by repeating p ← (shift - L)⁻¹ p and normalising.

    It starts from the distribution at the span's end, of which `particles` are a sample.
    """
    equation, first = solution.equation, _at_the_end(solution, mesh, particles)
    (generator,) = generators(Discretisation(mesh, kinds=first.kinds), equation, solution.coefficients, [0.0])
    matrix, masses = _sparse(generator), first.layers.ravel() / first.layers.sum()
    # The shift must stay above the population's final rate of growth, or the iteration would find another mode.
    shift = (0.0 if generator.growth is None else float(generator.growth.max())) + 1 / _LONGEST
    for _ in range(_ITERATIONS):
        later = splu(sparse.csc_array(shift * sparse.eye(len(masses)) - matrix)).solve(masses)
        gap = 1 / later.sum()  # from the shift down to the rate of growth
        change = np.abs(gap * later - masses).sum()
        masses = gap * later
        if change < _STILL:
            return GridDensity(mesh, masses.reshape(first.layers.shape), first.kinds)
        shift -= max(gap - 1 / _LONGEST, 0) * max(0.5 - 2 * change, 0)
    raise InputError("The population does not settle, or only after a very long time. Use `density` at a late time.")


def _at_the_end(solution: Solution, mesh: Mesh, particles: np.ndarray) -> GridDensity:
    """Put the distribution at the span's end on this mesh."""
    equation, coefficients = solution.equation, solution.coefficients
    if isinstance(solution.law, GridLaw):
        (last,) = solution.law.densities(equation, coefficients, np.ones(1))
        return GridDensity(mesh, moved(mesh, last.mesh, last.layers[..., None])[..., 0], last.kinds)
    z, kinds = particles[:, : equation.dimension], Kinds.of(equation, (21,) * equation.population.traits)
    if kinds is None:
        return GridDensity(mesh, deposit(mesh, z, np.ones(len(z))))
    kinds.check(len(mesh))
    layer = np.square(particles[:, None, equation.dimension :] - kinds.rows).sum(axis=2).argmin(axis=1)
    return GridDensity(mesh, np.array([deposit(mesh, z, 1.0 * (layer == kind)) for kind in range(kinds.count)]), kinds)


def _sparse(generator: Generator) -> sparse.csr_array:
    """Assemble the forward operator as one matrix: its lines along each axis, its switches and its cross term."""
    space, dimension = generator.space, generator.equation.dimension
    cells = np.arange(np.prod(space.shape)).reshape(space.shape)
    parts = [(lines.matrices, np.moveaxis(cells, axis - dimension, -1)) for axis, lines in enumerate(generator.lines)]
    if generator.switching is not None:
        parts.append((generator.switching, cells.reshape(-1, len(generator.switching)).T))
    total = sparse.csr_array((cells.size, cells.size))
    for matrices, places in parts:
        rows, columns = np.broadcast_arrays(places[..., :, None], places[..., None, :])
        is_used = matrices != 0
        total += sparse.csr_array((matrices[is_used], (rows[is_used], columns[is_used])), total.shape)
    if generator.is_mixed:
        slopes = sparse.kron(*(sparse.csr_array(parts.slope) for parts in space.stencils))
        shear = sparse.diags_array((generator.covariance[..., 0, 1] / space.volumes).ravel())
        total += sparse.kron(sparse.eye(cells.size // len(space.nodes)), slopes) @ shear
    return total
