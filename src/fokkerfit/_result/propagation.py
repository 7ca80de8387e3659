"""Intervals of any function of a fit's coefficients, from equations drawn within its uncertainty."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .parameters import NORMAL_95
from .solution import Allowance, Solution

_TAIL = 0.025


class Ends(NamedTuple):
    """NaN where no honest figure exists."""

    low: np.ndarray
    high: np.ndarray
    wide_low: np.ndarray
    wide_high: np.ndarray


def normals(count: int, size: int, stream: int = 0) -> np.ndarray:
    """A Latin hypercube in opposite pairs, whose quantiles vary far less than those of plain draws."""
    rng = np.random.default_rng(stream)
    strata = ndtri((np.arange(count // 2) + 0.5) / (count // 2))
    half = rng.permuted(np.tile(strata[:, None], (1, size)), axis=0)
    if 4 * size < len(half):
        half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return np.vstack([half, -half])


def artefact_shifts(allowance: Allowance, count: int) -> np.ndarray:
    return allowance.shifts(normals(count, len(allowance.mean), stream=1))


def shifts(solution: Solution, count: int) -> list[np.ndarray]:
    """Of the coefficients, (count, size): by counting error alone, and then with each artefact as well."""
    if solution.errors is None:
        return []
    counting = normals(count, solution.errors.shape[1]) @ solution.errors.T * solution.quantile / NORMAL_95
    return [counting, *(each.factor * counting + artefact_shifts(each, count) for each in solution.allowances)]


def ends(value: np.ndarray, drawn: list[np.ndarray]) -> Ends:
    """From the function's values at those shifts. A draw without a value counts against both ends."""
    if not drawn:
        return Ends(*np.full((4, *np.shape(value)), np.nan))

    def least(values: np.ndarray) -> np.ndarray:
        return np.quantile(np.where(np.isnan(values), -np.inf, values), _TAIL, axis=0, method="nearest")

    lows, highs = np.minimum([*map(least, drawn)], value), np.maximum([-least(-each) for each in drawn], value)
    return Ends(lows[0], highs[0], lows.min(axis=0), highs.max(axis=0))


def linear_ends(solution: Solution, value: np.ndarray, slopes: Callable[[np.ndarray], np.ndarray]) -> Ends:
    """For a function that is too slow to draw from. `slopes(directions)` has a row for each of those columns."""
    errors = solution.errors
    if errors is None:
        return ends(value, [])
    # Collinear coefficients have errors of very different sizes, so each row is scaled before the solve.
    sizes = np.linalg.norm(errors, axis=1, keepdims=True).clip(1e-300)
    gradient = (np.linalg.pinv(errors / sizes, rcond=1e-13).T / sizes) @ slopes(errors)
    return ends(value, [value + each @ gradient for each in shifts(solution, 4000)])
