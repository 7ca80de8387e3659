"""Particles whose weights grow and shrink, kept even: the heavy ones divide, and the light ones die."""

from collections.abc import Callable, Sequence

import numpy as np

from .._errors import InputError
from .._model.equation import Equation
from .particles import advance, as_particles, paths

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
    """A random sample of the population at the span's end. `draw` gives one at its start.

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
) -> list[tuple[np.ndarray, float]]:
    """At each of the increasing `times`: as many particles of equal weight, and the logarithm of the relative size."""
    if not equation.population.changes_size:
        return [(cloud, 0.0) for cloud in paths(equation, coefficients, z, begin, times, rng, coarseness)]
    found, z, size = [], as_particles(equation, coefficients, z, rng), 0.0
    for earlier, later in zip([begin, *times], times, strict=False):
        legs = int(np.ceil(_LEGS * (later - earlier) / max(times[-1] - begin, 1e-300)))
        stops = np.linspace(earlier, later, legs + 1)
        for leg in zip(stops, stops[1:], strict=False):
            z = advance(equation, coefficients, z, *leg, rng, coarseness, legs)
            if np.nanmean(z[:, -1] ** 2) > _UNEVEN * np.nanmean(z[:, -1]) ** 2:
                z, size = _resampled(equation, z, size, leg[1], rng)
        found.append(_resampled(equation, z, size, later, rng))
    return found


def _resampled(
    equation: Equation, z: np.ndarray, size: float, time: float, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    if np.isnan(z).all():
        return z, np.nan
    totals = np.cumsum(np.where(np.isfinite(z[:, -1]), z[:, -1], np.nanmedian(z[:, -1])))
    if not totals[-1] > 0:
        raise InputError(f"No particle is left at time {equation.scaling.to_t(time):g}. Ask for an earlier time.")
    z = z[rng.permutation(np.searchsorted(totals, (np.arange(len(z)) + rng.random()) * totals[-1] / len(z)))]
    z[:, -1] = 1
    return z, size + float(np.log(totals[-1] / len(z)))
