"""The drift and the potential at given points, with 95% bands."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from .._errors import InputError
from .._model.arrays import Array
from .._model.clouds import thinned
from .._model.equation import Equation
from .._runtime import map_rows, padded_chunks
from .data_sample import DataSample
from .solution import Solution

Field = Callable[[Equation, Array, Array, Array], Array]

_CHUNK = 256


class Band(NamedTuple):
    """Values with pointwise 95% intervals, which are NaN where no honest figure exists.

    `supported` is False where the value is an extrapolation: at a point with no data near, or a time past the span.
    """

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    supported: np.ndarray


def drift_at(equation: Equation, coefficients: Array, z: Array, s: Array) -> Array:
    """And then the growth, if there is one."""
    drift = equation.velocity(coefficients, z, s) * equation.scaling.speed
    growth = equation.population.growth
    return jax.numpy.append(drift, equation.growth(coefficients, z, s) / equation.scaling.duration) if growth else drift


potential_at: Field = Equation.potential


def has_potential(equation: Equation) -> bool:
    """Around a circle the work need not come back to 0."""
    return equation.dimension == 1 and not equation.population.has_wall("periodic") or equation.drift.is_gradient


def values(field: Field, solution: Solution, x: np.ndarray, time: float | None, state: str | None) -> np.ndarray:
    equation, coefficients = solution.equation, solution.coefficients
    z, s = _scaled(field, solution, x, time, state)
    if field is drift_at and not equation.population.growth:
        return equation.velocities(coefficients, z, s) * equation.scaling.speed
    return map_rows(lambda rows: _values(field, equation, coefficients, rows, s), _CHUNK, z)


def drifts_at_times(solution: Solution, x: np.ndarray, times: np.ndarray, state: str | None = None) -> np.ndarray:
    """Each point at its own time."""
    distinct, codes = np.unique(
        times if solution.changes_with_time(noise_too=False) else 0 * times, return_inverse=True
    )
    each = [values(drift_at, solution, x[codes == code], time, state) for code, time in enumerate(distinct)]
    return np.concatenate(each)[codes.argsort(kind="stable").argsort()]


def band(
    field: Field, solution: Solution, data_sample: DataSample, x: np.ndarray, time: float | None, state: str | None
) -> Band:
    equation, errors = solution.equation, solution.errors
    z, s = _scaled(field, solution, x, time, state)
    found, variances = [], []
    for rows, (chunk,) in padded_chunks(_CHUNK if equation.size * equation.dimension < 20_000 else 16, z):
        pair = _with_slopes(field, equation, solution.coefficients, chunk, s)
        slopes, value = (np.asarray(part)[: rows.stop - rows.start] for part in pair)
        found.append(value)
        variances.append(np.nan * value if errors is None else np.square(slopes @ errors).sum(axis=-1))
    value, half = np.concatenate(found), solution.quantile * np.sqrt(np.concatenate(variances))
    return Band(value, value - half, value + half, supported(solution, data_sample, x))


def supported(solution: Solution, data_sample: DataSample, x: np.ndarray) -> np.ndarray:
    """By the measured coordinates alone."""
    equation = solution.equation
    z = equation.bounds.wrapped(equation.scaling.to_z(x))[:, : equation.seen]
    return near_data(equation.seen_scaling.to_z(np.concatenate(data_sample.rows)), z)


def near_data(rows: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Whether each point has three rows as close as nearly every row has, or within a quarter of the data's width."""
    rows = thinned(rows, 6000)
    return map_rows(lambda points: _distance(rows, points, 2), min(_CHUNK, len(z)), z) <= reach_of(rows)


def reach_of(rows: np.ndarray) -> float:
    return max(0.25, float(np.quantile(_distance(rows, thinned(rows, _CHUNK), 3), 0.95)))


def _distance(rows: np.ndarray, points: np.ndarray, rank: int) -> np.ndarray:
    if rows.shape[1] == 1:
        line = np.pad(np.sort(rows[:, 0]), rank + 1, constant_values=(-np.inf, np.inf))
        around = line[np.searchsorted(line[rank + 1 : -rank - 1], points) + np.arange(2 * rank + 2)]
        return np.sort(np.abs(around - points), axis=1)[:, rank]
    nearest = np.partition(np.square(rows).sum(axis=1) - 2 * points @ rows.T, rank, axis=1)[:, rank]
    return np.sqrt(np.abs(nearest + np.square(points).sum(axis=1)))


def _scaled(
    field: Field, solution: Solution, x: np.ndarray, time: float | None, state: str | None
) -> tuple[np.ndarray, np.float64]:
    if field is potential_at and not has_potential(solution.equation):
        raise InputError(
            "This drift need not be a gradient, so it has no potential. Fit with --potential FORMULA, "
            "--potential neural or --drift axis-poly:N."
        )
    return solution.in_state(solution.equation.scaling.to_z(x), state), np.float64(solution.drift_time(time))


@partial(jax.jit, static_argnums=0)
def _values(field: Field, equation: Equation, coefficients: Array, z: Array, s: Array) -> Array:
    return jax.vmap(lambda point: field(equation, coefficients, point, s))(z)


@partial(jax.jit, static_argnums=0)
def _with_slopes(field: Field, equation: Equation, coefficients: Array, z: Array, s: Array) -> tuple[Array, Array]:
    def twice(moved: Array, point: Array) -> tuple[Array, Array]:
        value = field(equation, moved, point, s)
        return value, value

    return jax.vmap(jax.jacrev(twice, has_aux=True), in_axes=(None, 0))(coefficients, z)
