"""The likelihood of the rows themselves, so that models on different meshes can be compared."""

import numpy as np

from ..._forward.grid_law import GridDensity
from ..._forward.recorded import chances
from .likelihood import Likelihood, Solved


def deviance(likelihood: Likelihood, solved: Solved) -> float:
    """In units of the rows' own widths."""
    problem, total = likelihood.problem, 0.0
    data, scaling, limits = problem.data, problem.equation.scaling, problem.equation.measurement.limits
    own, axes = problem.recorded or scaling, tuple(range(problem.dimension))
    for index, (rows, masses) in enumerate(zip(data.ordered, solved.masses, strict=True)):
        density, stretch = GridDensity(likelihood.meshes[-1], masses), own.scale / scaling.scale
        if limits is None:
            found = density.pdf(rows, axes) * stretch.prod()
        else:
            values = limits.values(scaling.to_x(rows))
            is_exact = np.transpose([np.equal(*limits.cells(axis, values[:, axis])) for axis in axes])
            found = chances(density, limits, scaling, values, axes) * np.where(is_exact, stretch, 1).prod(axis=1)
        standard = rows if own is scaling else own.to_z(scaling.to_x(rows))
        floor = 1e-3 / data.counts[index] / (1 + standard**2).prod(axis=1)  # bounds what a stray row costs
        total -= 2 * np.sum(np.log(found + floor) * (data.weights[index] if data.weights else 1))
    return float(total)
