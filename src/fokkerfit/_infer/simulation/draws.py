"""Random numbers that depend only on the row and the step, so that any piece of any pass sees the same ones.

Variates come from tables of quantiles, by 16 random bits. That is fine enough for bounded features, and is several
times as fast as the transforms themselves.
"""

from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from ..._forward.step import stable_factors
from ..._model.arrays import Array, Scalar
from ..._model.equation import Equation
from ..artefacts import Push

_LEVELS = (np.arange(2**16) + 0.5) / 2**16
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_CHANCES, _BIRTHS = 2**20, 2**21  # numbers of steps that no run reaches, for other streams


class Leg(NamedTuple):
    """One interval's time stepping. With `merged` = 2 a step sums the noise of two steps half as long."""

    begin: Scalar
    step: Scalar
    steps: Array
    merged: Array
    key: Array  # two uint32: the first counts on with the rows, and the second with the steps
    tables: jax.Array | None = None  # the `quantile_tables`, which the `Simulator` fills in
    pace: Scalar = 1.0  # a factor on the drift
    push: Push | None = None  # a further drift or noise, which only `endpoints` heeds


class Draws(NamedTuple):
    """The random numbers of one step, for rows and then their mirrors. The noise is that of a step of length 1."""

    normal: Array
    signs: Array
    stable: Array
    stable_slope: Array  # its derivative in α
    uniforms: Array  # for the switches before the step and after it, and for a wall on each axis


@lru_cache(maxsize=2)
def quantile_tables(alpha: float) -> jax.Array:
    """Tabulate the normal quantiles, the two `stable_factors`, and the derivatives of their logarithms in α."""

    def factors(alpha: float) -> np.ndarray:
        return np.array(stable_factors(alpha, np.pi * (_LEVELS - 0.5), -np.log(_LEVELS)))

    slopes = np.log(factors(alpha + 1e-5) / factors(alpha - 1e-5)) / 2e-5
    return jnp.asarray(np.vstack([ndtri(_LEVELS), factors(alpha), slopes]), jnp.float32)


def _mixed(word: Array) -> Array:
    """Scramble a word as Steele, Lea and Flood's SplitMix64 does. On a CPU JAX's generator takes most of a step."""
    word = (word ^ word >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> 27) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> 31


def _bits(leg: Leg, step: Array, kinds: int, rows: int, dimension: int) -> Array:
    """Return 16-bit numbers (kinds, rows, dimension). Each row and step seeds a stream of its own."""
    row = (jnp.arange(rows, dtype=jnp.uint32) + leg.key[0]).astype(jnp.uint64)
    seeds = _mixed(_GOLDEN * (row << 32 | (step.astype(jnp.uint32) + leg.key[1]).astype(jnp.uint64)))
    words = _mixed(seeds[:, None] + _GOLDEN * np.arange(1, -(-kinds * dimension // 4) + 1, dtype=np.uint64))
    bits = jax.lax.bitcast_convert_type(words, jnp.uint16).reshape(rows, -1)[:, : kinds * dimension]
    return bits.reshape(rows, kinds, dimension).swapaxes(0, 1).astype(jnp.int32)


def _uniforms(leg: Leg, step: Array, rows: int, count: int) -> Array:
    """Return `count` uniform numbers for each row, and then for each mirror the same ones turned by a half."""
    levels = (_bits(leg, step, 1, rows, count)[0] + 0.5) / len(_LEVELS)
    return jnp.concatenate([levels, (levels + 0.5) % 1])


def _chances(rows: int, dimension: int, leg: Leg, index: Array) -> Array:
    """Return the `Draws.uniforms` of one step.

    A small one means an event. So a merged step takes the least of its parts' numbers, made uniform again.
    """
    first, second = (_uniforms(leg, _CHANCES + index * leg.merged + part, rows, 2 + dimension) for part in (0, 1))
    pairs = jnp.minimum(first[:, :1], first[:, 1:2]), jnp.minimum(second[:, :1], second[:, 1:2])
    least = jnp.concatenate([*pairs, jnp.minimum(first, second)[:, 2:]], axis=1)
    return jnp.where(leg.merged > 1, least * (2 - least), first)


def at_birth(rows: int, count: int, leg: Leg) -> tuple[Array, Array]:
    """Return what `Diffusion.born` takes: `count` normal numbers for each path, and a uniform one."""
    levels = _uniforms(leg, jnp.asarray(_BIRTHS, jnp.int32), rows, count + 1)
    normals = jax.scipy.special.ndtri(levels[:rows, :count])
    return jnp.concatenate([normals, -normals]), levels[:, count]


def draw(equation: Equation, coefficients: Array, rows: int, leg: Leg, index: Array) -> Draws:
    """Return the random numbers of step `index`. Past the last step there is no noise."""
    dtype, jumps = coefficients.dtype, equation.has_jumps
    brownian, varies = equation.brownian.is_present, equation.brownian.varies
    alpha = jax.lax.stop_gradient(jnp.asarray(equation.alpha(coefficients), dtype))
    parts, tables = leg.merged.astype(dtype), leg.tables
    assert tables is not None

    def look_up(table: int, bits: Array) -> Array:
        places = jnp.ravel(tables).at[table * len(_LEVELS) + bits]
        return places.get(mode="promise_in_bounds", wrap_negative_indices=False)

    def add(part: Array, sums: tuple[Array, ...]) -> tuple[Array, ...]:
        """Add one of n merged parts. A sum of n normal variates is divided by √n, and of stable ones by n^(1/α)."""
        normal, signs, stable, stable_slope = sums
        bits = _bits(leg, index * leg.merged + part, brownian + varies + 2 * jumps, rows, equation.dimension)
        if brownian:
            normal += look_up(0, bits[0]) / jnp.sqrt(parts)
        if varies:
            signs = (2 * (bits[1] & 1) - 1).astype(dtype)
        if jumps:
            jump = jnp.clip(look_up(1, bits[-2]) * look_up(2, bits[-1]), -1e9, 1e9) / parts ** (1 / alpha)
            stable += jump
            stable_slope += jump * (look_up(3, bits[-2]) + look_up(4, bits[-1]) + jnp.log(parts) / alpha**2)
        return normal, signs, stable, stable_slope

    is_used = (brownian, varies, jumps, jumps)
    zeros = tuple(jnp.zeros((rows, equation.dimension if used else 1), dtype) for used in is_used)
    noise = jax.lax.fori_loop(0 * leg.merged, jnp.where(index < leg.steps, leg.merged, 0), add, zeros)
    has_events = equation.population.walls or equation.population.switches
    uniforms = _chances(rows, equation.dimension, leg, index) if has_events else jnp.zeros((2 * rows, 2))
    return Draws(*(jnp.concatenate([part, -part]) for part in noise), uniforms=uniforms)
