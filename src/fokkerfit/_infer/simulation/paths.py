"""Differentiable paths with fixed random numbers: Strang splitting of the noise and a limited Heun flow.

Every row starts two paths with opposite noise. In results, the mirrored paths follow the others.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from ..._model.arrays import Array, Scalar
from ..._model.dynamics import Variates, arrived, born, noise_increment, switched, with_kind
from ..._model.equation import Equation
from .draws import Leg, Noise, at_birth, chances, draw

MOST_STEPS = 128
_FAR = 1e5

_Draws = tuple[Noise, Array]  # and the uniform numbers for events


def _limited(move: Array, z: Array, separable: bool) -> Array:
    """The move itself, unless it would overshoot: a particle that jumped far then returns over a few steps."""
    move = jnp.clip(move, -1e9, 1e9)
    if separable:
        reach = jnp.maximum(jnp.abs(z), 2)
        room = reach / jnp.maximum(jnp.abs(move), reach / 2)
    else:
        room = jax.lax.rsqrt(jnp.maximum((move**2).sum() / ((z**2).sum() + 4), 0.25))
    return move * room * (1 - room / 4)


def whole_step(
    equation: Equation,
    coefficients: Array,
    s: Scalar,
    step: Scalar,
    particle: Array,
    variates: Variates,
    uniforms: Array,
) -> Array:
    """For a population that is not plain, whose events need both ends of the step: Heun's scheme, between switches."""
    particle = switched(equation, coefficients, s, step / 2, particle, uniforms[0])
    z, kind = particle[: equation.dimension], particle[equation.dimension :]
    is_free = ~equation.bounds.is_stuck(z) if equation.population.has_wall("absorb") else 1
    first = is_free * _limited(step * equation.velocity(coefficients, particle, s), z, False)
    noise = is_free * noise_increment(
        equation, coefficients, with_kind(z + first / 2, kind), s + step / 2, step, variates
    )
    second = step * equation.velocity(coefficients, with_kind(z + first + noise, kind), s + step)
    z = jnp.clip(z + noise + (first + _limited(second, z + noise, False)) / 2, -_FAR, _FAR)
    moved = arrived(equation, coefficients, s, step, particle, z, uniforms[2:])
    return switched(equation, coefficients, s + step, step / 2, moved, uniforms[1]).astype(particle.dtype)


def _variates(equation: Equation, coefficients: Array, noise: Noise) -> Variates:
    alpha = equation.alpha(coefficients)
    return Variates(
        noise.normal, noise.signs, noise.stable + noise.stable_slope * (alpha - jax.lax.stop_gradient(alpha))
    )


def _segment(
    equation: Equation,
    separable: bool,
    leg: Leg,
    index: Array,
    coefficients: Array,
    z: Array,
    draws: _Draws,
    pushes: Array | tuple[float, float] = (0.0, 0.0),
) -> tuple[Array, Array]:
    """One particle's flow up to the middle of step `index`, and that step's noise; or else that whole step.

    Also the two points at which the flow reads the velocity, to which the `pushes` are added.
    """
    variates = _variates(equation, coefficients, draws[0])
    if not equation.population.is_plain:
        begin = leg.begin + leg.step * index.astype(z.dtype)
        return whole_step(equation, coefficients, begin, leg.step, z, variates, draws[1]), jnp.stack([z, z])
    begin = leg.begin + leg.step * jnp.maximum(index.astype(z.dtype) - 0.5, 0)
    length = jnp.where((index == 0) | (index == leg.steps), leg.step / 2, leg.step)
    first = _limited(length * (equation.velocity(coefficients, z, begin) + pushes[0]), z, separable)
    second = _limited(length * (equation.velocity(coefficients, z + first, begin + length) + pushes[1]), z, separable)
    moved = z + (first + second) / 2
    total = noise_increment(equation, coefficients, moved, begin + length, leg.step, variates)
    return jnp.clip(moved + total, -_FAR, _FAR).astype(z.dtype), jnp.stack([z, z + first])


def _draws(equation: Equation, coefficients: Array, rows: int, leg: Leg, index: Array) -> _Draws:
    population, noise = equation.population, draw(equation, coefficients, (rows, equation.dimension), leg, index)
    has_events = population.walls or population.switches
    return noise, chances(rows, equation.dimension, leg, index) if has_events else jnp.zeros((2 * rows, 2))


def _moved(equation: Equation, separable: bool, leg: Leg, index: Array, coefficients: Array, z: Array) -> Array:
    draws = _draws(equation, coefficients, len(z) // 2, leg, index)
    return jax.vmap(partial(_segment, equation, separable, leg, index, coefficients))(z, draws)[0]


def _started(equation: Equation, coefficients: Array, rows: Array, leg: Leg) -> tuple[Array, Array]:
    """The paths' first points, and their number of segments."""
    start, population = jnp.concatenate([rows, rows]), equation.population
    if population.is_plain:
        return start, leg.steps + 1
    draws = at_birth(len(rows), len(population.hidden_columns) + population.traits, leg)
    return jax.vmap(partial(born, equation, coefficients))(start, *draws), leg.steps


@partial(jax.jit, static_argnames="separable")
def endpoints(equation: Equation, separable: bool, coefficients: Array, rows: Array, leg: Leg) -> Array:
    """Where the paths end: (axes, paths)."""

    def advance(index: Array, z: Array) -> Array:
        return _moved(equation, separable, leg, index, coefficients, z)

    start, segments = _started(equation, coefficients, rows, leg)
    return jax.lax.fori_loop(0 * segments, segments, advance, start).T


@partial(jax.jit, static_argnames="separable")
def forward_slopes(
    equation: Equation, separable: bool, coefficients: Array, rows: Array, leg: Leg, directions: Array
) -> tuple[Array, Array]:
    """The endpoints, and their derivatives (axes, paths, directions) along a few directions of the coefficients."""

    def along(direction: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda c: endpoints(equation, separable, c, rows, leg), (coefficients,), (direction,))

    return jax.vmap(along, out_axes=(None, 2))(directions)


def regressed(equation: Equation) -> slice:
    """The place of the coefficients that multiply the drift's `regressors`."""
    point, end = jax.ShapeDtypeStruct((equation.dimension,), np.float32), equation.where("drift").stop
    count = jax.eval_shape(equation.drift.regressors, point).size * equation.population.is_plain
    return slice(end - equation.dimension * count, end)


@partial(jax.jit, static_argnames=("skipped", "room"))
def backward_slopes(
    equation: Equation, coefficients: Array, rows: Array, leg: Leg, skipped: tuple[int, int], room: int
) -> tuple[Array, ...]:
    """The same by the adjoint: for many more coefficients than axes, and nothing unseen. `room` exceeds the steps.

    The `skipped` coefficients are the `regressed` ones. Adding up their derivatives step by step is slow, so their
    factors come instead: the ends' responses to the velocity (room, paths, axes, 2, axes), and the regressors.
    """
    start, segments = _started(equation, coefficients, rows, leg)
    (paths, dimension), (first, last) = start.shape, skipped
    others, stages = jnp.concatenate([coefficients[:first], coefficients[last:]]), 2 * (last > first)

    def advance(index: Array, trail: jax.Array) -> Array:
        return trail.at[index + 1].set(_moved(equation, False, leg, index, coefficients, trail[index]))

    trail = jnp.zeros((room + 1, paths, dimension), start.dtype).at[0].set(start)
    trail = jax.lax.fori_loop(0 * leg.steps, segments, advance, trail)

    def retreat(count: Array, carried: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        index, (slopes, adjoint, responses, regressors) = segments - 1 - count, carried

        def one(z: Array, noise: _Draws, adjoint: Array) -> tuple[jax.Array, ...]:
            def moved(own: Array, z: Array, pushes: Array) -> tuple[Array, Array]:
                whole = jnp.concatenate([own[:first], coefficients[first:last], own[first:]])
                return _segment(equation, False, leg, index, whole, z, noise, pushes)

            _, pull, points = jax.vjp(moved, others, z, jnp.zeros((2, dimension), z.dtype), has_aux=True)
            points = points[:stages, : equation.dimension]  # without a weight
            return *jax.vmap(pull)(adjoint), jnp.asarray(jax.vmap(equation.drift.regressors)(points))

        noise = _draws(equation, coefficients, len(rows), leg, index)
        more, adjoint, response, values = jax.vmap(one)(trail[index], noise, adjoint)
        return (
            slopes + more,
            adjoint,
            responses.at[index].set(response[:, :, :stages]),
            regressors.at[index].set(values),
        )

    count = jax.eval_shape(equation.drift.regressors, start[0, : equation.dimension]).size
    shapes = (paths, dimension, len(others)), (room, paths, dimension, stages, dimension), (room, paths, stages, count)
    zero, *empty = (jnp.zeros(shape, start.dtype) for shape in shapes)
    identity = jnp.broadcast_to(jnp.eye(dimension, dtype=start.dtype), (paths, dimension, dimension))
    slopes, _, *factors = jax.lax.fori_loop(0 * leg.steps, segments, retreat, (zero, identity, *empty))
    return trail[segments].T, slopes.swapaxes(0, 1), *factors
