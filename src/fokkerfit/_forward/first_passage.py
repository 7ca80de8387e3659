"""First passage by particles, where no mesh can hold the equation. Each particle has its own coefficients."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from .._model.arrays import Array
from .._model.equation import Equation
from .._runtime import map_rows
from .backward import Test
from .step import Diffusion, Guard, Particle, Variates, draw_noise

_COARSE = 4  # steps between the looks of a second, slower watcher
_CHUNK = 2048
_RUN_AWAY = 1e8  # the distance, in widths of the data, from which a particle counts as lost


class Arrivals(NamedTuple):
    """What became of each particle."""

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
    """Run the particles from time 0 until all are `inside`, or `work` steps of a particle are spent.

    A watcher misses the visits between its looks, which delays it by the root of their interval. So one that looks a
    quarter as often is twice as late, and the gap between the two is taken off. With jumps alone that gap is small.
    """
    count, cloud = len(particles), np.array(particles)
    seen_by_quick, seen_by_slow = np.full((2, count), np.nan)  # the times at which the two watchers saw each arrive
    unseen, is_lost = np.zeros(count), np.zeros(count, bool)
    active, steps = np.arange(count), 0
    while len(active) and (work := work - max(len(active), _CHUNK)) > 0:
        cloud[active] = moved = _stepped(equation, coefficients[active], cloud[active], steps * step, step, rng)
        steps += 1
        z = moved[:, : equation.dimension]
        is_gone = ~(np.abs(z).max(axis=1) < _RUN_AWAY)
        is_in = inside(np.nan_to_num(moved)) & ~is_gone
        if equation.population.walls:
            has_escaped = Particle.of(equation, moved).weight[:, 0] == 0
            if has_escaped.any():
                is_in[has_escaped] = inside(_at_the_exit(equation, moved[has_escaped]))
            is_gone |= has_escaped | equation.bounds.is_stuck(z).all(axis=1)
        seen_by_quick[active[is_in & np.isnan(seen_by_quick[active])]] = steps * step
        # The slow watcher takes the particles in turn, or those that move as one would all share its rounding.
        is_done = is_gone | is_in & ((steps + active) % _COARSE == 0)
        seen_by_slow[active[is_done]] = steps * step
        is_lost[active[is_gone]] = True
        if steps % _COARSE**2 == 1:
            unseen[active] += _COARSE**2 * step * ~is_known(np.nan_to_num(moved))
        active = active[~is_done]
    seen_by_slow[active] = steps * step
    has_arrived = np.isfinite(seen_by_quick)
    delay = np.where(is_lost, 0, seen_by_slow - seen_by_quick)
    times = np.where(has_arrived, seen_by_quick - delay + step, seen_by_slow)
    return Arrivals(times, has_arrived, is_lost & ~has_arrived, unseen)


def _at_the_exit(equation: Equation, particles: np.ndarray) -> np.ndarray:
    """Put the particles on the nearest wall of escape, which they touched within their last step."""
    bounds, moved = equation.bounds, particles.copy()
    gaps = np.where(bounds.of_kind("escape"), np.abs(moved[:, None, : equation.dimension] - bounds.places), np.inf)
    side, axis = np.divmod(gaps.reshape(len(moved), -1).argmin(axis=1), equation.dimension)
    moved[np.arange(len(moved)), axis] = bounds.places[side, axis]
    return moved


def _stepped(
    equation: Equation, coefficients: np.ndarray, cloud: np.ndarray, s: float, step: float, rng: np.random.Generator
) -> np.ndarray:
    alphas = coefficients[:, equation.where("jumps")][:, -1:]
    noise = draw_noise(equation, alphas, len(cloud), rng)[:3]
    shape = len(cloud), 3 + equation.dimension
    uniforms = np.zeros(shape) if equation.population.is_plain else 1 - rng.random(shape)
    rule = partial(_step, equation, np.float64(s), np.float64(step))
    return map_rows(rule, _CHUNK, coefficients, cloud, uniforms, *map(np.asarray, noise))


@jax.jit
@partial(jax.vmap, in_axes=(None, None, None, 0, 0, 0, 0, 0, 0))
def _step(
    equation: Equation, s: Array, step: Array, coefficients: Array, row: Array, uniforms: Array, *noise: Array
) -> Array:
    """Take one step. Growth does not concern a single particle, so its weight only says whether it has escaped."""
    process, start = Diffusion(equation, coefficients, Guard(furthest=_RUN_AWAY)), Particle.of(equation, row)
    normal, signs, stable = noise
    end = process.step(start, s, step, Variates(normal, signs, stable, walls=uniforms[3:], switches=uniforms[1:3]))
    stays = end.weight > uniforms[0] * process.grown(start, end, s + step / 2, step)
    return end._replace(weight=stays).row
