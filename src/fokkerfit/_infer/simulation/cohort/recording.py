"""The instrument at work on the cohort: exactly for the moments, and smoothly for their derivatives.

A particle that crosses a window's edge would change the moments by a jump. So rows count for less as they near it, in
the data and in the model alike.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...._model.arrays import Array, Scalar
from ...._model.clouds import spread
from ...._model.equation import Equation
from ...._model.measurement.apply import passed_on
from ...._model.measurement.step import Chance
from ...._runtime import map_rows

_TAPER, _TAPER_STEPS = 0.25, 1.2  # its length: in widths of the snapshot, and at least in steps of the rounding


class Cutoffs(NamedTuple):
    """One snapshot's limits, in scaled units."""

    s: np.float64
    saturation: np.ndarray
    window: np.ndarray
    taper: np.ndarray
    steps: np.ndarray  # of the rounding, near the snapshot's middle; 0 for none

    @staticmethod
    def of(equation: Equation, s: float, rows: np.ndarray) -> "Cutoffs":
        limits, scaling = equation.measurement.limits, equation.seen_scaling
        steps, ends = np.zeros(equation.seen), np.tile([[-np.inf], [np.inf]], equation.seen)
        if limits is None:
            return Cutoffs(np.float64(s), ends, ends, steps + 1, steps)
        middle = scaling.to_x(np.median(rows, axis=0))
        steps = np.array([limits.steps(*pair) for pair in enumerate(middle)]) / scaling.scale
        # A window that ends at the saturation, or beyond it, cuts nothing off.
        window = np.where(limits.seen == limits.saturation, ends, limits.window)
        taper = np.maximum(_TAPER * spread(rows).clip(1e-3), _TAPER_STEPS * steps)
        return Cutoffs(np.float64(s), scaling.to_z(limits.saturation), scaling.to_z(window), taper, steps)

    def counts_for(self, z: Array, xp: Any = np) -> Array:
        depths = xp.stack([z - self.window[0], self.window[1] - z]) / self.taper
        return (xp.tanh(depths.clip(0, 20)) ** 2).prod(axis=0).prod(axis=-1)

    def smoothly(self, z: Array, jitter: Array, xp: Any = np) -> tuple[Array, Array]:
        """Return the values within the limits, and what each counts for.

        Rounding is replaced by a uniform `jitter` of the same size, which has the same effect on smooth features.
        """
        values = xp.clip(z + self.steps * jitter, self.saturation[0], self.saturation[1])
        return values, self.counts_for(values, xp)


def after_steps(
    equation: Equation, coefficients: np.ndarray, z: np.ndarray, cutoffs: Cutoffs, chances: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return each particle's value after the instrument's steps, and its weight, which is 0 if it is lost."""
    weights = np.ones(len(z)) if equation.population.is_plain else z[:, -1]
    if equation.measurement.steps:
        both = map_rows(lambda z, *own: _stepped(equation, coefficients, z, cutoffs.s, Chance(*own)), 4096, z, *chances)
        z, weights = both[:, :-1], both[:, -1].clip(0)
    is_kept = np.isfinite(z.sum(axis=1))
    return np.where(is_kept[:, None], z[:, : equation.seen], 0), np.where(is_kept, weights, 0)


def recorded(equation: Equation, z: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what is written down for those values, and their weights, which are 0 outside a window."""
    if limits := equation.measurement.limits:
        x = equation.seen_scaling.to_x(z)
        z, weights = equation.seen_scaling.to_z(limits.values(x)), weights * limits.keeps(x).all(axis=1)
    return np.nan_to_num(z).clip(-1e5, 1e5), weights


def _after_steps(equation: Equation, coefficients: Array, z: Array, s: Scalar, chances: Chance) -> jax.Array:
    values, weight = passed_on(equation, coefficients, z, s, chances, is_weighted=True)
    return jnp.append([z[: equation.seen], *values][-1], weight if equation.population.is_plain else weight * z[-1])


_stepped = jax.jit(jax.vmap(_after_steps, in_axes=(None, None, 0, None, 0)))


@jax.jit
@partial(jax.vmap, in_axes=(None, None, None, None, 0, 0, 0, 0))
def with_slopes(
    equation: Equation,
    coefficients: Array,
    directions: Array,
    cutoffs: Cutoffs,
    z: Array,
    moves: Array,
    chances: Chance,
    jitter: Array,
) -> tuple[jax.Array, jax.Array]:
    """Return a particle's value and what it counts for, and their derivatives, given its own `moves`."""

    def smoothly(coefficients: Array, z: Array) -> jax.Array:
        both = _after_steps(equation, coefficients, z, cutoffs.s, chances)
        value, taper = cutoffs.smoothly(both[:-1], jitter, jnp)
        return jnp.append(value, both[-1] * taper)

    def along(direction: Array, move: Array) -> tuple[jax.Array, jax.Array]:
        return jax.jvp(smoothly, (coefficients, z), (direction, move))

    return jax.vmap(along, in_axes=1, out_axes=(None, 1))(directions, moves)
