"""The bands of `Fit.drift_band` and `Fit.potential_band` on a 1D grid, without compiling anything.

Compiling their derivatives would take longer than the rest of a 1D report, so this takes differences of the drift
that the fit has already compiled, and integrates them.
"""

import numpy as np

from ..._result.fields import Band, near_data
from ..._result.result import Result

_MOST_COEFFICIENTS = 100
_STEP = 1e-4  # standard errors


def suits(fit: Result) -> bool:
    equation = fit._solution.equation
    is_small = equation.dimension == 1 and equation.size <= _MOST_COEFFICIENTS
    return is_small and not equation.drift.has_own_zero and equation.population.is_plain


def line_bands(fit: Result, x: np.ndarray, time: float) -> tuple[Band, Band]:
    """The drift and the potential at increasing points (n, 1) that surround the data's median."""
    solution, scaling = fit._solution, fit._solution.equation.scaling
    z, s = scaling.to_z(x), scaling.to_s(time)

    def drift(shift: np.ndarray | float) -> np.ndarray:
        return solution.equation.velocities(solution.coefficients + shift, z, s)[:, 0] * scaling.speed

    shifts = [] if solution.errors is None else _STEP * solution.errors.T
    # The value, and then what each independent error does to it.
    curves = np.array([drift(0.0), *((drift(shift) - drift(-shift)) / (2 * _STEP) for shift in shifts)])
    near = near_data(scaling.to_z(np.concatenate(fit._states.rows)), z)

    def band(rows: np.ndarray) -> Band:
        half = np.nan if solution.errors is None else solution.quantile * np.linalg.norm(rows[1:], axis=0)
        return Band(rows[0], rows[0] - half, rows[0] + half, near)

    return band(curves), band(-np.array([_integral(curve, x[:, 0], scaling.centre[0]) for curve in curves]))


def _integral(curve: np.ndarray, x: np.ndarray, start: float) -> np.ndarray:
    """By trapezia, and NaN where the curve has no value."""
    total = np.append(0, np.nancumsum((curve[1:] + curve[:-1]) / 2 * np.diff(x)))
    return total - np.interp(start, x, total) + 0 * curve
