"""Start values where something is unseen, so that no regression on the rows can give them.

Many random starts are each fitted roughly, by a few particles to the snapshots' outlines. The early snapshots come
first, since a fit to all at once would lock onto a wrong number of turns. The best are then fitted with more particles.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._forward.step import Diffusion, Particle, Variates, stable_draws
from .._model.arrays import Array
from .._model.clouds import spread
from .._model.equation import Equation
from .._model.measurement.apply import reads_unseen
from .coordinates import Coordinates, coordinates_around
from .pilot import cloud_at_start
from .problem import Problem

_BATCH = 8  # starts that are run together
_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)  # the quantiles below which the outline has a smoothed share
_SOFTNESS = 0.3  # of those, in widths of the snapshot
_LONGEST = 1.0  # a step, over the size of the coordinate that it changes
_AS_GOOD = 1.6  # the factor on the best loss within which another basin may be the right one
_RIDGE = 1.5  # the factor by which the loss must rise between two fits, for them to lie in different basins
_MOST_BASINS = 3
_ATTEMPTS = 3
_NOISE = 0.25  # the variance of one particle's outline, on average and with room to spare
_MOST_UNKNOWNS = 40
_STALLED = 0.9  # the factor on the best loss, above which one more step is not worth taking


class _Round(NamedTuple):
    starts: int
    pairs: int  # of particles with opposite noise
    steps: int  # of time, in the span; at least
    iterations: int
    is_growing: bool  # whether the later snapshots are added by and by


# Switches are chance events, whose effect few particles cannot show; but they make few basins.
_HIDDEN = (_Round(64, 8, 64, 24, True), _Round(8, 128, 96, 12, False))
_STATES = (_Round(8, 96, 12, 10, False),)
_TRAITS = (_Round(8, 48, 12, 8, False),)
_AGAIN = (_Round(16, 256, 16, 14, False),)  # after a fit from those has failed
_BOTH = (_Round(32, 64, 48, 20, True), _Round(8, 256, 64, 10, False))


class _Run(NamedTuple):
    """Particles' random numbers, and what they are held against."""

    rows: Array
    births: tuple[Array, Array]
    times: Array  # (snapshots, steps + 1): each leg has as many steps
    variates: Variates  # (snapshots, steps, particles, axes)
    centres: Array  # (snapshots, axes)
    widths: Array
    quantiles: Array  # (snapshots, levels, axes), in those units
    periods: Array  # (axes,); 0 for none
    wanted: Array


def suits_basins(problem: Problem) -> bool:
    """Whether something is unseen, and the unknowns are few enough to be fitted so roughly."""
    equation = problem.equation
    is_small = problem.free_count <= _MOST_UNKNOWNS and not equation.drift.prior or equation.population.hidden
    return bool(equation.population.unseen_names and problem.free_count and is_small)


def _rounds(problem: Problem) -> tuple[_Round, ...]:
    population = problem.equation.population
    if population.hidden:
        return _BOTH if population.switches else _HIDDEN
    return _AGAIN if problem.attempt else _STATES if population.states else _TRAITS


def basins(problem: Problem, guesses: Iterator[np.ndarray]) -> list[np.ndarray]:
    """The coefficients of the best rough fit, and of those in other basins that are about as good.

    With hidden coordinates it takes new guesses until a fit is as good as so few particles can show.
    """
    equation, first, rounds = problem.equation, next(guesses), _rounds(problem)
    whole = coordinates_around(problem if reads_unseen(equation) else problem.idealised(), first, whiten=False)
    is_used = whole.basis[equation.motion].any(axis=0)
    if equation.population.growth and equation.population.growth.prior:
        is_used &= ~whole.basis[equation.where("growth")].any(axis=0)
    if not is_used.any():
        return [first]
    own = replace(whole, origin=whole.coefficients(whole.start * ~is_used), basis=whole.basis[:, is_used])
    box = np.array(whole.constraints[:2])[:, is_used]
    roughs = [_Rough(equation, own, _run(problem, first, settings), box) for settings in rounds]
    noise = _NOISE * roughs[-1].run.wanted.size * (0.5 / rounds[-1].pairs + np.mean(1 / problem.data.counts))
    found, losses, guesses = np.zeros((0, is_used.sum())), np.zeros(0), chain([first], guesses)
    for attempt in range(_ATTEMPTS if problem.model.hidden else 1):
        problem.progress(f"searching for start values: round {attempt + 1}")
        drawn = np.array(list(islice(guesses, rounds[0].starts)))
        positions = np.linalg.lstsq(whole.basis, (drawn - whole.origin).T, rcond=None)[0].T[:, is_used].clip(*box)
        for rough, settings, later in zip(roughs, rounds, rounds[1:], strict=False):
            positions, own_losses = rough.fitted(positions, settings)
            positions = positions[rough.distinct(positions, own_losses, later.starts) or [0]]
        positions, own_losses = roughs[-1].fitted(positions, rounds[-1])
        found, losses = np.vstack([found, positions]), np.append(losses, own_losses)
        if losses.min() < noise:
            break
    kept = roughs[-1].distinct(found, losses, _MOST_BASINS)
    return [own.coefficients(found[index]) for index in kept if losses[index] <= _AS_GOOD * losses[kept[0]]]


class _Rough(NamedTuple):
    equation: Equation
    coordinates: Coordinates
    run: _Run
    box: np.ndarray

    def _batched(self, function: partial, positions: np.ndarray) -> np.ndarray:
        coefficients = (
            self.coordinates.origin
            + np.resize(positions, (-(-len(positions) // _BATCH) * _BATCH, positions.shape[1]))
            @ self.coordinates.basis.T
        )
        found = [function(batch) for batch in np.split(coefficients, len(coefficients) // _BATCH)]
        return np.concatenate(found)[: len(positions)]

    def residuals(self, positions: np.ndarray) -> np.ndarray:
        """(starts, snapshots, features); large where the particles are lost."""
        found = self._batched(partial(_residuals, self.equation, self.run), positions)
        return np.nan_to_num(found, nan=30, posinf=30, neginf=-30)

    def fitted(self, positions: np.ndarray, settings: _Round) -> tuple[np.ndarray, np.ndarray]:
        """Marquardt's method, for all starts at once."""
        positions, residuals, damping = positions.copy(), self.residuals(positions), np.full(len(positions), 0.3)
        count = residuals.shape[1]
        for iteration in range(settings.iterations):
            shown = (
                max(3, round(count * (iteration + 1) / (0.7 * settings.iterations))) if settings.is_growing else count
            )
            before = _losses(residuals).min()
            slopes = self._batched(partial(_slopes, self.equation, self.run, self.coordinates.basis), positions)
            slopes = np.nan_to_num(slopes[:, :shown], posinf=0, neginf=0).clip(-1e8, 1e8)
            slopes = slopes.reshape(len(positions), -1, positions.shape[1])
            gradients = np.einsum("nfp,nf->np", slopes, residuals[:, :shown].reshape(len(positions), -1))
            is_held = (positions <= self.box[0]) & (gradients > 0) | (positions >= self.box[1]) & (gradients < 0)
            slopes, gradients, is_open = slopes * ~is_held[:, None], gradients * ~is_held, np.ones(len(positions), bool)
            matrices, sizes = slopes.mT @ slopes, self._sizes(positions)
            for _ in range(3):
                diagonals = damping[:, None] * (0.1 * np.einsum("npp->np", matrices) + sizes**-2.0)
                moves = -np.linalg.solve(
                    matrices + diagonals[:, None] * np.eye(len(self.box[0])), gradients[..., None]
                )[..., 0]
                moves /= np.maximum(np.abs(moves / sizes).max(axis=1, keepdims=True) / _LONGEST, 1)
                # Only most of the way to a bound, where a rate or a noise would have no slope to come back by.
                trials = (positions + moves).clip(*(0.8 * self.box[:, None] + 0.2 * positions))[is_open]
                found, index = self.residuals(trials), np.flatnonzero(is_open)
                gains = _losses(found[:, :shown]) < _losses(residuals[index, :shown])
                positions[index[gains]], residuals[index[gains]] = trials[gains], found[gains]
                damping[index] = (damping[index] * np.where(gains, 0.25, 6)).clip(1e-5, 1e3)
                is_open[index[gains]] = False
                if is_open.mean() < 0.3:  # the rest wait for the next step
                    break
            if iteration > 3 and not settings.is_growing and _losses(residuals).min() > _STALLED * before:
                break
        return positions, _losses(residuals)

    def _sizes(self, positions: np.ndarray) -> np.ndarray:
        """Each coordinate's distance from where its coefficients vanish, but at least about its unit."""
        basis = self.coordinates.basis
        return 0.3 + np.abs(positions + self.coordinates.origin @ basis / np.square(basis).sum(axis=0))

    def distinct(self, positions: np.ndarray, losses: np.ndarray, most: int) -> list[int]:
        """The best of each basin, in order."""
        kept: list[int] = []
        for index in np.argsort(losses)[: 4 * most].tolist():
            between = self.residuals((positions[kept] + positions[index]) / 2) if kept else np.zeros((0, 1, 1))
            if losses[index] < 29**2 and (_losses(between) > _RIDGE * losses[index]).all():
                kept.append(index)
        return kept[:most]


def _losses(residuals: np.ndarray) -> np.ndarray:
    return np.square(residuals).sum(axis=(1, 2))


def _run(problem: Problem, start: np.ndarray, settings: _Round) -> _Run:
    equation, data, rng, pairs = (
        problem.equation,
        problem.data,
        problem.rng(f"basins {problem.attempt}"),
        settings.pairs,
    )
    clouds = [cloud[:, : equation.seen] for cloud in data.stages[1]] if reads_unseen(equation) else data.typical
    clouds, first = [cloud[:, : equation.seen] for cloud in clouds], cloud_at_start(problem, start)[:, : equation.seen]
    stops = np.append(0, data.times)
    steps = int(np.clip(np.ceil(settings.steps * np.diff(stops).max()), 2, 2 * settings.steps / len(data.times) + 2))
    shape = len(data.times), steps, pairs, equation.dimension

    def mirrored(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, -values], axis=-2)

    def even(values: np.ndarray) -> np.ndarray:
        return mirrored(values / np.sqrt(np.mean(values**2, axis=-2, keepdims=True)))

    rows = first[np.argsort(first[:, 0])[((np.arange(2 * pairs) + 0.5) / (2 * pairs) * len(first)).astype(int)]]
    normals = rng.normal(size=(pairs, equation.dimension - equation.seen + equation.population.traits))
    stable = stable_draws(float(equation.alpha(start)), shape, rng).clip(-20, 20)
    is_periodic = equation.bounds.of_kind("periodic")[0] & (not reads_unseen(equation))
    periods = np.where(is_periodic, np.ptp(equation.bounds.places, axis=0), 0)[: equation.seen]
    centres = np.array([_centre(cloud, periods) for cloud in clouds])
    offsets = [_offsets(cloud, centre, periods, np) for cloud, centre in zip(clouds, centres, strict=True)]
    widths = np.array([spread(np.asarray(each)) for each in offsets])
    widths = np.maximum(widths, 0.2 * widths.max(axis=0) + 1e-6)
    quantiles = np.array(
        [np.quantile(each / width, _LEVELS, axis=0) for each, width in zip(offsets, widths, strict=True)]
    )
    parts = zip(offsets, widths, quantiles, strict=True)
    rows, births = rng.permutation(rows), (even(normals), rng.permutation((np.arange(2 * pairs) + 0.5) / (2 * pairs)))
    noise = even(rng.normal(size=shape)), mirrored(rng.choice([-1.0, 1.0], shape)), mirrored(stable)
    uniforms = 1 - rng.random((*shape[:2], 2 * pairs, 2 + equation.dimension))
    return _Run(
        rows,
        births,
        np.linspace(stops[:-1], stops[1:], steps + 1, axis=1),
        Variates(*noise, walls=uniforms[..., 2:], switches=uniforms[..., :2]),
        centres,
        widths,
        quantiles,
        periods,
        np.array([_outline(each / width, np.ones(len(each)), own, np) for each, width, own in parts]),
    )


def _centre(cloud: np.ndarray, periods: np.ndarray) -> np.ndarray:
    waves = 2 * np.pi / np.where(periods > 0, periods, 1)
    return np.where(periods > 0, np.angle(np.exp(1j * waves * cloud).mean(axis=0)) / waves, np.median(cloud, axis=0))


def _offsets(z: Array, centre: Array, periods: Array, xp: Any) -> Array:
    return z - centre - periods * xp.round((z - centre) / xp.where(periods > 0, periods, 1))


def _outline(y: Array, weights: Array, quantiles: Array, xp: Any) -> Array:
    """Of standardised rows: their place and width, which tell the way from afar, and their shape."""
    shares, bounded = weights / weights.sum(), 3 * xp.arcsinh(y / 3)
    mean = shares @ bounded
    below = xp.tanh((quantiles[:, None] - y) / (2 * _SOFTNESS))
    return xp.concatenate([mean, xp.log(shares @ (bounded - mean) ** 2 + 0.01) / 3, (shares @ below).ravel() / 2])


def _misfit(equation: Equation, run: _Run, coefficients: Array) -> Array:
    process = Diffusion(equation, coefficients)

    def step(particles: Particle, given: tuple) -> tuple[Particle, None]:
        begin, end, variates = given
        return jax.vmap(process.step, (0, None, None, 0))(particles, begin, end - begin + 1e-12, variates), None

    def recorded(particle: Array, s: Array) -> Array:
        if not reads_unseen(equation):
            return particle[: equation.seen]
        return equation.measurement.steps[0].normal(coefficients[:0], equation.seen_place(coefficients, particle, s))[0]

    def leg(particles: Particle, given: tuple) -> tuple[Particle, Array]:
        times, variates, centre, width, quantiles = given
        particles = jax.lax.scan(step, particles, (times[:-1], times[1:], variates))[0]
        offsets = _offsets(jax.vmap(recorded, (0, None))(particles.row, times[-1]), centre, run.periods, jnp)
        return particles, _outline(offsets / width, particles.weight[:, 0], quantiles, jnp)

    first = jax.vmap(process.born)(run.rows, *run.births)
    return jax.lax.scan(leg, first, (run.times, run.variates, run.centres, run.widths, run.quantiles))[1] - run.wanted


_residuals = jax.jit(jax.vmap(_misfit, in_axes=(None, None, 0)))


@jax.jit
@partial(jax.vmap, in_axes=(None, None, None, 0))
def _slopes(equation: Equation, run: _Run, basis: Array, coefficients: Array) -> Array:
    return jax.jacfwd(lambda move: _misfit(equation, run, coefficients + basis @ move))(jnp.zeros(basis.shape[1]))
