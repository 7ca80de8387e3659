"""Paths of particles with fixed random numbers, and their derivatives in the coefficients.

Every row starts two paths with opposite noise. In results, the mirrored paths follow the others.

A path is a chain of segments. In a plain population a segment is the drift from the middle of one step to the middle
of the next, and then that step's noise, so there is one more segment than there are steps. Walls, growth and switches
need both ends of a step, so with those a segment is a whole step.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from ..._forward.step import Diffusion, Guard, Particle, Split, Variates
from ..._model.arrays import Array
from ..._model.equation import Equation
from .draws import Draws, Leg, at_birth, draw

MOST_STEPS = 128


def _segment(
    process: Diffusion,
    leg: Leg,
    index: Array,
    row: Array,
    draws: Draws,
    pushes: Array | tuple[float, float] = (0.0, 0.0),
) -> tuple[Array, Array]:
    """Return a particle's row after segment `index`, and the two points at which its drift was read and pushed."""
    equation, number = process.equation, index.astype(row.dtype)
    # The stable variates were drawn for a fixed α. The second term is 0, and gives them their derivative in it.
    alpha = equation.alpha(process.coefficients)
    stable = draws.stable + draws.stable_slope * (alpha - jax.lax.stop_gradient(alpha))
    variates = Variates(draws.normal, draws.signs, stable, walls=draws.uniforms[2:], switches=draws.uniforms[:2])
    particle = Particle.of(equation, row)
    if not equation.population.is_plain:
        particle = process.step(particle, leg.begin + leg.step * number, leg.step, variates)
        return particle.row.astype(row.dtype), jnp.zeros((2, equation.dimension), row.dtype)
    duration = jnp.where((index == 0) | (index == leg.steps), leg.step / 2, leg.step)
    middle = leg.begin + leg.step * jnp.maximum(number - 0.5, 0) + duration
    particle, (drift,) = process.moved(particle, middle, leg.step, variates, Split(duration), pushes)
    return particle.row.astype(row.dtype), jnp.stack(drift.points)


def _advanced(process: Diffusion, leg: Leg, index: Array, cloud: Array) -> Array:
    """Return all paths after segment `index`."""
    draws = draw(process.equation, process.coefficients, len(cloud) // 2, leg, index)
    if leg.push is not None:
        factor = jnp.sqrt(1 + leg.push.noise * leg.push.wave(leg.begin + leg.step * (index + 0.5), jnp))
        draws = draws._replace(normal=draws.normal * factor.astype(draws.normal.dtype))
    return jax.vmap(partial(_segment, process, leg, index))(cloud, draws)[0]


def _pushed(equation: Equation, leg: Leg, index: Array, cloud: Array) -> Array:
    """Return the paths once the leg's push has acted for one step, unless this segment only ends the last step."""
    if leg.push is None:
        return cloud
    z = cloud[:, : equation.dimension]
    offset, slope = leg.push.terms(jnp.nanmean(z, axis=0), leg.begin + leg.step * (index + 0.5), jnp)
    move = jnp.where(index < leg.steps, leg.step * (offset + slope * z), 0)
    return jnp.asarray(cloud).at[:, : equation.dimension].add(move.astype(cloud.dtype))


def _started(process: Diffusion, rows: Array, leg: Leg) -> tuple[Array, Array]:
    """Return the paths' first points, and their number of segments."""
    start, population = jnp.concatenate([rows, rows]), process.equation.population
    if population.is_plain:
        return start, leg.steps + 1
    draws = at_birth(len(rows), len(population.hidden_columns) + population.traits, leg)
    return jax.vmap(process.born)(start, *draws).row.astype(rows.dtype), leg.steps


@partial(jax.jit, static_argnames="separable")
def endpoints(equation: Equation, separable: bool, coefficients: Array, rows: Array, leg: Leg) -> Array:
    """Return where the paths end: (axes, paths). `separable` says that the axes move independently."""
    process = Diffusion(equation, coefficients, Guard(by_axis=separable and equation.population.is_plain), leg.pace)
    start, segments = _started(process, rows, leg)

    def advance(index: Array, cloud: Array) -> Array:
        return _pushed(equation, leg, index, _advanced(process, leg, index, cloud))

    return jax.lax.fori_loop(0 * segments, segments, advance, start).T


@partial(jax.jit, static_argnames="separable")
def forward_slopes(
    equation: Equation, separable: bool, coefficients: Array, rows: Array, leg: Leg, directions: Array
) -> tuple[Array, Array]:
    """Return the endpoints, and their derivatives (axes, paths, directions) along some moves of the coefficients."""

    def along(direction: Array) -> tuple[Array, Array]:
        return jax.jvp(partial(endpoints, equation, separable, rows=rows, leg=leg), (coefficients,), (direction,))

    return jax.vmap(along, out_axes=(None, 2))(directions)


def regressed(equation: Equation) -> slice:
    """Return the place of the coefficients that multiply the drift's `regressors`."""
    point, end = jax.ShapeDtypeStruct((equation.dimension,), np.float32), equation.where("drift").stop
    count = jax.eval_shape(equation.drift.regressors, point).size if equation.population.is_plain else 0
    return slice(end - equation.dimension * count, end)


@partial(jax.jit, static_argnames=("skipped", "room"))
def backward_slopes(
    equation: Equation, coefficients: Array, rows: Array, leg: Leg, skipped: tuple[int, int], room: int
) -> tuple[Array, ...]:
    """Return the endpoints and their derivatives by the adjoint method, which suits many more coefficients than axes.

    Nothing may be unseen, and `room` must exceed the number of steps. The `skipped` coefficients W are the `regressed`
    ones, with a drift W φ(z). Adding up their derivatives step by step is slow, so the two factors of

        ∂end/∂W = Σ (∂end/∂a) φ(z),    over the points z at which the drift a was read,

    come last instead: the responses ∂end/∂a (room, paths, axes, 2, axes), and the regressors φ (room, paths, 2, terms).
    """
    process = Diffusion(equation, coefficients, pace=leg.pace)
    start, segments = _started(process, rows, leg)
    (paths, dimension), (first, last) = start.shape, skipped
    others = jnp.concatenate([coefficients[:first], coefficients[last:]])
    readings = 2 if last > first else 0

    def advance(index: Array, trail: jax.Array) -> Array:
        return trail.at[index + 1].set(_advanced(process, leg, index, trail[index]))

    trail = jnp.zeros((room + 1, paths, dimension), start.dtype).at[0].set(start)
    trail = jax.lax.fori_loop(0 * segments, segments, advance, trail)

    def retreat(count: Array, carried: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        """Pull the adjoint ∂end/∂z back through one segment."""
        index, (slopes, adjoint, responses, regressors) = segments - 1 - count, carried

        def one(row: Array, draws: Draws, adjoint: Array) -> tuple[jax.Array, ...]:
            def moved(others: Array, row: Array, pushes: Array) -> tuple[Array, Array]:
                whole = jnp.concatenate([others[:first], coefficients[first:last], others[first:]])
                return _segment(process._replace(coefficients=whole), leg, index, row, draws, pushes)

            _, pull_back, points = jax.vjp(moved, others, row, jnp.zeros((2, dimension), row.dtype), has_aux=True)
            return *jax.vmap(pull_back)(adjoint), jnp.asarray(jax.vmap(equation.drift.regressors)(points[:readings]))

        draws = draw(equation, coefficients, len(rows), leg, index)
        more, adjoint, response, values = jax.vmap(one)(trail[index], draws, adjoint)
        responses = responses.at[index].set(response[:, :, :readings])
        return slopes + more, adjoint, responses, regressors.at[index].set(values)

    terms = jax.eval_shape(equation.drift.regressors, start[0, : equation.dimension]).size
    zeros = partial(jnp.zeros, dtype=start.dtype)
    at_the_end = (
        zeros((paths, dimension, len(others))),
        jnp.broadcast_to(jnp.eye(dimension, dtype=start.dtype), (paths, dimension, dimension)),
        zeros((room, paths, dimension, readings, dimension)),
        zeros((room, paths, readings, terms)),
    )
    slopes, _, responses, regressors = jax.lax.fori_loop(0 * segments, segments, retreat, at_the_end)
    return trail[segments].T, slopes.swapaxes(0, 1), responses, regressors
