"""Whether the model explains how each pair of axes varies together, and a score that any two models share."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from .features import Features
from .moments import Moments
from .weights import Weights

_WORK = 1e11  # multiplications


class PairTests(NamedTuple):
    axes: np.ndarray  # (tests, 2)
    statistics: np.ndarray  # each chi-squared, with one freedom for each interval
    freedom: int


def pair_tests(moments: Moments, coefficients: np.ndarray) -> PairTests:
    """The misfit of the mean product of a low polynomial on one axis and one on another, over all intervals."""
    dimension = moments.features.dimension
    degree = 2 if moments.counts.min() >= 1000 and dimension <= 50 else 1
    width, last = degree * dimension, len(moments.bases)
    axis = np.tile(np.arange(dimension), degree)
    pairs = np.nonzero(axis[:, None] < axis)
    most = max(int(_WORK / (5 * width**2 * len(moments.clouds))), 2000)

    def polynomials(k: int, z: np.ndarray) -> np.ndarray:
        return moments.bases[k].table(np.ascontiguousarray(z), degree)[1:].reshape(width, -1)

    statistics = np.zeros(len(pairs[0]))
    residual, variance = statistics.copy(), statistics.copy()  # of the interval that the cloud ends, so far
    for cloud, rows in enumerate(cloud[:most] for cloud in moments.clouds):
        sums, done = np.zeros((5, width, width)), 0
        pieces = moments.simulator.ends(coefficients, rows, moments.leg(cloud)) if cloud < last else None
        while done < len(rows):
            moved = polynomials(cloud, next(pieces)[:, 0]) if pieces else None
            part = rows[done : done + (1024 if moved is None else moved.shape[1])]
            seen = polynomials(cloud - 1, part.T) if cloud else np.zeros((width, len(part)), rows.dtype)
            moved = 0 * seen if moved is None else moved
            sums += [each @ each.T for each in (seen, moved, seen**2, moved**2, seen * moved)]
            done += len(part)
        seen, moved, seen_square, moved_square, both = sums[:, pairs[0], pairs[1]] / len(rows)
        spreads = np.array([seen_square - seen**2, moved_square - moved**2, seen * moved - both]) / (len(rows) - 1)
        if cloud:
            # Each interval's residual is taken given those before it, as in a tridiagonal Cholesky factor.
            residual, variance = residual - seen, variance + spreads[0] + 1 / len(rows) ** 2
            statistics += residual**2 / variance
            residual, variance = moved - spreads[2] / variance * residual, spreads[1] - spreads[2] ** 2 / variance
        else:
            residual, variance = moved, spreads[1]
    return PairTests(np.column_stack([axis[pairs[0]], axis[pairs[1]]]), statistics, last)


def with_coupling(
    misfit: tuple[float, float] | None, tests: PairTests, features: Features
) -> tuple[float, float] | None:
    """One statistic for Hansen's test and for the worst of the pairs that the fit did not match."""
    matched = np.zeros((features.dimension, features.dimension), bool)
    for term in features.joint:
        matched[term[0][0], term[1][0]] = True
    left = tests.statistics[~matched[tests.axes[:, 0], tests.axes[:, 1]]]
    if not len(left):
        return misfit
    chances = [_least_of(chi2.sf(left.max(), tests.freedom), len(left)), *([chi2.sf(*misfit)] if misfit else [])]
    statistic, freedom = misfit or (0.0, float(tests.freedom))
    chance = _least_of(min(chances), len(chances))
    if chance < 1e-290:
        return max(statistic, float(chi2.isf(1e-290, freedom)), freedom + float(left.max())), freedom
    return float(chi2.isf(chance, freedom)), freedom


def _least_of(chance: float, count: int) -> float:
    """Šidák's chance that the smallest of so many p-values is as small."""
    return float(-np.expm1(count * np.log1p(-min(chance, 1 - 1e-16))))


def deviance(moments: Moments, coefficients: np.ndarray, tests: PairTests) -> float:
    """The chi-squared misfit of each axis and of each pair. Its terms depend on the data alone, not on the model."""
    rows = int(np.median(moments.counts[1:]))
    alone = replace(moments, features=Features.for_rows(rows, moments.features.dimension, [], separable=True))
    weights = Weights.at(alone, coefficients)
    residual = alone.simulated(coefficients) - alone.observed if weights.residual is None else weights.residual
    return float(np.square(weights.whiten(residual)).sum() + tests.statistics.sum())
