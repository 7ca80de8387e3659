"""Intervals that allow for the choice, by averaging over the subsets with their probabilities."""

import numpy as np

from ..._infer.estimate import Estimate
from ..._infer.matrices import triangle_of
from ..._infer.problem import Problem
from ..._result.parameters import Uncertainty, tabulate
from ..._result.propagation import mixture_quantile
from .search import CLOSE, Search
from .subsets import Subset

_MOST_AVERAGED = 200
_NOTE = "The intervals allow for the choice of terms."


def averaged(
    search: Search, chosen: Subset, chances: dict[Subset, float], problem: Problem, estimate: Estimate
) -> Uncertainty:
    """Return the uncertainty of the chosen terms' fit, widened by Bayesian model averaging.

    An interval spans that of the chosen equation and that of the mixture over subsets. The errors are the mixture's
    second moments within Occam's window, since a rare subset with nearly collinear terms would otherwise swamp them.
    """
    uncertainty, normal = Uncertainty.of(estimate), search.rich.normal
    parameters, _ = tabulate(problem, estimate.coefficients, uncertainty, ())
    names = [name for name, parameter in parameters.items() if parameter.stderr and name in search.problem.free_names]
    if uncertainty.errors is None or not names:
        return uncertainty
    rows = [search.problem.free_names.index(name) for name in names]
    subsets = [chosen, *(subset for subset in list(chances)[:_MOST_AVERAGED] if subset != chosen)]
    weights = np.array([chances[subset] for subset in subsets])
    normals = [normal.given(subset) for subset in subsets]
    shifts = np.array([component.values - normals[0].values for component in normals])[:, rows]
    stderrs = np.array([np.linalg.norm(component.errors[rows], axis=1) for component in normals])
    stderrs[0] = [parameters[name].stderr for name in names]
    intervals = {}
    for name, means, deviations in zip(names, shifts.T, stderrs.T, strict=True):
        value, _, *own_ends, _ = parameters[name]
        ends = [value + mixture_quantile(level, weights, means, deviations) for level in (0.025, 0.975)]
        ends += [end for end in own_ends if end is not None]
        intervals[name] = min(ends), max(ends)

    # The second moments are Σ weight (shift shiftᵀ + E Eᵀ), so each subset adds the columns √weight [shift E].
    weights = np.where(weights > weights[0] * np.exp(-CLOSE / 2), weights, 0)
    roots, parameter_map = np.sqrt(weights / weights.sum()), problem.parameter_map
    jacobian = parameter_map.jacobian(estimate.coefficients)[[parameter_map.names.index(name) for name in names]]
    sizes = np.linalg.norm(jacobian, axis=1)
    to_coefficients = np.linalg.pinv(jacobian / sizes[:, None]) / sizes
    columns = [
        root * to_coefficients @ np.column_stack([shift, component.errors[rows]])
        for root, shift, component in zip(roots[1:], shifts[1:], normals[1:], strict=True)
        if root
    ]
    # Coefficients without names are in no other subset's errors, so theirs stay whole.
    errors = np.hstack([np.where(jacobian.any(axis=0), roots[0], 1)[:, None] * uncertainty.errors, *columns])
    errors = triangle_of(errors.T).T if columns else errors
    return uncertainty._replace(errors=errors, kind="averaged", note=_NOTE, intervals=intervals)
