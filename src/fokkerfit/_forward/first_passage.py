"""First passage by particles, where no mesh can hold the equation. Each particle has its own coefficients."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._model.arrays import Array
from .._model.dynamics import Variates, arrived, noise_increment, switched, with_kind
from .._model.equation import Equation
from .._runtime import map_rows
from .backward import Test
from .particles import stable_draws

_COARSE = 4  # steps between the looks of a second, slower watcher
_CHUNK = 2048
_LONGEST_MOVE = 0.5  # of the drift in one step, over the distance from the data: a far jump returns in several


class Arrivals(NamedTuple):
    """For each particle."""

    times: np.ndarray  # of its arrival; or the time for which it was watched
    has_arrived: np.ndarray
    is_lost: np.ndarray  # escaped, stuck or run away
    unseen: np.ndarray  # the part of its time that it spent where `is_known` does not hold


def arrivals(
    equation: Equation,
    coefficients: np.ndarray,
    particles: np.ndarray,
    inside: Test,
    is_known: Test,
    step: float,
    work: float,
    rng: np.random.Generator,
) -> Arrivals:
    """Run from time 0 until all have arrived, or `work` steps of a particle are spent.

    A watcher misses the visits between its looks, which delays it by the root of their interval. So one that looks a
    quarter as often is twice as late, and the gap between the two is taken off. With jumps alone that gap is small.
    """
    count, dimension, z = len(particles), equation.dimension, np.array(particles)
    first, second, unseen = np.full(count, np.nan), np.full(count, np.nan), np.zeros(count)
    is_lost, active, number = np.zeros(count, bool), np.arange(count), 0
    while len(active) and (work := work - max(len(active), _CHUNK)) > 0:
        z[active] = moved = _stepped(equation, coefficients[active], z[active], number * step, step, rng)
        number += 1
        is_gone = ~(np.abs(moved[:, :dimension]).max(axis=1) < 1e8)
        is_in = inside(np.nan_to_num(moved)) & ~is_gone
        if equation.population.walls:
            if (has_escaped := moved[:, -1] == 0).any():
                is_in[has_escaped] = inside(_at_the_exit(equation, moved[has_escaped]))
            is_gone |= has_escaped | equation.bounds.is_stuck(moved[:, :dimension]).all(axis=1)
        first[active[is_in & np.isnan(first[active])]] = number * step
        is_done = is_gone | is_in & (number % _COARSE == 0)
        second[active[is_done]], is_lost[active[is_gone]] = number * step, True
        if number % _COARSE**2 == 1:
            unseen[active] += _COARSE**2 * step * ~is_known(np.nan_to_num(moved))
        active = active[~is_done]
    has_arrived, second = np.isfinite(first), np.where(np.isnan(second), number * step, second)
    times = np.where(has_arrived, 2 * first - np.where(is_lost, first, second) + step, second)
    return Arrivals(times, has_arrived, is_lost & ~has_arrived, unseen)


def _at_the_exit(equation: Equation, particles: np.ndarray) -> np.ndarray:
    """On the nearest wall of escape, which they touched within their last step."""
    bounds, moved = equation.bounds, particles.copy()
    gaps = np.where(bounds.of_kind("escape"), np.abs(moved[:, None, : equation.dimension] - bounds.places), np.inf)
    side, axis = np.divmod(gaps.reshape(len(moved), -1).argmin(axis=1), equation.dimension)
    moved[np.arange(len(moved)), axis] = bounds.places[side, axis]
    return moved


def _stepped(
    equation: Equation, coefficients: np.ndarray, z: np.ndarray, time: float, step: float, rng: np.random.Generator
) -> np.ndarray:
    shape, nothing = (len(z), equation.dimension), np.zeros((len(z), 1))
    normal = rng.standard_normal(shape) if equation.brownian.is_present else nothing
    signs = rng.choice([-1.0, 1.0], shape) if equation.brownian.varies else nothing
    alphas = coefficients[:, equation.where("jumps")][:, -1:]
    stable = stable_draws(alphas, shape, rng) if equation.has_jumps else nothing
    uniforms = nothing if equation.population.is_plain else 1 - rng.random((len(z), equation.dimension + 2))
    given = equation, np.float64(time), np.float64(step)
    return map_rows(lambda *rows: _steps(*given, *rows), _CHUNK, coefficients, z, normal, signs, stable, uniforms)


def _step(equation: Equation, s: Array, step: Array, coefficients: Array, particle: Array, *variates: Array) -> Array:
    """Heun's scheme. Growth does not concern a single particle, so its weight only says whether it has escaped."""
    z, kind, uniforms = particle[: equation.dimension], particle[equation.dimension :], variates[-1]

    def move(place: Array, time: Array) -> Array:
        full = step * equation.velocity(coefficients, with_kind(place, kind), time)
        return full / jnp.maximum(jnp.abs(full).max() / (_LONGEST_MOVE * (1 + jnp.abs(z).max())), 1)

    early = move(z, s)
    noise = noise_increment(equation, coefficients, with_kind(z + early / 2, kind), s, step, Variates(*variates[:3]))
    moved = z + noise + (early + move(z + early + noise, s + step)) / 2
    if equation.population.is_plain:
        return moved
    after = jnp.asarray(arrived(equation, coefficients, s, step, particle, moved, uniforms[2:]))
    ends = (particle, s), (with_kind(after[: equation.dimension], kind), s + step)
    stays = after[-1] > uniforms[0] * jnp.exp(step / 2 * sum(equation.growth(coefficients, *end) for end in ends))
    return jnp.asarray(switched(equation, coefficients, s, step, after, 1 - uniforms[1])).at[-1].set(stays)


_steps = jax.jit(jax.vmap(_step, in_axes=(None, None, None, 0, 0, 0, 0, 0, 0)))
