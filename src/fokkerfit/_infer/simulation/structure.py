"""Which axes and coefficients act on each other. That decides the features, and the cheapest way to derivatives."""

from itertools import combinations

import numpy as np

from ..._model import formula
from ..._model.drifts.stated import columns_in
from ..._model.equation import Equation
from ..problem import Problem

MOST_PAIRS = 1300
ALWAYS_PAIRED = 12  # up to this dimension, a coupled model is matched on every pair of axes


def is_separable(equation: Equation) -> bool:
    """Whether each of several axes moves on its own. Their initial values may still depend on each other."""
    joined = _joined(equation)
    if not equation.population.is_plain:
        return False
    return equation.dimension > 1 and joined is not None and not joined[~np.eye(equation.dimension, dtype=bool)].any()


def _joined(equation: Equation) -> np.ndarray | None:
    """Whether each axis's motion reads each other axis, if the drift can say."""
    by_drift = equation.drift.axes_read(equation.columns)
    return None if by_drift is None else by_drift | _joined_by_noise(equation)


def _joined_by_noise(equation: Equation) -> np.ndarray:
    if equation.brownian.varies:
        return columns_in(equation.brownian.formulas, equation.columns)
    return np.full((equation.dimension,) * 2, equation.brownian.kind == "full")


def slot_table(equation: Equation) -> np.ndarray:
    """The coefficient in each (block, slot), or `equation.size` for none.

    A separable model has a block for each axis, and one derivative serves a slot of all blocks at once.
    """
    if not is_separable(equation):
        return np.arange(equation.size)[None]
    dimension = equation.dimension
    reach = np.zeros((dimension, equation.size), bool)
    index, axes = (
        {name: np.arange(equation.size)[where] for name, (_, where) in equation.blocks.items()},
        np.arange(dimension),
    )
    reach[axes[:, None], index["drift"].reshape(dimension, -1)] = True
    for formulas in (equation.drift.formulas, equation.brownian.formulas):
        for axis, tree in enumerate(formulas):
            reach[axis, index["unknowns"]] |= np.isin(equation.unknowns, list(formula.names(tree)))
    if equation.brownian.size:
        reach[axes, index["brownian"]] = True
    if equation.has_jumps:
        reach[axes, index["jumps"][:dimension]] = reach[:, equation.jumps.alpha(index["jumps"])] = True
    table = np.full((dimension, equation.size), equation.size)
    for coefficient, reached in enumerate(reach.T):
        table[reached, np.argmax((table[reached] == equation.size).all(axis=0))] = coefficient
    return table[:, (table < equation.size).any(axis=0)]


def coupled_pairs(problem: Problem) -> list[tuple[int, int]]:
    """The pairs of axes whose joint law the fit matches: all, or in many dimensions those that the formulas join."""
    equation, dimension = problem.equation, problem.dimension
    if is_separable(equation):
        return []
    pairs = list(combinations(range(problem.equation.seen), 2))
    if dimension <= ALWAYS_PAIRED:
        return pairs
    if (joined := _joined(equation)) is None:
        if len(pairs) <= MOST_PAIRS:
            return pairs
        joined = _joined_by_noise(equation) | _felt(problem)
    return [(i, j) for i, j in pairs if joined[i, j] or joined[j, i]]


def _felt(problem: Problem) -> np.ndarray:
    """Whether each axis's drift changes with each axis, at arbitrary coefficients."""
    equation = problem.equation
    coefficients = problem.rng("coupling").uniform(0.5, 1.5, equation.size)
    z, s = problem.data.probes(64)
    base = equation.velocities(coefficients, z, s)
    moved = (np.where(axis, z[::-1], z) for axis in np.eye(problem.dimension, dtype=bool))
    return np.array([(equation.velocities(coefficients, rows, s) != base).any(axis=0) for rows in moved])
