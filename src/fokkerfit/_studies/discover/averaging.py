"""Intervals that allow for the choice, by averaging over the subsets with their probabilities."""

import numpy as np
from scipy.special import ndtr

from ..._infer.estimate import Estimate
from ..._infer.matrices import triangle_of
from ..._infer.problem import Problem
from ..._result.parameters import Uncertainty, tabulate
from .search import CLOSE, Search
from .subsets import Subset

_MOST_AVERAGED = 200
_NOTE = (
    "The intervals hold counting error and the choice of terms. Variation between wells or runs is usually larger, and "
    "can pass for a term."
)


def averaged(
    search: Search, chosen: Subset, chances: dict[Subset, float], problem: Problem, estimate: Estimate
) -> Uncertainty:
    """`problem` and `estimate` are of the chosen terms alone.

    An interval spans that of the chosen equation and that of the mixture. The errors are the second moments within
    Occam's window, since a rare subset with nearly collinear terms would else swamp them.
    """
    own, normal = Uncertainty.of(estimate), search.rich.normal
    parameters = tabulate(problem, estimate.coefficients, own, ())[0]
    names = [name for name, each in parameters.items() if each.stderr and name in search.problem.free_names]
    if own.errors is None or not names:
        return own
    rows, centre = [search.problem.free_names.index(name) for name in names], normal.given(chosen).values
    others = {subset: normal.given(subset) for subset in list(chances)[:_MOST_AVERAGED] if subset != chosen}
    weights = np.array([chances[subset] for subset in (chosen, *others)])
    shifts = np.array([0 * centre, *(each.values - centre for each in others.values())])[:, rows]
    stderrs = [
        [parameters[name].stderr for name in names],
        *(np.linalg.norm(each.errors[rows], axis=1) for each in others.values()),
    ]
    intervals = {}
    for name, shift, stderr in zip(names, shifts.T, np.array(stderrs, float).T, strict=True):
        value, _, low, high, _ = parameters[name]
        ends = value + np.array([_quantile(level, weights, shift, stderr) for level in (0.025, 0.975)])
        intervals[name] = min(ends[0], ends[0] if low is None else low), max(ends[1], ends[1] if high is None else high)

    weights = np.where(weights > weights[0] * np.exp(-CLOSE / 2), weights, 0)
    roots, parameter_map = np.sqrt(weights / weights.sum()), problem.parameter_map
    slopes = parameter_map.jacobian(estimate.coefficients)[[parameter_map.names.index(name) for name in names]]
    sizes = np.linalg.norm(slopes, axis=1, keepdims=True)
    columns = [
        root * np.linalg.pinv(slopes / sizes) @ (np.column_stack([shift, each.errors[rows]]) / sizes)
        for root, shift, each in zip(roots[1:], shifts[1:], others.values(), strict=True)
        if root
    ]
    # Coefficients without names are in no other subset's errors, so theirs stay whole.
    errors = np.hstack([np.where(slopes.any(axis=0), roots[0], 1)[:, None] * own.errors, *columns])
    return own._replace(
        errors=triangle_of(errors.T).T if columns else errors,
        kind="averaged",
        note=_NOTE,
        intervals=intervals,
    )


def _quantile(level: float, weights: np.ndarray, means: np.ndarray, deviations: np.ndarray) -> float:
    """Of a mixture of normal laws, some of which are points."""
    low, high = (means - 3 * deviations).min(), (means + 3 * deviations).max()
    for _ in range(50):
        middle = (low + high) / 2
        is_below = (
            weights @ ndtr((middle - means) / deviations.clip(1e-12 * (high - low) + 1e-150)) < level * weights.sum()
        )
        low, high = (middle, high) if is_below else (low, middle)
    return float(low if level < 0.5 else high)
