"""Where the population goes: its size, its share in a region over time, and the fates of single particles."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._forward.branching import populations
from .._forward.particles import advance, as_particles, paths
from .._forward.simulate import MOST_NUMBERS, survivors
from .._model.clouds import spread
from .._model.measurement.apply import recorded_rows
from .data_sample import DataSample
from .fields import Band
from .regions import Inside
from .solution import Solution

_DRAWS = 16
_PARTICLES = 4000
_PATH_TIMES = 51
_RUN_NUMBERS = 4_000_000  # held at a time
_POOL, _NEIGHBOURS = 100_000, 2000  # particles, and those of them that count as near a point


class Fates(NamedTuple):
    """For each starting point, the probability of ending in the region, under the fitted equation.

    `stderr` is the simulation's own error, without that of the parameters. `paths` is (points, paths, times, columns).
    """

    probability: np.ndarray
    stderr: np.ndarray
    times: np.ndarray
    paths: np.ndarray


def share(solution: Solution, data_sample: DataSample, inside: Inside, times: np.ndarray, observed: bool) -> Band:
    """At scaled times."""
    equation, rng = solution.equation, np.random.default_rng(0)

    shown, observed = slice(equation.seen if observed else None), observed and not equation.measurement.is_ideal

    def holds(z: np.ndarray) -> np.ndarray:
        return inside(solution.shown(z)[:, shown])

    def share_of(coefficients: np.ndarray, z: np.ndarray, s: float) -> float:
        seen = inside(recorded_rows(equation, coefficients, z, s, np.random.default_rng(2))) if observed else holds(z)
        return float(seen.sum() / max(len(seen), 1))

    distinct, position = np.unique(times, return_inverse=True)
    # Sampled, since a sum over a law's cells would count those on the region's edge wholly in or out.
    count = 400_000 if equation.dimension <= 2 else 100_000
    value = np.array(
        [
            inside(draw(count, np.random.default_rng(0))).mean()
            for draw in solution.rows(distinct, shown.stop is not None)
        ]
    )
    law, stderr = solution.law, np.full(len(distinct), np.nan)
    if solution.errors is not None:
        is_known = solution.counting_only and not observed
        stderr = law.share_errors(equation, solution.coefficients, distinct, holds) if is_known else None
    if stderr is None:
        counting = _counting_error(value, data_sample.counts[0])
        stderr = np.hypot(counting, _spread_over_coefficients(solution, share_of, distinct, rng))
    half = solution.quantile * np.hypot(stderr, _counting_error(value, count))
    parts = value, (value - half).clip(0, 1), (value + half).clip(0, 1), distinct <= 1 + 1e-9
    return Band(*(part[position] for part in parts))


def _spread_over_coefficients(
    solution: Solution,
    share_of: Callable[[np.ndarray, np.ndarray, float], float],
    times: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Run the same particles under equations drawn from the estimate's uncertainty."""
    equation, best = solution.equation, solution.coefficients
    if solution.errors is None or not solution.errors.any():
        return np.zeros(len(times))
    begin = solution.law.earliest
    start = solution.densities(np.array([begin]))[0].sample(_PARTICLES, rng)[:, : equation.seen]
    shares = []
    for drawn in equation.drawn(best, solution.errors, _DRAWS, rng):
        clouds = populations(equation, drawn, start, begin, times, np.random.default_rng(1), coarseness=2.0)
        shares.append([share_of(drawn, cloud, time) for (cloud, _), time in zip(clouds, times, strict=True)])
    return np.std(shares, axis=0, ddof=1)


def size(solution: Solution, times: np.ndarray, was_measured: bool) -> Band:
    """At scaled times."""
    equation, (distinct, position) = solution.equation, np.unique(times, return_inverse=True)
    logarithms, errors = np.zeros((2, len(distinct)))
    if equation.population.changes_size:
        logarithms, errors = solution.law.sizes(equation, solution.coefficients, distinct, solution.errors)
    if equation.population.growth and not was_measured and (equation.population.growth.prior or np.isnan(errors).any()):
        raise InputError("Growth that all particles share cannot be seen in snapshots. Fit again with --sizes.")
    logarithms, half = np.where(distinct > 0, [logarithms, solution.quantile * errors], 0)
    parts = *np.exp([logarithms, logarithms - half, logarithms + half]), distinct <= 1 + 1e-9
    return Band(*(part[position] for part in parts))


def fates(
    solution: Solution, x: np.ndarray, inside: Inside, starts: np.ndarray, end: float, n: int, kept: int, seed: int
) -> Fates:
    """Run `n` particles from each row of `x`, from one start or from its own, in the user's time."""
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
    rng, times = np.random.default_rng(seed), np.linspace(starts.min(), end, _PATH_TIMES)
    (shares,), counts = hit_rates(solution, x, np.broadcast_to(starts, len(x)), [inside], end, n, rng)
    return Fates(shares, _counting_error(shares, counts), times, _routes(solution, x, times, kept, rng))


def hit_rates(
    solution: Solution,
    x: np.ndarray,
    starts: np.ndarray,
    regions: Sequence[Inside],
    end: float,
    n: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The share (regions, points) of each point's particles that end in each, and their effective number."""
    equation, z, order = solution.equation, scaled_within_walls(solution, x), np.argsort(starts, kind="stable")
    shares, counts = np.zeros((len(regions), len(x))), np.full(len(x), float(n))
    for own in np.array_split(order, min(-(-x.size * n // _RUN_NUMBERS), len(x))):
        stops, running = np.append(np.unique(starts[own]), end), []
        # Points join the run as their times come.
        for start, (now, later) in zip(stops, pairwise(solution.scaled_times(stops)), strict=False):
            running = [*running, np.concatenate(completed(solution, z[own[starts[own] == start]], n, now, rng))]
            running = [
                advance(equation, solution.coefficients, np.concatenate(running), now, later, rng, legs=len(stops) - 1)
            ]
        ends = survivors(running[0], end)
        weights = np.ones((len(own), n)) if equation.population.is_plain else ends[:, -1].reshape(-1, n)
        totals = weights.sum(axis=1).clip(1e-300) if equation.population.growth else n
        shares[:, own] = [
            (weights * inside(solution.shown(ends)).reshape(-1, n)).sum(axis=1) / totals for inside in regions
        ]
        if equation.population.growth:
            counts[own] = totals**2 / np.square(weights).sum(axis=1).clip(1e-300)
    return shares, counts


def scaled_within_walls(solution: Solution, x: np.ndarray) -> np.ndarray:
    equation = solution.equation
    z, bounds = equation.scaling.leading(x.shape[1]).to_z(x), equation.bounds.on(slice(x.shape[1]))
    if (is_beyond := np.abs(bounds.within(z) - bounds.wrapped(z)) > 1e-6).any():
        raise InputError(
            f"A point lies beyond a wall of {equation.columns[np.argmax(is_beyond.any(axis=0))]}. Leave it out."
        )
    return bounds.within(z)


def _routes(solution: Solution, x: np.ndarray, times: np.ndarray, kept: int, rng: np.random.Generator) -> np.ndarray:
    equation, scaled = solution.equation, solution.scaled_times(times)
    if not kept:
        return np.zeros((len(x), 0, len(times), equation.dimension + bool(equation.population.states)))
    first = np.concatenate(completed(solution, scaled_within_walls(solution, x), kept, scaled[0], rng))
    clouds = paths(equation, solution.coefficients, first, scaled[0], scaled, rng, 4.0)
    routes = np.stack([solution.shown(cloud) for cloud in clouds], axis=1)
    if equation.population.has_wall("escape"):
        weights = np.transpose([cloud[:, -1] for cloud in clouds])
        routes[weights == 0 if equation.population.growth else weights < rng.random((len(routes), 1))] = np.nan
    return routes.reshape(len(x), kept, *routes.shape[1:])


def completed(solution: Solution, z: np.ndarray, count: int, s: float, rng: np.random.Generator) -> np.ndarray:
    """So many particles at each point, (points, count, ...). What is unseen is as in the population near it then."""
    equation, rows = solution.equation, np.repeat(z[:, None], count, axis=1)
    if not equation.population.unseen_names:
        return as_particles(equation, solution.coefficients, np.concatenate(rows), rng).reshape(*rows.shape[:2], -1)
    from scipy.spatial import KDTree

    pool = as_particles(equation, solution.coefficients, solution.densities(np.array([s]))[0].sample(_POOL, rng), rng)
    widths = spread(pool[:, : z.shape[1]]).clip(1e-9)
    nearest = np.asarray(KDTree(pool[:, : z.shape[1]] / widths).query(z / widths, _NEIGHBOURS)[1])
    others = pool[np.take_along_axis(nearest, rng.integers(_NEIGHBOURS, size=rows.shape[:2]), axis=1), z.shape[1] :]
    return np.concatenate([rows, others], axis=2)


def _counting_error(share: np.ndarray, count: np.ndarray | int) -> np.ndarray:
    """Binomial, but never 0: no hits at all are not certainty."""
    return np.sqrt((share * (1 - share) + 1 / count) / count)
