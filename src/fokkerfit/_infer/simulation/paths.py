"""Differentiable paths with fixed random numbers: Strang splitting of the noise and a limited Heun flow.

Every row starts two paths with opposite noise. In results, the mirrored paths follow the others.
"""

from functools import partial

import jax
import jax.numpy as jnp

from ..._model.arrays import Array
from ..._model.dynamics import Variates, noise_increment
from ..._model.equation import Equation
from .draws import Leg, Noise, draw

MOST_STEPS = 128
_FAR = 1e5


def _limited(move: Array, z: Array, separable: bool) -> Array:
    """The move itself, unless it would overshoot: a particle that jumped far then returns over a few steps."""
    move = jnp.clip(move, -1e9, 1e9)
    if separable:
        reach = jnp.maximum(jnp.abs(z), 2)
        room = reach / jnp.maximum(jnp.abs(move), reach / 2)
    else:
        room = jax.lax.rsqrt(jnp.maximum((move**2).sum() / ((z**2).sum() + 4), 0.25))
    return move * room * (1 - room / 4)


def _segment(
    equation: Equation, separable: bool, leg: Leg, index: Array, coefficients: Array, z: Array, noise: Noise
) -> Array:
    """One particle's flow up to the middle of step `index`, and that step's noise."""
    begin = leg.begin + leg.step * jnp.maximum(index.astype(z.dtype) - 0.5, 0)
    length = jnp.where((index == 0) | (index == leg.steps), leg.step / 2, leg.step)
    first = _limited(length * equation.velocity(coefficients, z, begin), z, separable)
    second = _limited(length * equation.velocity(coefficients, z + first, begin + length), z, separable)
    z = z + (first + second) / 2
    alpha = equation.alpha(coefficients)
    stable = noise.stable + noise.stable_slope * (alpha - jax.lax.stop_gradient(alpha))
    variates = Variates(noise.normal, noise.signs, stable)
    total = noise_increment(equation, coefficients, z, begin + length, leg.step, variates)
    return jnp.clip(z + total, -_FAR, _FAR).astype(z.dtype)


def _moved(equation: Equation, separable: bool, leg: Leg, index: Array, coefficients: Array, z: Array) -> Array:
    noise = draw(equation, coefficients, (len(z) // 2, z.shape[1]), leg, index)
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

    def advance(index: Array, trail: jax.Array) -> Array:
        return trail.at[index + 1].set(_moved(equation, False, leg, index, coefficients, trail[index]))

    empty = jnp.zeros((MOST_STEPS + 2, paths, dimension), start.dtype).at[0].set(start)
    trail = jax.lax.fori_loop(0 * leg.steps, leg.steps + 1, advance, empty)

    def retreat(count: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        index = leg.steps - count

        def one(z: Array, noise: Noise, adjoint: Array) -> tuple[Array, Array]:
            _, pull = jax.vjp(lambda c, z: _segment(equation, False, leg, index, c, z, noise), coefficients, z)
            return jax.vmap(pull)(adjoint)

        noise = draw(equation, coefficients, rows.shape, leg, index)
        slopes, adjoint = jax.vmap(one)(trail[index], noise, carried[1])
        return carried[0] + slopes, adjoint

    identity = jnp.broadcast_to(jnp.eye(dimension, dtype=start.dtype), (paths, dimension, dimension))
    zero = jnp.zeros((paths, dimension, len(coefficients)), start.dtype)
    slopes, _ = jax.lax.fori_loop(0 * leg.steps, leg.steps + 1, retreat, (zero, identity))
    return trail[leg.steps + 1].T, slopes.swapaxes(0, 1)
