"""Refusal of a model that the data or the memory cannot bear, before any work is done."""

from ..._errors import InputError
from ..problem import Problem
from .features import Features
from .structure import is_separable, slot_table

_MEMORY = 3e9  # bytes for the method's own arrays, which leaves room for JAX within 4 GB


def check_size(problem: Problem, features: Features, has_tilts: bool) -> None:
    """If the criterion `has_tilts`, its initial distribution has an unknown for each feature."""
    equation, dimension = problem.equation, problem.dimension
    intervals = len(problem.data.times) - (problem.initial is None)
    blocks, size = features.shape
    free = len(problem.free_names)  # a prior holds the coefficients without names
    moments = intervals * blocks * size
    smaller = (
        "Use formulas that share their unknowns, --fix, or fewer columns"
        if is_separable(equation) or dimension == 1
        else "Use --drift axis-poly:3 or poly:1 with --sigma diagonal, formulas, or fewer columns"
    )
    if free > (bearable := min(moments, int(problem.data.counts.sum()) * dimension // 10)):
        raise InputError(
            f"This model has {free:,} unknowns, and {len(problem.data.times)} snapshot(s) with "
            f"{problem.data.counts.sum():,} rows in all can determine {bearable:,} at most. {smaller}; or add "
            "rows and times."
        )
    needed = 8 * (moments * (7 * slot_table(equation).shape[1] + 6 * size) + 14 * equation.size**2)
    if has_tilts:  # and then no block of the slopes is empty
        needed = 8 * (7 * (moments + size) * (equation.size + size) + 14 * (equation.size + size) ** 2)
    if needed > _MEMORY:
        raise InputError(
            f"This model has {equation.size:,} unknowns in {dimension} dimensions, and with {len(problem.data.times)} "
            f"snapshots it needs about {needed / 1e9 + 1:.0f} GB; the limit is 4 GB. {smaller}; or use fewer times."
        )
