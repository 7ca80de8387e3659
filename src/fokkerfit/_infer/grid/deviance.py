"""The likelihood of the rows themselves, so that models on different meshes can be compared."""

import numpy as np

from ..._forward.grid_density import GridDensity
from ..._forward.recorded import chances
from ..._model.measurement.limits import Limits
from ..._model.population.walls import Bounds
from ..._runtime import in_threads
from .likelihood import Likelihood, Solved


def deviance(likelihood: Likelihood, solved: Solved) -> float:
    """In units of the rows' own widths."""
    problem = likelihood.problem
    data, scaling, limits = problem.data, problem.equation.seen_scaling, _with_piles(likelihood)
    own, axes = problem.recorded or scaling, tuple(range(problem.equation.seen))
    ordered = data.ordered

    def of_snapshot(index: int) -> float:
        rows, masses = ordered[index], solved.masses[index]
        density, stretch = GridDensity(likelihood.last_mesh, masses), own.scale / scaling.scale
        if limits is None:
            found = density.pdf(rows, axes) * stretch.prod()
        else:
            values = limits.values(scaling.to_x(rows))
            is_exact = np.transpose([np.equal(*limits.cells(axis, values[:, axis])) for axis in axes])
            found = chances(density, limits, scaling, values, axes) * np.where(is_exact, stretch, 1).prod(axis=1)
        standard = rows if own is scaling else own.to_z(scaling.to_x(rows))
        floor = 1e-3 / data.counts[index] / (1 + standard**2).prod(axis=1)  # bounds what a stray row costs
        return -2 * np.sum(np.log(found + floor) * (data.weights[index] if data.weights else 1))

    return float(sum(in_threads(of_snapshot, range(len(ordered))), solved.sizes @ solved.sizes))


def _with_piles(likelihood: Likelihood) -> Limits | None:
    """The instrument's limits. A row that is stuck at a wall counts by the mass there, as a saturated one does."""
    equation, mesh = likelihood.problem.equation, likelihood.last_mesh
    limits, everywhere = equation.measurement.limits, Bounds.none(len(mesh)).places
    if not any("absorb" in axis.ends for axis in mesh):
        return limits
    limits = limits or Limits(everywhere, everywhere, (None,) * len(mesh))
    inner = equation.seen_scaling.to_x(np.transpose([axis.interior.edges[[0, -1]] for axis in mesh]))
    piles = np.where(np.transpose([axis.ends for axis in mesh]) == "absorb", inner, everywhere)
    return Limits(limits.saturation.clip(*piles), limits.window, limits.lattices)
