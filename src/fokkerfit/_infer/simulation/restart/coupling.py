"""Whether the model explains how each pair of axes varies together, and a score that any two models share."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from ...._runtime import in_threads
from ..features import Features
from .moments import Moments
from .weighting import weights_at

_WORK = 1e11  # multiplications
_PROBE_ROWS = 2048


class PairTests(NamedTuple):
    """Statistics that are each chi-squared, with one freedom for each interval."""

    axes: np.ndarray  # (tests, 2)
    plain: np.ndarray  # as if the coefficients were exact
    allowing: np.ndarray  # for their errors, which matter where the axes start out dependent
    freedom: int


def pair_tests(moments: Moments, coefficients: np.ndarray, errors: np.ndarray) -> PairTests:
    """The misfit of the mean product of a low polynomial on one axis and one on another, over all intervals.

    The rows of `errors` are random draws of the coefficients' error.
    """
    dimension, intervals = moments.features.dimension, len(moments.bases)
    degree = 2 if moments.counts.min() >= 1000 and dimension <= 50 else 1
    axis = np.tile(np.arange(dimension), degree)
    pairs = np.nonzero(axis[:, None] < axis)
    most = max(int(_WORK / (5 * len(axis) ** 2 * len(moments.clouds))), _PROBE_ROWS)

    def means(at: np.ndarray, rows: int, kinds: int) -> np.ndarray:
        by_cloud = in_threads(lambda cloud: _products(moments, at, cloud, rows, degree, kinds), range(intervals + 1))
        return np.stack([products[:, pairs[0], pairs[1]] for products in by_cloud], axis=1)

    moved, seen, moved_square, seen_square, both = means(coefficients, most, 5)
    counts = np.minimum(moments.counts, most)[:, None] - 1.0
    variance = ((moved_square - moved**2) / counts)[:-1] + ((seen_square - seen**2 + 1 / counts) / counts)[1:]
    link = (seen * moved - both) / counts
    columns = [moved[:-1] - seen[1:]]
    if len(errors):
        base = means(coefficients, _PROBE_ROWS, 1)
        columns += [np.nan_to_num(means(coefficients + error, _PROBE_ROWS, 1) - base)[0, :-1] for error in errors]
    white = np.array(columns)
    for k in range(1, intervals):
        white[:, k] -= link[k] / variance[k - 1] * white[:, k - 1]
        variance[k] -= link[k] ** 2 / variance[k - 1]
    white = (white / np.sqrt(variance)).T  # (tests, intervals, columns)
    # So few draws can miss part of the errors' effect, so it counts threefold.
    residual, effects = white[..., :1], white[..., 1:] * np.sqrt(3 / max(len(errors), 1))
    shared = effects.mT @ residual
    excused = shared * np.linalg.solve(np.eye(len(errors)) + effects.mT @ effects, shared)
    plain = np.square(residual).sum(axis=(1, 2))
    return PairTests(axis[np.column_stack(pairs)], plain, plain - excused.sum(axis=(1, 2)), intervals)


def _products(moments: Moments, coefficients: np.ndarray, cloud: int, most: int, degree: int, kinds: int) -> np.ndarray:
    """Mean outer products, over a cloud's rows, of the first few of: moved, seen, moved², seen², and seen * moved."""
    rows, width = moments.clouds[cloud][:most], degree * moments.features.dimension

    def polynomials(k: int, z: np.ndarray) -> np.ndarray:
        if k not in moments.intervals:
            return np.zeros((width, z.shape[1]), z.dtype)
        return moments.bases[k].table(np.ascontiguousarray(z), degree)[1:].reshape(width, -1)

    if cloud in moments.intervals:
        pieces = (ends[:, 0] for ends in moments.simulator.ends(coefficients, rows, moments.leg(cloud)))
    else:
        pieces = (rows[first : first + 1024].T for first in range(0, len(rows), 1024))
    sums, done = np.zeros((kinds, width, width)), 0
    for ends in pieces:
        moved = polynomials(cloud, ends[: rows.shape[1]])
        seen = polynomials(cloud - 1, rows[done : done + ends.shape[1]].T)
        if len(ends) > rows.shape[1]:
            moved = moved * np.sqrt(np.nan_to_num(ends[-1] / np.nanmean(ends[-1])))
        sums += [each @ each.T for each in (moved, seen, moved**2, seen**2, seen * moved)[:kinds]]
        done += ends.shape[1]
    return sums / len(rows)


def with_coupling(
    misfit: tuple[float, float] | None, tests: PairTests, features: Features
) -> tuple[float, float] | None:
    """One statistic for Hansen's test and for the worst of the pairs that the fit did not match."""
    matched = np.zeros((features.dimension, features.dimension), bool)
    for term in features.joint:
        matched[term[0][0], term[1][0]] = True
    left = tests.allowing[~matched[tests.axes[:, 0], tests.axes[:, 1]]]
    if not len(left):
        return misfit
    chances = [
        _least_of(float(chdtrc(tests.freedom, left.max())), len(left)),
        *([float(chdtrc(misfit[1], misfit[0]))] if misfit else []),
    ]
    statistic, freedom = misfit or (0.0, float(tests.freedom))
    chance = _least_of(min(chances), len(chances))
    if chance < 1e-290:
        return max(statistic, float(chdtri(freedom, 1e-290)), freedom + float(left.max())), freedom
    return float(chdtri(freedom, chance)), freedom


def _least_of(chance: float, count: int) -> float:
    """Šidák's chance that the smallest of so many p-values is as small."""
    return float(-np.expm1(count * np.log1p(-min(chance, 1 - 1e-16))))


def misfit_of_axes(moments: Moments, coefficients: np.ndarray, features: Features) -> float:
    """The chi-squared misfit of these features of single axes, whatever features the fit used."""
    weights, residual = weights_at(replace(moments, features=features), coefficients)
    return float(np.square(weights.whiten(residual)).sum())
