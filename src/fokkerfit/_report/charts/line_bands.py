"""The bands of `Fit.drift_band` and `Fit.potential_band` on a 1D grid, without compiling anything.

Compiling their derivatives would take longer than the rest of a 1D report, so this takes differences of the drift
that the fit has already compiled, and integrates them.
"""

from collections.abc import Callable

import numpy as np

from ..._result.fields import supported
from ..._result.propagation import Band, delta_stderr, interval
from ..._result.result import Result

_MOST_COEFFICIENTS = 100
_STEP = 1e-4  # standard errors


def suits(fit: Result) -> bool:
    """Whether the model is plain and small, and its potential is just the integral of its drift."""
    equation = fit._equation
    is_small = equation.dimension == 1 and equation.size <= _MOST_COEFFICIENTS
    return is_small and not equation.drift.has_own_zero and equation.population.is_plain


def line_bands(fit: Result, x: np.ndarray, time: float) -> tuple[Band, Band]:
    """Return the drift and the potential at increasing points (n, 1) that surround the data's median."""
    solution, scaling = fit._solution, fit._equation.scaling
    is_near = supported(solution, fit._states, x)

    def drift(shift: np.ndarray | float) -> np.ndarray:
        scaled = solution.equation.velocities(solution.coefficients + shift, scaling.to_z(x), scaling.to_s(time))
        return scaled[:, 0] * scaling.speed

    def potential(shift: np.ndarray | float) -> np.ndarray:
        """Integrate by the trapezium rule from the median. The result is NaN where the drift has no value."""
        slope = -drift(shift)
        total = np.append(0, np.nancumsum((slope[1:] + slope[:-1]) / 2 * np.diff(x[:, 0])))
        return total - np.interp(scaling.centre[0], x[:, 0], total) + 0 * slope

    def band(field: Callable[[np.ndarray | float], np.ndarray]) -> Band:
        def effects(errors: np.ndarray) -> np.ndarray:
            differences = [field(shift) - field(-shift) for shift in _STEP * errors.T]
            return np.reshape(differences, (-1, len(x))).T / (2 * _STEP)

        return Band(*interval(solution, field(0.0), delta_stderr(solution, effects)), supported=is_near)

    return band(drift), band(potential)
