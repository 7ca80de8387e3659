"""Differentiable paths with fixed random numbers: Strang splitting of the noise and a limited Heun flow.

Every row starts two paths with opposite noise. In results, the mirrored paths follow the others.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._model.equation import Equation
from ..._model.frame import Array

MOST_STEPS = 128
_FAR = 1e5


class Leg(NamedTuple):
    """One interval's time stepping. With `merged` = 2 a step sums the noise of two steps half as long."""

    begin: Array
    step: Array
    steps: Array
    merged: Array
    key: Array  # two uint32: the first counts on with the rows, and the second with the steps


class _Noise(NamedTuple):
    normal: Array
    signs: Array
    stable: Array
    stable_slope: Array  # its derivative in α


def _stable(alpha: Array, levels: Array) -> Array:
    """The method of Chambers, Mallows and Stuck."""
    angle, waiting = np.pi * (levels[0] - 0.5), -jnp.log(levels[1])
    size = (1 - alpha) * jnp.log(jnp.cos((1 - alpha) * angle) / waiting) - jnp.log(jnp.cos(angle))
    return jnp.sin(alpha * angle) * jnp.exp(jnp.minimum(size / alpha, 25.0))


def _draw(equation: Equation, coefficients: Array, shape: tuple[int, int], leg: Leg, index: Array) -> _Noise:
    """The noise that follows flow number `index`, for rows and their mirrors. None follows the last."""
    dtype, kind = coefficients.dtype, equation.brownian.kind
    alpha = jax.lax.stop_gradient(jnp.asarray(equation.alpha(coefficients), dtype))
    one, nothing = jnp.ones((), dtype), jnp.zeros((shape[0], 1), dtype)

    def add(part: Array, total: _Noise) -> _Noise:
        def bits_of(row: Array) -> Array:
            words = leg.key + jnp.stack([row, index * leg.merged + part]).astype(jnp.uint32)
            key = jax.random.wrap_key_data(words, impl="threefry2x32")
            return jax.random.bits(key, ((kind != "none") + 2 * equation.has_jumps, shape[1]), jnp.uint32)

        bits = jax.vmap(bits_of, out_axes=1)(jnp.arange(shape[0], dtype=jnp.int32))
        levels = ((bits >> 10).astype(jnp.float32) + 0.5) * 2.0**-22
        count = leg.merged.astype(dtype)
        if kind != "none":
            total = total._replace(normal=total.normal + jax.lax.erf_inv(2 * levels[0] - 1) * jnp.sqrt(2 / count))
        if kind == "formula":
            total = total._replace(signs=jnp.where(bits[0] & 1, one, -one))
        if equation.has_jumps:
            share, slope = jax.jvp(lambda a: _stable(a, levels[-2:]) / count ** (1 / a), (alpha,), (one,))
            total = total._replace(stable=total.stable + share, stable_slope=total.stable_slope + slope)
        return total

    used = (kind != "none", kind == "formula", equation.has_jumps, equation.has_jumps)
    empty = _Noise(*(jnp.zeros(shape, dtype) if wanted else nothing for wanted in used))
    noise = jax.lax.fori_loop(0 * leg.merged, jnp.where(index < leg.steps, leg.merged, 0), add, empty)
    return _Noise(*(jnp.concatenate([part, -part]) for part in noise))


def _limited(move: Array, z: Array, separable: bool) -> Array:
    """The move itself, unless it would overshoot: a particle that jumped far then returns over a few steps."""
    move = jnp.clip(move, -1e9, 1e9)
    if separable:
        square = move**2 / (z**2 + 4)
    else:
        square = (move**2).sum() / ((z**2).sum() + 4)
    inverse = jax.lax.rsqrt(jnp.maximum(square, 0.25))
    return move * inverse * (1 - inverse / 4)


def _segment(
    equation: Equation, separable: bool, leg: Leg, index: Array, coefficients: Array, z: Array, noise: _Noise
) -> Array:
    """One particle's flow up to the middle of step `index`, and that step's noise."""
    begin = leg.begin + leg.step * jnp.maximum(index.astype(z.dtype) - 0.5, 0)
    length = jnp.where((index == 0) | (index == leg.steps), leg.step / 2, leg.step)
    first = _limited(length * equation.velocity(coefficients, z, begin), z, separable)
    second = _limited(length * equation.velocity(coefficients, z + first, begin + length), z, separable)
    z = z + (first + second) / 2

    def kick(place: Array, increment: Array) -> Array:
        return equation.kick(coefficients, place, begin + length, jnp.sqrt(leg.step) * increment)

    total = jnp.zeros_like(z) if equation.brownian.kind == "none" else kick(z, noise.normal)
    if equation.brownian.kind == "formula":
        # Itô corrections by differences, for weak order 2.
        probe = kick(z, noise.signs)
        curvature = kick(z + probe, noise.normal) + kick(z - probe, noise.normal) - 2 * total
        slope = kick(z + total, noise.normal) - kick(z - total, noise.normal)
        total += (curvature + slope - kick(z + probe, noise.signs) + kick(z - probe, noise.signs)) / 4
    if equation.has_jumps:
        alpha = equation.alpha(coefficients)
        stable = noise.stable + noise.stable_slope * (alpha - jax.lax.stop_gradient(alpha))
        total += jnp.exp(jnp.log(jnp.maximum(equation.rates(coefficients), 1e-20) * leg.step) / alpha) * stable
    return jnp.clip(z + total, -_FAR, _FAR).astype(z.dtype)


def _moved(equation: Equation, separable: bool, leg: Leg, index: Array, coefficients: Array, z: Array) -> Array:
    noise = _draw(equation, coefficients, (len(z) // 2, z.shape[1]), leg, index)
    return jax.vmap(partial(_segment, equation, separable, leg, index, coefficients))(z, noise)


@partial(jax.jit, static_argnames="separable")
def endpoints(equation: Equation, separable: bool, coefficients: Array, rows: Array, leg: Leg) -> Array:
    """Where the paths end: (axes, paths)."""

    def advance(index: Array, z: Array) -> Array:
        return _moved(equation, separable, leg, index, coefficients, z)

    return jax.lax.fori_loop(0 * leg.steps, leg.steps + 1, advance, jnp.concatenate([rows, rows])).T


@partial(jax.jit, static_argnames="separable")
def forward_slopes(
    equation: Equation, separable: bool, coefficients: Array, rows: Array, leg: Leg, directions: Array
) -> tuple[Array, Array]:
    """The endpoints, and their derivatives (axes, paths, directions) along a few directions of the coefficients."""

    def along(direction: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda c: endpoints(equation, separable, c, rows, leg), (coefficients,), (direction,))

    return jax.vmap(along, out_axes=(None, 2))(directions)


@jax.jit
def backward_slopes(equation: Equation, coefficients: Array, rows: Array, leg: Leg) -> tuple[Array, Array]:
    """The same for every coefficient, by the adjoint: for many more coefficients than axes."""
    start = jnp.concatenate([rows, rows])
    paths, dimension = start.shape

    def advance(index: Array, trail: Array) -> Array:
        return trail.at[index + 1].set(_moved(equation, False, leg, index, coefficients, trail[index]))

    empty = jnp.zeros((MOST_STEPS + 2, paths, dimension), start.dtype).at[0].set(start)
    trail = jax.lax.fori_loop(0 * leg.steps, leg.steps + 1, advance, empty)

    def retreat(count: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        index = leg.steps - count

        def one(z: Array, noise: _Noise, adjoint: Array) -> tuple[Array, Array]:
            _, pull = jax.vjp(lambda c, z: _segment(equation, False, leg, index, c, z, noise), coefficients, z)
            return jax.vmap(pull)(adjoint)

        noise = _draw(equation, coefficients, rows.shape, leg, index)
        slopes, adjoint = jax.vmap(one)(trail[index], noise, carried[1])
        return carried[0] + slopes, adjoint

    identity = jnp.broadcast_to(jnp.eye(dimension, dtype=start.dtype), (paths, dimension, dimension))
    zero = jnp.zeros((paths, dimension, len(coefficients)), start.dtype)
    slopes, _ = jax.lax.fori_loop(0 * leg.steps, leg.steps + 1, retreat, (zero, identity))
    return trail[leg.steps + 1].T, slopes.swapaxes(0, 1)
