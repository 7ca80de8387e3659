"""Where the population goes: its share in a region over time, and the fates of single particles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._forward.particles import advance, paths
from .._forward.simulate import MOST_NUMBERS, survivors
from .._model.measurement.apply import recorded_rows
from .data_sample import DataSample
from .fields import Band
from .regions import Inside
from .solution import Solution

_DRAWS = 16
_PARTICLES = 4000
_PATH_TIMES = 51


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

    observed = observed and not equation.measurement.is_ideal

    def holds(z: np.ndarray) -> np.ndarray:
        return inside(equation.scaling.to_x(z))

    def share_of(coefficients: np.ndarray, z: np.ndarray, s: float) -> float:
        seen = inside(recorded_rows(equation, coefficients, z, s, np.random.default_rng(2))) if observed else holds(z)
        return float(seen.sum() / max(len(seen), 1))

    distinct, position = np.unique(times, return_inverse=True)
    # Sampled, since a sum over a law's cells would count those on the region's edge wholly in or out.
    count = 400_000 if equation.dimension <= 2 else 100_000
    value = np.array(
        [inside(draw(count, np.random.default_rng(0))).mean() for draw in solution.rows(distinct, observed)]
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
    start = solution.densities(np.array([begin]))[0].sample(_PARTICLES, rng)
    shares = []
    for drawn in best + rng.standard_normal((_DRAWS, solution.errors.shape[1])) @ solution.errors.T:
        jumps = drawn[equation.where("jumps")]
        jumps[:] = jumps.clip(*equation.jumps.ranges.T)
        clouds = paths(equation, drawn, start, begin, times, np.random.default_rng(1), coarseness=2.0)
        shares.append([share_of(drawn, *pair) for pair in zip(clouds, times, strict=True)])
    return np.std(shares, axis=0, ddof=1)


def fates(
    solution: Solution, x: np.ndarray, inside: Inside, span: tuple[float, float], n: int, kept: int, seed: int
) -> Fates:
    """Run `n` particles from each row of `x` over a span in the user's time."""
    equation, coefficients, scaling = solution.equation, solution.coefficients, solution.equation.scaling
    if span[1] <= span[0]:
        raise InputError(f"The time {span[1]:g} must come after the start, {span[0]:g}.")
    if x.size * max(n, kept * _PATH_TIMES) > MOST_NUMBERS // 5:
        raise InputError("That is too many particles to hold. Ask for fewer points, particles or paths at a time.")
    rng, z, times = np.random.default_rng(seed), scaling.to_z(x), np.linspace(*span, _PATH_TIMES)
    begin, end = solution.scaled_times(span)
    ends = survivors(advance(equation, coefficients, np.repeat(z, n, axis=0), begin, end, rng), span[1])
    hits = inside(scaling.to_x(ends)).reshape(len(x), n).sum(axis=1)
    routes = np.zeros((0, len(times), x.shape[1]))
    if kept:
        clouds = paths(equation, coefficients, np.repeat(z, kept, axis=0), begin, scaling.to_s(times), rng, 4.0)
        routes = scaling.to_x(np.stack(clouds, axis=1))
    return Fates(hits / n, _counting_error(hits / n, n), times, routes.reshape(len(x), kept, len(times), x.shape[1]))


def _counting_error(share: np.ndarray, count: int) -> np.ndarray:
    """Binomial, but never 0: no hits at all are not certainty."""
    return np.sqrt((share * (1 - share) + 1 / count) / count)
