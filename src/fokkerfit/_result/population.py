"""The population as a whole over time: its share in a region, and its size."""

import numpy as np

from .._errors import InputError
from .._forward.branching import populations
from .._model.measurement.apply import recorded_rows
from .._progress import announce, counted
from .discrepancy import Discrepancy
from .fates import binomial_error
from .propagation import Band, interval
from .regions import Inside
from .solution import Solution

_DRAWS = 16  # equations, over which a share is spread
_PARTICLES = 4000  # that follow each of them
_SPAN_END = 1 + 1e-9  # in scaled time


def share(
    solution: Solution, first_rows: int, inside: Inside, times: np.ndarray, observed: bool, strays: list[Discrepancy]
) -> Band:
    """Return the share in the region at these scaled times. `first_rows` is the size of the first snapshot.

    If the snapshots scatter about the model, the band also holds what one more of them would show, by `strays`.
    """
    equation = solution.equation
    columns = slice(equation.seen if observed else None)
    is_recorded = observed and not equation.measurement.is_ideal
    distinct, position = np.unique(times, return_inverse=True)

    def holds(particles: np.ndarray) -> np.ndarray:
        return inside(solution.shown(particles)[:, columns])

    def shares_under(coefficients: np.ndarray, start: np.ndarray) -> list[float]:
        """Run the same particles, with the same random numbers, under other coefficients."""
        rng = np.random.default_rng(1)
        runs = populations(equation, coefficients, start, solution.law.earliest, distinct, rng, coarseness=2.0)
        hits = [
            inside(recorded_rows(equation, coefficients, cloud, time, np.random.default_rng(2)))
            if is_recorded
            else holds(cloud)
            for (cloud, _), time in zip(runs, distinct, strict=True)
        ]
        return [is_inside.sum() / max(len(is_inside), 1) for is_inside in hits]

    # The share is sampled, since a sum over a mesh would count the cells on the region's edge wholly in or out.
    # Simulated particles are dear, and fewer will do where the snapshots' scatter sets the band's width.
    count = 400_000 if equation.dimension <= 2 else 20_000 if strays else 100_000
    samplers = solution.samplers(distinct, observed)
    value = np.array(
        [inside(draw(count, np.random.default_rng(0))).mean() for draw in counted(samplers, "share: time")]
    )
    announce("share: the intervals")
    stderr = np.nan if solution.errors is None else None
    if stderr is None and solution.counting_only and not is_recorded:
        stderr = solution.law.share_errors(
            equation, solution.coefficients, distinct, holds, solution.errors if strays else None
        )
    if stderr is None:  # then it is the initial distribution's error, with the spread over equations
        stderr = binomial_error(value, first_rows)
        if np.any(solution.errors):
            rng = np.random.default_rng(0)
            (initial,) = solution.densities(np.array([solution.law.earliest]))
            start = initial.sample(_PARTICLES, rng)[:, : equation.seen]
            draws = equation.drawn(solution.coefficients, np.asarray(solution.errors), _DRAWS, rng)
            shares = [shares_under(draw, start) for draw in counted(list(draws), "share: the intervals, from equation")]
            stderr = np.hypot(stderr, np.std(shares, axis=0, ddof=1))
    table = interval(solution, value, np.hypot(stderr, binomial_error(value, count))).clip(0, 1)
    if strays:
        ends = np.concatenate([own.interval(value, distinct) for own in strays])
        low, high = ends.min(axis=0), ends.max(axis=0)
        # Within the span the snapshots alone give a band, even where the parameters are not identified.
        is_known = np.isfinite(table[1]) | (distinct <= _SPAN_END)
        table[1:] = np.where(
            is_known, [np.fmin(table[:2], low).min(axis=0), np.fmax(table[::2], high).max(axis=0)], np.nan
        )
    return Band(*table[:, position], supported=times <= _SPAN_END)


def size(solution: Solution, times: np.ndarray, was_measured: bool) -> Band:
    """Return the population's size at these scaled times, relative to the span's start."""
    equation, growth = solution.equation, solution.equation.population.growth
    distinct, position = np.unique(times, return_inverse=True)
    log_sizes, stderr = np.zeros((2, len(distinct)))
    if equation.population.changes_size:
        log_sizes, stderr = solution.law.sizes(equation, solution.coefficients, distinct, solution.errors)
    if growth and not was_measured and (growth.prior or np.isnan(stderr).any()):
        raise InputError("Growth that all particles share cannot be seen in snapshots. Fit again with --sizes.")
    table = np.exp(np.where(distinct > 0, interval(solution, log_sizes, stderr), 0))
    return Band(*table[:, position], supported=times <= _SPAN_END)
