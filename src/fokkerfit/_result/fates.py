"""The fates of single particles: where those that start at given points end up, by simulation."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._forward.particles import advance, as_particles, paths
from .._forward.simulate import MOST_NUMBERS, survivors
from .._forward.tables import tabulated
from .._model.clouds import spread
from .._progress import counted
from .regions import Inside
from .solution import Solution

_PATH_TIMES = 51
_RUN_NUMBERS = 400_000  # held at a time
_EXACTING, _COARSEST = 50_000, 3.0  # the particles from one point that need the simulator's own steps; and their factor
_POOL, _NEIGHBOURS = 100_000, 2000  # particles, and those of them that count as near a point
_PRINTED = 5e-3  # of a column's width: by so much a value that was written with few digits may lie beyond a wall


class _Fates(NamedTuple):
    probability: np.ndarray
    stderr: np.ndarray
    times: np.ndarray
    paths: np.ndarray


class Fates(_Fates):
    """For each starting point, the probability of ending in the region, under the fitted equation.

    `stderr` is the simulation's own error, without that of the parameters. `paths` is (points, paths, times, columns).
    `notes` are no part of the tuple, which programs may unpack.
    """

    notes: tuple[str, ...] = ()


def fates(
    solution: Solution, x: np.ndarray, inside: Inside, starts: np.ndarray, end: float, n: int, kept: int, seed: int
) -> Fates:
    """Run `n` particles from each row of `x`, and keep `kept` whole paths. `starts` has one time, or one a row."""
    if len(starts) not in (1, len(x)):
        raise InputError(
            f"There are {len(x):,} points but {len(starts):,} start times. Give one, or one for each point."
        )
    if end < starts.max() or end == starts.min():
        raise InputError(f"The time {end:g} must come after the start, {starts.max():g}.")
    if x.size * max(n, kept * _PATH_TIMES) > MOST_NUMBERS // 5:
        raise InputError("That is too many particles to hold. Ask for fewer points, particles or paths at a time.")
    if kept and np.ptp(starts):
        raise InputError("Whole paths share their times, so they need one start for all points. Give one.")
    rng = np.random.default_rng(seed)
    times = np.linspace(starts.min(), end, _PATH_TIMES)
    (shares,), counts = hit_rates(solution, x, np.broadcast_to(starts, len(x)), [inside], end, n, rng)
    return Fates(shares, binomial_error(shares, counts), times, _whole_paths(solution, x, times, kept, rng))


def hit_rates(
    solution: Solution,
    x: np.ndarray,
    starts: np.ndarray,
    regions: Sequence[Inside],
    end: float,
    n: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of each point's particles that end in each region, (regions, points), and their number.

    With growth the shares are of the descendants, and the number is Kish's effective one, (Σ weight)² / Σ weight².
    The steps' error goes as their square, and a share's as n^(-1/2). So fewer particles take longer steps.
    """
    equation, z = tabulated(solution.equation, solution.coefficients, len(x) * n), scaled_within_walls(solution, x)
    coarseness = float(np.clip((_EXACTING / n) ** 0.25, 1, _COARSEST))
    shares, counts = np.zeros((len(regions), len(x))), np.full(len(x), float(n))
    batches = np.array_split(np.argsort(starts, kind="stable"), min(-(-x.size * n // _RUN_NUMBERS), len(x)))
    for batch in counted(batches, "fates: batch"):
        stops, running = np.append(np.unique(starts[batch]), end), []
        for start, (now, later) in zip(stops, pairwise(solution.scaled_times(stops)), strict=False):
            # The points join the run as their times come.
            particles = np.concatenate([*running, completed(solution, z[batch[starts[batch] == start]], n, now, rng)])
            running = [advance(equation, solution.coefficients, particles, now, later, rng, coarseness, len(stops) - 1)]
        ends = survivors(running[0], end)
        weights = np.ones((len(batch), n)) if equation.population.is_plain else ends[:, -1].reshape(-1, n)
        totals = n
        if equation.population.growth:
            totals = weights.sum(axis=1).clip(1e-300)
            counts[batch] = totals**2 / np.square(weights).sum(axis=1).clip(1e-300)
        shown = solution.shown(ends)
        shares[:, batch] = [(weights * inside(shown).reshape(-1, n)).sum(axis=1) / totals for inside in regions]
    return shares, counts


def scaled_within_walls(solution: Solution, x: np.ndarray) -> np.ndarray:
    """Scale points in the leading coordinates, and refuse any that lies beyond a wall."""
    equation = solution.equation
    z, bounds = equation.scaling.leading(x.shape[1]).to_z(x), equation.bounds.on(slice(x.shape[1]))
    is_beyond = np.any(np.abs(bounds.within(z) - bounds.wrapped(z)) > 1e-6, axis=0)
    if is_beyond.any():
        raise InputError(f"A point lies beyond a wall of {equation.columns[np.argmax(is_beyond)]}. Leave it out.")
    return bounds.within(z)


def possible_states(solution: Solution, x: np.ndarray) -> np.ndarray:
    """Move each recorded cell to the nearest state that the model allows, if its record can have strayed from one.

    Noise, junk and rounding can put a record beyond a wall, or where a formula has no value. The first counts as at the
    wall, and the second as at the nearest cell where the equation has a value.
    """
    equation, walls = solution.equation, solution.equation.population.walls
    is_ideal, scaling = equation.measurement.is_ideal, equation.seen_scaling
    if walls:
        bounds = walls.bounds.on(slice(equation.seen))
        inside = bounds.within(x)
        excess = np.abs(inside - bounds.wrapped(x)) / scaling.scale
        x = np.where((excess > 0) & (excess < (_PRINTED if is_ideal else np.inf)), inside, x)
    if is_ideal or equation.population.hidden:
        return x
    z = scaling.to_z(x)
    terms = [term(solution.coefficients, z, 0.5) for term in (equation.velocities, equation.sigma_diagonals)]
    has_value = np.isfinite(terms).all(axis=(0, 2))
    if has_value.all() or not has_value.any():
        return x
    from scipy.spatial import KDTree

    return x[has_value][KDTree(z[has_value]).query(z)[1]]


def _whole_paths(
    solution: Solution, x: np.ndarray, times: np.ndarray, kept: int, rng: np.random.Generator
) -> np.ndarray:
    """Return `kept` paths from each point, (points, kept, times, columns). A path is NaN once it has escaped."""
    equation, scaled = solution.equation, solution.scaled_times(times)
    if not kept:
        return np.zeros((len(x), 0, len(times), equation.dimension + bool(equation.population.states)))
    first = completed(solution, scaled_within_walls(solution, x), kept, scaled[0], rng)
    clouds = paths(equation, solution.coefficients, first, scaled[0], scaled, rng, 4.0)
    routes = np.stack([solution.shown(cloud) for cloud in clouds], axis=1)
    if equation.population.has_wall("escape"):
        # Without growth a weight is the chance of not having escaped yet.
        weights = np.transpose([cloud[:, -1] for cloud in clouds])
        routes[weights == 0 if equation.population.growth else weights < rng.random((len(routes), 1))] = np.nan
    return routes.reshape(len(x), kept, *routes.shape[1:])


def completed(solution: Solution, z: np.ndarray, count: int, s: float, rng: np.random.Generator) -> np.ndarray:
    """Return `count` whole particles for each point in turn. What is unseen is as in the population near it then."""
    equation, rows = solution.equation, np.repeat(z, count, axis=0)
    if not equation.population.unseen_names:
        return as_particles(equation, solution.coefficients, rows, rng)
    from scipy.spatial import KDTree

    pool = as_particles(equation, solution.coefficients, solution.densities(np.array([s]))[0].sample(_POOL, rng), rng)
    places, unseen = np.split(pool, [z.shape[1]], axis=1)
    widths = spread(places).clip(1e-9)
    nearest = np.asarray(KDTree(places / widths).query(z / widths, _NEIGHBOURS)[1])
    donors = np.take_along_axis(nearest, rng.integers(_NEIGHBOURS, size=(len(z), count)), axis=1)
    return np.hstack([rows, unseen[donors.ravel()]])


def binomial_error(share: np.ndarray, count: np.ndarray | int) -> np.ndarray:
    """Return the standard error of a share. It is never 0, since no hits at all are not certainty."""
    return np.sqrt((share * (1 - share) + 1 / count) / count)
