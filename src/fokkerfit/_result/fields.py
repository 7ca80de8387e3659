"""The drift and the potential at given points, with 95% bands, and whether there are data near those points."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np

from .._errors import InputError
from .._model.arrays import Array
from .._model.clouds import thinned
from .._model.equation import Equation
from .._runtime import map_rows, padded_chunks
from .data_sample import DataSample
from .propagation import Band, delta_stderr, interval
from .solution import Solution

Field = Callable[[Equation, Array, Array, Array], Array]  # of the coefficients, one scaled point and its time

_CHUNK = 256
NEIGHBOURING_ROWS = 6000  # of the data, among which a point's neighbours are sought


def drift_at(equation: Equation, coefficients: Array, z: Array, s: Array) -> Array:
    """Return the drift in the user's units, followed by the growth if the model has one."""
    drift = equation.velocity(coefficients, z, s) * equation.scaling.speed
    if not equation.population.growth:
        return drift
    return jax.numpy.append(drift, equation.growth(coefficients, z, s) / equation.scaling.duration)


potential_at: Field = Equation.potential


def has_potential(equation: Equation) -> bool:
    """Whether the drift is a gradient. On a line it always is, but around a circle the work need not return to 0."""
    return equation.dimension == 1 and not equation.population.has_wall("periodic") or equation.drift.is_gradient


def values(field: Field, solution: Solution, x: np.ndarray, time: float | None, state: str | None) -> np.ndarray:
    """Evaluate the field at each row of `x`, in the user's units."""
    equation = solution.equation
    z, s = _scaled(field, solution, x, time, state)
    if field is drift_at and not equation.population.growth:  # the fit has compiled this already
        return equation.velocities(solution.coefficients, z, s) * equation.scaling.speed
    return map_rows(lambda rows: _values(field, equation, solution.coefficients, rows, s), _CHUNK, z)


def drifts_at_times(solution: Solution, x: np.ndarray, times: np.ndarray, state: str | None = None) -> np.ndarray:
    """Evaluate the drift, and any growth, at each point at its own time."""
    if not solution.changes_with_time(noise_too=False):
        return values(drift_at, solution, x, None, state)
    drifts = [values(drift_at, solution, x[times == time], time, state) for time in np.unique(times)]
    return np.concatenate(drifts)[times.argsort(kind="stable").argsort()]


def band(
    field: Field, solution: Solution, data_sample: DataSample, x: np.ndarray, time: float | None, state: str | None
) -> Band:
    """Evaluate the field with its pointwise band, by the delta method."""
    equation = solution.equation
    z, s = _scaled(field, solution, x, time, state)
    parts = []
    for _, (chunk,) in padded_chunks(_CHUNK if equation.size * equation.dimension < 20_000 else 16, z):
        jacobian, value = map(np.asarray, _jacobians_and_values(field, equation, solution.coefficients, chunk, s))
        parts.append(interval(solution, value, delta_stderr(solution, partial(np.matmul, jacobian))))
    return Band(*np.concatenate(parts, axis=1)[:, : len(z)], supported=supported(solution, data_sample, x))


def supported(solution: Solution, data_sample: DataSample, x: np.ndarray) -> np.ndarray:
    """Whether each point has three rows of the data within `reach_of` it, in the measured coordinates."""
    equation = solution.equation
    z = equation.bounds.wrapped(equation.scaling.to_z(x))[:, : equation.seen]
    rows = thinned(equation.seen_scaling.to_z(np.concatenate(data_sample.rows)), NEIGHBOURING_ROWS)
    return map_rows(lambda points: _distance(rows, points, 2), min(_CHUNK, len(z)), z) <= reach_of(rows)


def reach_of(rows: np.ndarray) -> float:
    """Return the distance within which 95% of the scaled rows have three others, and at least a quarter of a width."""
    return max(0.25, float(np.quantile(_distance(rows, thinned(rows, _CHUNK), 3), 0.95)))


def _distance(rows: np.ndarray, points: np.ndarray, rank: int) -> np.ndarray:
    """Return each point's distance to its neighbour of this rank, from 0. SciPy's tree takes longer to import."""
    if rows.shape[1] == 1:
        line = np.pad(np.sort(rows[:, 0]), rank + 1, constant_values=(-np.inf, np.inf))
        around = line[np.searchsorted(line[rank + 1 : -rank - 1], points) + np.arange(2 * rank + 2)]
        return np.sort(np.abs(around - points), axis=1)[:, rank]
    # |row - point|² = |row|² - 2 point·row + |point|²
    nearest = np.partition(np.square(rows).sum(axis=1) - 2 * points @ rows.T, rank, axis=1)[:, rank]
    return np.sqrt(np.abs(nearest + np.square(points).sum(axis=1)))


def _scaled(
    field: Field, solution: Solution, x: np.ndarray, time: float | None, state: str | None
) -> tuple[np.ndarray, np.float64]:
    """Return the particles and the time at which to evaluate the field, or refuse a potential that does not exist."""
    if field is potential_at and not has_potential(solution.equation):
        raise InputError(
            "This drift need not be a gradient, so it has no potential. Fit with --potential FORMULA, "
            "--potential neural or --drift axis-poly:N."
        )
    return solution.in_state(solution.equation.scaling.to_z(x), state), solution.drift_time(time)


@partial(jax.jit, static_argnums=0)
def _values(field: Field, equation: Equation, coefficients: Array, z: Array, s: Array) -> Array:
    return jax.vmap(lambda point: field(equation, coefficients, point, s))(z)


@partial(jax.jit, static_argnums=0)
def _jacobians_and_values(field: Field, equation: Equation, coefficients: Array, z: Array, s: Array) -> tuple:
    def twice(moved: Array, point: Array) -> tuple:
        value = field(equation, moved, point, s)
        return value, value

    return jax.vmap(jax.jacrev(twice, has_aux=True), in_axes=(None, 0))(coefficients, z)
