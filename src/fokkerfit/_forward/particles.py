"""The simulator: Strang splitting of the exact noise and an accurate flow. No far jump is lost or clipped."""

from collections.abc import Sequence

import jax
import numpy as np

from .._model.clouds import spread
from .._model.dynamics import Variates, noise_increment, stable_factors
from .._model.equation import Equation, chunk_rows
from .._runtime import map_rows
from .flow import flow

_BLOCK = 400_000  # numbers moved together
_EXPLODED = 0.03  # the share of escapes past which following the rest is slow, and of no use
_MOST_STEPS = 200_000


def stable_draws(alpha: float, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Variates with characteristic function exp(-|k|^α)."""
    return np.multiply(
        *stable_factors(alpha, rng.uniform(-np.pi / 2, np.pi / 2, shape), rng.standard_exponential(shape))
    )


def advance(
    equation: Equation,
    coefficients: np.ndarray,
    z: np.ndarray,
    begin: float,
    end: float,
    rng: np.random.Generator,
    coarseness: float = 1.0,
) -> np.ndarray:
    """The particles at `end`, in scaled units. One that escaped to infinity is NaN, and all are if many did."""
    if end <= begin:
        return np.array(z, float)
    blocks = np.array_split(z, -(-z.size // _BLOCK))
    with np.errstate(all="ignore"):
        return np.concatenate([_advance(equation, coefficients, part, begin, end, rng, coarseness) for part in blocks])


def paths(
    equation: Equation,
    coefficients: np.ndarray,
    z: np.ndarray,
    begin: float,
    times: Sequence[float] | np.ndarray,
    rng: np.random.Generator,
    coarseness: float = 1.0,
) -> list[np.ndarray]:
    """The same particles at each of the increasing `times`."""
    clouds = []
    for earlier, later in zip([begin, *times], times, strict=False):
        z = advance(equation, coefficients, z, earlier, later, rng, coarseness)
        clouds.append(z)
    return clouds


def _advance(
    equation: Equation,
    coefficients: np.ndarray,
    z: np.ndarray,
    begin: float,
    end: float,
    rng: np.random.Generator,
    coarseness: float,
) -> np.ndarray:
    def field(points: np.ndarray, time: np.ndarray | float) -> np.ndarray:
        return equation.velocities(coefficients, points, time)

    varying = equation.brownian.varies or equation.depends_on_time
    longest = (end - begin) * min(0.25, coarseness / (96 if varying else 24))
    now, owed, count = begin, 0.0, 0
    while True:
        centre, width, rate = _survey(equation, coefficients, z, now, longest, rng)
        step = max(min(longest, 0.05 * coarseness / rate), (end - begin) / _MOST_STEPS)
        if not count:
            step /= 4  # A start at a point says nothing of the stiffness around it.
        for _ in range(min(2**count, 8)):
            left = end - now
            # The last steps shrink, so that particles are also seen just after a far jump.
            tapering = equation.has_jumps and coarseness <= 1 and step / 16 < left < 2 * step
            taken = left / 2 if tapering else min(step, left)
            z = flow(field, z, now - owed, owed + taken / 2, centre, width)
            z = z + _noise(equation, coefficients, z, now + taken / 2, taken, rng)
            now, owed = now + taken, taken / 2
            if taken == left:
                return flow(field, z, end - owed, owed, centre, width)
        if np.isnan(z[:, 0]).mean() > _EXPLODED:
            return np.full_like(z, np.nan)
        count += count < 3


def _survey(
    equation: Equation, coefficients: np.ndarray, z: np.ndarray, time: float, step: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """The cloud's centre and width, and the rate at which the drift deforms nine tenths of it."""
    rows = z[np.linspace(0, len(z) - 1, 256).astype(int)]
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        return np.zeros(z.shape[1]), np.ones(z.shape[1]), 1e-300
    velocity = equation.velocities(coefficients, rows, time)
    reach = np.abs(_noise(equation, coefficients, rows, time, step, rng)) + np.abs(step * velocity)
    width = spread(rows) + 1e-3 * np.nan_to_num(np.median(reach, axis=0))
    width = np.where(width > 0, width, width.max() or 1.0)
    nudge = rng.normal(size=rows.shape)
    change = (equation.velocities(coefficients, rows + 1e-3 * width * nudge, time) - velocity) / (1e-3 * width)
    rates = np.nan_to_num(np.linalg.norm(change, axis=1) / np.linalg.norm(nudge, axis=1))
    return np.median(rows, axis=0), width, max(float(np.quantile(rates, 0.9)), 1e-300)


def _noise(
    equation: Equation, coefficients: np.ndarray, z: np.ndarray, time: float, step: float, rng: np.random.Generator
) -> np.ndarray:
    normal = signs = stable = np.zeros((len(z), 1))
    if equation.brownian.is_present:
        normal = rng.standard_normal(z.shape)
    if equation.brownian.varies:
        signs = rng.choice([-1.0, 1.0], z.shape)
    if equation.has_jumps:
        stable = stable_draws(float(equation.alpha(coefficients)), z.shape, rng)

    def increments(rows: np.ndarray, *variates: np.ndarray) -> jax.Array:
        return _increments(equation, coefficients, rows, np.float64(time), np.float64(step), Variates(*variates))

    return map_rows(increments, chunk_rows(z), z, normal, signs, stable)


_increments = jax.jit(jax.vmap(noise_increment, in_axes=(None, None, 0, None, None, 0)))
