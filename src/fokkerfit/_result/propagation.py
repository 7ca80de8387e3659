"""How the uncertainty of a fit's coefficients passes on to whatever is computed from them.

Every band and interval of a query is made here, from the `errors`, `quantile` and `allowances` of its `Solution`. There
are two ways: the delta method, for bands; and draws of the coefficients, for intervals that need not be symmetric and
for the wide intervals, which also allow for the artefacts that the audit cannot rule out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .parameters import NORMAL_95
from .solution import Solution

_TAIL = 0.025
_LINEAR_DRAWS = 4000
_LINEAR = 1.0  # the range of a logarithm over which one slope will do


class Band(NamedTuple):
    """Values with pointwise 95% intervals, which are NaN where no honest figure exists.

    `supported` is False where the value is an extrapolation: at a point with no data near, or a time past the span.
    """

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    supported: np.ndarray


class Ends(NamedTuple):
    """The ends of a 95% interval and of the wide interval. They are NaN where no honest figure exists."""

    low: np.ndarray
    high: np.ndarray
    wide_low: np.ndarray
    wide_high: np.ndarray


def delta_stderr(solution: Solution, effects: Callable[[np.ndarray], np.ndarray]) -> np.ndarray | float:
    """Return the standard error of a function of the coefficients, by the delta method.

    With the covariance E Eᵀ and the function's Jacobian J, it is the norm of each row of J E. `effects(E)` gives J E.
    """
    return np.nan if solution.errors is None else np.linalg.norm(effects(solution.errors), axis=-1)


def interval(solution: Solution, value: np.ndarray, stderr: np.ndarray | float) -> np.ndarray:
    """Return the value, and the low and the high end of its symmetric 95% interval, as three rows."""
    half_width = solution.quantile * stderr
    return np.array([value, value - half_width, value + half_width])


def normals(count: int, size: int, stream: int = 0) -> np.ndarray:
    """Draw standard normals as a Latin hypercube in antithetic pairs, whose quantiles vary less than plain draws'."""
    strata = ndtri((np.arange(count // 2) + 0.5) / (count // 2))
    half = np.random.default_rng(stream).permuted(np.tile(strata[:, None], (1, size)), axis=0)
    if 4 * size < len(half):  # there are enough draws to make their covariance exactly the identity
        half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return np.vstack([half, -half])


def shifts(solution: Solution, count: int) -> list[np.ndarray]:
    """Draw errors of the coefficients, (count, size): first by sampling alone, and then with each artefact as well."""
    if solution.errors is None:
        return []
    sampling = normals(count, solution.errors.shape[1]) @ solution.errors.T * solution.quantile / NORMAL_95
    return [sampling] + [
        allowance.factor * sampling + allowance.shifts(normals(count, len(allowance.mean), stream=1))
        for allowance in solution.allowances
    ]


def ends(value: np.ndarray, drawn: list[np.ndarray]) -> Ends:
    """Return percentile intervals from a function's values at the `shifts`. A NaN counts against both ends."""
    if not drawn:
        return Ends(*np.full((4, *np.shape(value)), np.nan))

    def low_end(values: np.ndarray) -> np.ndarray:
        return np.quantile(np.where(np.isnan(values), -np.inf, values), _TAIL, axis=0, method="nearest")

    lows = np.minimum([low_end(values) for values in drawn], value)
    highs = np.maximum([-low_end(-values) for values in drawn], value)
    return Ends(lows[0], highs[0], lows.min(axis=0), highs.max(axis=0))


def linear_ends(
    solution: Solution,
    value: np.ndarray,
    effects: Callable[[np.ndarray], np.ndarray],
    exactly: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Ends:
    """Return the intervals of a function that is too slow to draw from, by taking it as linear.

    `effects(E)` gives Eᵀ g for the gradient g: a row for each of the independent errors in the columns of E.
    Where the function is a logarithm that can move far, `exactly(coefficients)` gives it at the two worst equations.
    """
    errors = solution.errors
    if errors is None or not errors.any():
        return ends(value, [] if errors is None else [value[None]])
    # Collinear coefficients have errors of very different sizes, so each row is scaled before solving for g.
    sizes = np.linalg.norm(errors, axis=1, keepdims=True).clip(1e-300)
    gradient = (np.linalg.pinv(errors / sizes, rcond=1e-13).T / sizes) @ effects(errors)
    drawn = shifts(solution, _LINEAR_DRAWS)
    found = ends(value, [value + shift @ gradient for shift in drawn])
    reaches = np.nan_to_num(found.wide_high - found.wide_low, posinf=0)
    if exactly is None or reaches.max() < _LINEAR:
        return found
    low, high = (
        exactly(solution.coefficients + _worst(drawn, sign * gradient[:, reaches.argmax()])) for sign in (-1, 1)
    )
    return found._replace(wide_low=np.fmin(found.wide_low, low), wide_high=np.fmax(found.wide_high, high))


def _worst(drawn: list[np.ndarray], gradient: np.ndarray) -> np.ndarray:
    """Return the shift that is typical of the upper end of the widest interval, for a function with this gradient."""
    ranks = slice(round((1 - 1.4 * _TAIL) * _LINEAR_DRAWS), round((1 - 0.6 * _TAIL) * _LINEAR_DRAWS))
    return max((own[np.argsort(own @ gradient)[ranks]].mean(axis=0) for own in drawn), key=gradient.dot)


def mixture_quantile(level: float, weights: np.ndarray, means: np.ndarray, deviations: np.ndarray) -> float:
    """Find a quantile of a mixture of normal distributions by bisection. Some are points, so it rounds outward."""
    low, high = (means - 3 * deviations).min(), (means + 3 * deviations).max()
    for _ in range(50):
        middle = (low + high) / 2
        below = weights @ ndtr((middle - means) / deviations.clip(1e-12 * (high - low) + 1e-150)) / weights.sum()
        low, high = (middle, high) if below < level else (low, middle)
    return float(low if level < 0.5 else high)
