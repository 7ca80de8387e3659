"""Particles whose weights grow and shrink, kept even: the heavy ones divide, and the light ones die."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from .._errors import InputError
from .._model.equation import Equation
from .particles import advance, as_particles, paths
from .step import Particle

_LEGS = 8  # of a run, after each of which the weights are looked at
_UNEVEN = 1.5  # their mean square over their squared mean, from which they are evened out
_SMALL_POOL, _LARGE_POOL = 4000, 20_000
_POOL = 8  # particles for each that is asked for, so that few of those are relatives


def sample_after(
    equation: Equation,
    coefficients: np.ndarray,
    draw: Callable[[int, np.random.Generator], np.ndarray],
    span: tuple[float, float],
    count: int,
    rng: np.random.Generator,
    is_exacting: bool = True,
) -> np.ndarray:
    """Return a random sample of the population at the span's end. `draw` gives one at its start.

    Unless it `is_exacting`, a large sample may hold a particle twice.
    """
    pool = count
    if equation.population.changes_size and span[1] > span[0]:
        pool = max(_POOL * count if is_exacting else min(_POOL * count, _LARGE_POOL), count, _SMALL_POOL)
    return populations(equation, coefficients, draw(pool, rng), span[0], span[1:], rng)[0][0][:count]


def populations(
    equation: Equation,
    coefficients: np.ndarray,
    z: np.ndarray,
    begin: float,
    times: Sequence[float] | np.ndarray,
    rng: np.random.Generator,
    coarseness: float = 1.0,
    legs: int = 1,
) -> list[tuple[np.ndarray, float]]:
    """Return, at each of the increasing `times`, as many particles of equal weight, and the log relative size.

    `coarseness` and `legs` are as for `advance`.
    """
    if not equation.population.changes_size:
        return [(cloud, 0.0) for cloud in paths(equation, coefficients, z, begin, times, rng, coarseness, legs)]
    results, z, size = [], as_particles(equation, coefficients, z, rng), 0.0
    for earlier, later in pairwise([begin, *times]):
        parts = int(np.ceil(_LEGS * (later - earlier) / max(times[-1] - begin, 1e-300)))
        for start, stop in pairwise(np.linspace(earlier, later, parts + 1)):
            z = advance(equation, coefficients, z, start, stop, rng, coarseness, legs * parts)
            weights = Particle.of(equation, z).weight
            if np.nanmean(weights**2) > _UNEVEN * np.nanmean(weights) ** 2:
                z, size = _resampled(equation, z, size, stop, rng)
        results.append(_resampled(equation, z, size, later, rng))
    return results


def _resampled(
    equation: Equation, z: np.ndarray, size: float, time: float, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Even out the weights by systematic resampling, and add the logarithm of their mean to that of the `size`."""
    if np.isnan(z).all():
        return z, np.nan
    weights = Particle.of(equation, z).weight
    totals = np.cumsum(np.where(np.isfinite(weights), weights, np.nanmedian(weights)))
    if not totals[-1] > 0:
        raise InputError(f"No particle is left at time {equation.scaling.to_t(time):g}. Ask for an earlier time.")
    z = z[rng.permutation(np.searchsorted(totals, (np.arange(len(z)) + rng.random()) * totals[-1] / len(z)))]
    z[:, -1] = 1
    return z, size + float(np.log(totals[-1] / len(z)))
