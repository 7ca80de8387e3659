"""A cheap misfit for `basins`: a few particles with fixed random numbers, against each snapshot's outline.

A cloud's outline is its mean and log width on each axis, which tell the way from afar, and a few smoothed shares.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._forward.step import Diffusion, Particle, Variates, stable_draws
from .._model.arrays import Array
from .._model.clouds import spread
from .._model.equation import Equation
from .._model.measurement.apply import reads_unseen
from .pilot import cloud_at_start
from .problem import Problem
from .weak_form import stratified

_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)  # the quantiles below which the outline has a smoothed share
_SOFTNESS = 0.3  # of those, in widths of the snapshot


class _Frame(NamedTuple):
    """Where a snapshot's outline is taken."""

    centre: Array
    width: Array
    quantiles: Array  # (levels, axes), in widths from the centre

    def outline(self, z: Array, weights: Array, periods: Array, xp: Any) -> Array:
        """Return the outline of weighted rows, with NumPy or JAX as `xp`."""
        standard, shares = _offsets(z, self.centre, periods, xp) / self.width, weights / weights.sum()
        bounded = 3 * xp.arcsinh(standard / 3)
        mean = shares @ bounded
        log_width = xp.log(shares @ (bounded - mean) ** 2 + 0.01) / 3
        below = shares @ xp.tanh((self.quantiles[:, None] - standard) / (2 * _SOFTNESS))
        return xp.concatenate([mean, log_width, below.ravel() / 2])


class Trial(NamedTuple):
    """The particles' random numbers, and what the particles are held against."""

    rows: Array  # their measured coordinates at the start
    births: tuple[Array, Array]  # what `Diffusion.born` takes besides
    times: Array  # (snapshots, steps + 1): each leg has as many steps
    variates: Variates  # (snapshots, steps, particles, ...)
    frames: _Frame  # of all snapshots, stacked
    periods: Array  # (axes,); 0 for none
    wanted: Array  # the snapshots' outlines

    @staticmethod
    def of(problem: Problem, start: np.ndarray, pairs: int, steps: int) -> "Trial":
        """Draw so many pairs of particles with opposite noise, for about so many time steps in the span."""
        equation, data, seen = problem.equation, problem.data, slice(problem.equation.seen)
        rng, stops = problem.rng(f"basins {problem.attempt}"), np.append(0, data.times)
        steps = int(np.clip(np.ceil(steps * np.diff(stops).max()), 2, 2 * steps / len(data.times) + 2))
        shape = len(data.times), steps, pairs, equation.dimension
        normals = rng.normal(size=(pairs, equation.dimension - equation.seen + equation.population.traits))
        stable = stable_draws(float(equation.alpha(start)), shape, rng).clip(-20, 20)
        rows = rng.permutation(stratified(cloud_at_start(problem, start)[:, seen], 2 * pairs))
        births = _standardised(normals), rng.permutation((np.arange(2 * pairs) + 0.5) / (2 * pairs))
        normal, signs = _standardised(rng.normal(size=shape)), _mirrored(rng.choice([-1.0, 1.0], shape))
        uniforms = 1 - rng.random((*shape[:2], 2 * pairs, 2 + equation.dimension))
        variates = Variates(normal, signs, _mirrored(stable), walls=uniforms[..., 2:], switches=uniforms[..., :2])

        clouds = [cloud[:, seen] for cloud in (data.stages[1] if reads_unseen(equation) else data.typical)]
        is_periodic = equation.bounds.of_kind("periodic")[0] & (not reads_unseen(equation))
        periods = np.where(is_periodic, np.ptp(equation.bounds.places, axis=0), 0)[seen]
        frames = _frames(clouds, periods)
        wanted = [frame.outline(z, np.ones(len(z)), periods, np) for frame, z in zip(frames, clouds, strict=True)]
        times = np.linspace(stops[:-1], stops[1:], steps + 1, axis=1)
        stacked = jax.tree.map(lambda *fields: np.array(fields), *frames)
        return Trial(rows, births, times, variates, stacked, periods, np.array(wanted))


def _mirrored(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values, -values], axis=-2)


def _standardised(normals: np.ndarray) -> np.ndarray:
    """Mirror normal numbers and scale them, so that even a few have exactly the mean 0 and the variance 1."""
    return _mirrored(normals / np.sqrt(np.mean(normals**2, axis=-2, keepdims=True)))


def _frames(clouds: list[np.ndarray], periods: np.ndarray) -> list[_Frame]:
    """Centre each cloud at its median, or at its circular mean. No width is under a fifth of the greatest."""
    waves = 2 * np.pi / np.where(periods > 0, periods, 1)
    means = [np.angle(np.exp(1j * waves * cloud).mean(axis=0)) / waves for cloud in clouds]
    centres = np.where(periods > 0, means, [np.median(cloud, axis=0) for cloud in clouds])
    offsets = [np.asarray(_offsets(*pair, periods, np)) for pair in zip(clouds, centres, strict=True)]
    widths = np.array([*map(spread, offsets)])
    widths = np.maximum(widths, 0.2 * widths.max(axis=0) + 1e-6)
    return [
        _Frame(centre, width, np.quantile(offset / width, _LEVELS, axis=0))
        for centre, width, offset in zip(centres, widths, offsets, strict=True)
    ]


def _offsets(z: Array, centre: Array, periods: Array, xp: Any) -> Array:
    """Return z - centre, taken the short way around each period."""
    return z - centre - periods * xp.round((z - centre) / xp.where(periods > 0, periods, 1))


@jax.jit
def _misfit(equation: Equation, trial: Trial, coefficients: Array) -> Array:
    """Return the particles' outlines less the snapshots': (snapshots, features)."""
    process = Diffusion(equation, coefficients)

    def step(particles: Particle, given: tuple) -> tuple[Particle, None]:
        begin, end, variates = given
        return jax.vmap(process.step, (0, None, None, 0))(particles, begin, end - begin + 1e-12, variates), None

    def recorded(row: Array, s: Array) -> Array:
        if not reads_unseen(equation):
            return row[: equation.seen]
        return equation.measurement.steps[0].normal(coefficients[:0], equation.seen_place(coefficients, row, s))[0]

    def leg(particles: Particle, given: tuple) -> tuple[Particle, Array]:
        times, variates, frame = given
        particles = jax.lax.scan(step, particles, (times[:-1], times[1:], variates))[0]
        rows = jax.vmap(recorded, (0, None))(particles.row, times[-1])
        return particles, frame.outline(rows, particles.weight[:, 0], trial.periods, jnp)

    first = jax.vmap(process.born)(trial.rows, *trial.births)
    return jax.lax.scan(leg, first, (trial.times, trial.variates, trial.frames))[1] - trial.wanted


misfits = jax.jit(jax.vmap(_misfit, in_axes=(None, None, 0)))


@jax.jit
@partial(jax.vmap, in_axes=(None, None, None, 0))
def misfit_jacobians(equation: Equation, trial: Trial, basis: Array, coefficients: Array) -> Array:
    """Differentiate the `misfits` of each row of coefficients along the columns of `basis`."""
    return jax.jacfwd(lambda move: _misfit(equation, trial, coefficients + basis @ move))(jnp.zeros(basis.shape[1]))
