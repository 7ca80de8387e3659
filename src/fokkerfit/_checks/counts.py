"""Columns of whole counts, such as of molecules, for which a diffusion is at best an approximation."""

import numpy as np

from .._infer.problem import Problem
from .check import listed

_FEW = 100  # a snapshot's mean count, below which the noise of single events is a tenth of it
_ZEROS = 0.02  # the share of a snapshot at 0, from which a diffusion without a wall is no approximation at all


def counted_columns(problem: Problem, reaching_zero: bool = False) -> list[str]:
    """Return the columns of small whole numbers that are never negative. A column with a wall has been thought of."""
    equation, found = problem.equation, []
    limits, clouds = equation.measurement.limits, [equation.seen_scaling.to_x(own) for own in problem.data.sample]
    for axis, column in enumerate(equation.seen_columns):
        lattice = limits and limits.lattices[axis]
        if equation.bounds.ends[axis][0] or limits and np.isfinite(limits.saturation[0, axis]):
            continue
        values = [cloud[:, axis] for cloud in clouds]
        if lattice:  # on the scale before any transform
            values = [lattice.offset + lattice.step * lattice.index(own) for own in values]
        if not all((np.abs(own - own.round()) < 1e-6).all() and own.min() > -0.5 for own in values):
            continue
        if max(np.mean(own < 0.5) for own in values) > _ZEROS if reaching_zero else min(map(np.mean, values)) < _FEW:
            found.append(column)
    return found


def counts_advice(problem: Problem, columns: list[str]) -> str:
    noise = f" Noise that grows with the count, as in --sigma 's*sqrt({columns[0]})', comes nearer."
    return (
        f"The values of {listed(columns)} are whole counts. If they are of molecules or individuals, a diffusion is "
        "the wrong kind of model, and its parameters are not the rates of the single events."
        f"{'' if problem.equation.brownian.varies else noise}"
    )
