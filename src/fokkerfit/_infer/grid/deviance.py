"""The likelihood of the rows themselves, so that models on different meshes can be compared."""

import numpy as np

from ..._forward.grid_law import GridDensity
from ..._model.measurement.limits import Limits
from ..problem import Problem
from .likelihood import Likelihood, Solved


def deviance(likelihood: Likelihood, solved: Solved) -> float:
    """In units of the rows' own widths."""
    problem, total = likelihood.problem, 0.0
    data, scaling, limits = problem.data, problem.equation.scaling, problem.equation.measurement.limits
    own = problem.recorded or scaling
    for index, (rows, masses) in enumerate(zip(data.ordered, solved.masses, strict=True)):
        density, stretch = GridDensity(likelihood.meshes[-1], masses), own.scale / scaling.scale
        if limits is None:
            chances = density.pdf(rows, tuple(range(problem.dimension))) * stretch.prod()
        else:
            chances = _chances(problem, limits, density, rows, stretch) / solved.kept[index]
        # This bounds what a stray row costs.
        floor = 1e-3 / data.counts[index] / (1 + (rows if own is scaling else own.to_z(scaling.to_x(rows))) ** 2).prod(axis=1)
        total -= 2 * np.sum(np.log(chances + floor) * (data.weights[index] if data.weights else 1))
    return float(total)


def _chances(problem: Problem, limits: Limits, density: GridDensity, rows: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """A density along the axes on which a row is exact, and a mass along those on which it is rounded or saturated."""
    scaling, ends, factor = problem.equation.scaling, [], 1.0
    for number, (axis, values) in enumerate(zip(density.mesh, limits.values(scaling.to_x(rows)).T, strict=True)):
        low, high = (limits.cells(number, values) - scaling.centre[number]) / scaling.scale[number]
        half = np.where(low == high, np.interp(rows[:, number], axis.subcentres, np.diff(axis.edges)) / 2, 0)
        ends.append((low - half, high + half))
        factor = factor * np.divide(stretch[number], 2 * half, out=np.ones(len(half)), where=half > 0)
    return density.between(*np.transpose(ends, (1, 2, 0))).clip(0) * factor
