"""The covariance of a grid fit, and how far its densities are from the data."""

import numpy as np
from scipy.special import chdtrc

from ..._forward.mesh import SUBCELLS, along_each
from ..bins import Bins
from ..matrices import at_least_blind, inverse
from ..problem import Problem
from .likelihood import Likelihood, Linearised, Solved
from .settings import SETTINGS

ROUGH = 1.0  # the precision of a prior under which each of the first density's waves may change it by a factor of e
_MOST_MEASURED = 16  # unknowns, in 1D, whose curvature is measured: each costs one set of derivatives
_PROBE = 0.1  # the step for that, in standard errors
_FLATTEST = 0.05  # a measured curvature, over Fisher's, below which the optimum is no clean minimum
_WIDEST = 4  # likewise, the logarithm of the factor by which measuring may raise a variance
_GROUPED = {1: 2, 2: SUBCELLS}  # subcells that share one score
_CELL_ROWS = 12  # the fewest that a cell of Pearson's test should expect
_MOST_CELLS = {1: 20, 2: 7}  # on each axis; more would spread a smooth misfit over too much freedom
_TAIL_CELLS = (0.002, 0.012)  # further cuts, at which jumps show
_SPARSE = 4  # cells that expect fewer rows are pooled, since their statistic is not chi-squared
_FITTED_SHARE = 0.8  # fitted to finer bins than these, the unknowns take less than their number from the freedom


def covariance(likelihood: Likelihood, local: Linearised, penalty: np.ndarray, misfits: bool) -> np.ndarray:
    """The sandwich estimate. Where the model misfits, the scores' spread and the curvature come from the rows."""
    if not len(penalty):
        return np.zeros((0, 0))
    information, spread = (each + np.diag(penalty) for each in scores_scatter(likelihood, local, misfits))
    bread = inverse(information)
    result = at_least_blind(bread @ spread @ bread, bread)
    if misfits and (observed := _observed_bread(likelihood, local, penalty, bread)) is not None:
        # Where the optimum is no clean minimum, as at a bound, the wider of the two stands.
        other = observed @ spread @ observed.T
        count = likelihood.coordinates.size
        if np.log(np.diag(other)[:count] / np.diag(result)[:count]).max(initial=0) < _WIDEST:
            result = at_least_blind(other, bread)
    return result


def scores_scatter(likelihood: Likelihood, local: Linearised, misfits: bool) -> tuple[np.ndarray, np.ndarray]:
    """The information, and the covariance of the scores."""
    shares, slopes, bins = local.at.shares, local.slopes, likelihood.bins
    expected = bins.totals * shares.clip(0) + bins.phantom + bins.rows.min()
    known = local.size_slopes.T @ local.size_slopes
    splines, spread = bins.splines, known.copy()
    for index, fine in enumerate(bins.fine if misfits else expected_rows(likelihood, local.at)):
        rows, means = _grouped(fine.clip(0), splines)
        scores = slopes[index] * (bins.totals[index] / expected[index])[:, None]
        scores = along_each(means, scores.reshape(*map(len, splines), -1)).reshape(len(rows), -1)
        centred = (scores - rows @ scores / rows.sum()) * np.sqrt(rows)[:, None]
        spread += centred.T @ centred
    weighted = (slopes * (bins.totals / np.sqrt(expected))[..., None]).reshape(shares.size, -1)
    return weighted.T @ weighted + known, spread


def is_misfit(problem: Problem, misfit: tuple[float, float]) -> bool:
    return bool(chdtrc(misfit[1], misfit[0]) < SETTINGS[problem.dimension].misfit_level)


def expected_rows(likelihood: Likelihood, solved: Solved) -> list[np.ndarray]:
    """What the model expects in the subcells of each snapshot's fine histogram."""
    bins = likelihood.bins
    recorded = bins.recorded(likelihood.last_mesh)
    found = [along_each(recorded, masses) for masses in solved.masses]
    return [each * (total / each.sum()) for each, total in zip(found, bins.totals[:, 0], strict=True)]


def _grouped(fine: np.ndarray, splines: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The rows in groups of subcells, and for each axis the mean of each bin's spline over the rows of each group."""
    size, means = _GROUPED[fine.ndim], []
    for axis, own in enumerate(splines):
        marginal = (fine.sum(axis=1 - axis) if fine.ndim == 2 else fine).reshape(-1, size) + 1e-30
        means.append(((own.reshape(len(own), -1, size) * marginal).sum(axis=2) / marginal.sum(axis=1)).T)
    shape = [part for length in fine.shape for part in (length // size, size)]
    return fine.reshape(shape).sum(axis=tuple(range(1, len(shape), 2))).ravel(), means


def _observed_bread(
    likelihood: Likelihood, local: Linearised, penalty: np.ndarray, bread: np.ndarray
) -> np.ndarray | None:
    """The inverse curvature, measured along the directions in which the equation's unknowns move the whole fit."""
    count, constraints = likelihood.coordinates.size, likelihood.coordinates.constraints
    if not 0 < count <= (_MOST_MEASURED if len(likelihood.space.mesh) == 1 else 0):
        return None
    directions = bread[:, :count] @ np.linalg.inv(np.linalg.cholesky(bread[:count, :count])).T
    position = local.at.position
    reach = position[:count, None] + _PROBE * directions[:count]
    if (reach < constraints.lower[:, None]).any() or (reach > constraints.upper[:, None]).any():
        return None
    nearby = [likelihood.expand(likelihood.evaluate(position + _PROBE * each)).gradient for each in directions.T]
    bends = [
        (gradient - local.gradient) / _PROBE + penalty * each
        for gradient, each in zip(nearby, directions.T, strict=True)
    ]
    curvature = directions.T @ np.array(bends).T
    curvature = (curvature + curvature.T) / 2
    if np.linalg.eigvalsh(curvature).min() < _FLATTEST:
        return None
    return bread + directions @ (np.linalg.inv(curvature) - np.eye(count)) @ directions.T


def pearson(bins: Bins, expectations: list[np.ndarray], fitted: float) -> tuple[float, float]:
    """Pearson's statistic and its freedom, on plain cells cut at the data's quantiles, narrow in the tails."""
    statistic, freedom = 0.0, 0.0
    for fine, expectation, total in zip(bins.fine, expectations, bins.totals[:, 0], strict=True):
        parts = int(np.clip((total / _CELL_ROWS) ** (1 / fine.ndim), 3, _MOST_CELLS[fine.ndim]))
        tails = np.array([level for level in _TAIL_CELLS[fine.ndim - 1 :] if level * total >= 10 * fine.ndim**3])
        levels = np.concatenate([tails, np.arange(1, parts) / parts, 1 - tails])
        cells = []
        for axis in range(fine.ndim):
            marginal = fine.sum(axis=1 - axis) if fine.ndim == 2 else fine
            lumps = ((bins.ranges[axis] + [0, 1]) * SUBCELLS).astype(int)
            cuts = (np.searchsorted(np.cumsum(marginal) / total, levels) + 1).clip(*lumps)
            sound = bins.sound_cuts(axis)
            cuts = np.unique(sound[np.searchsorted(sound, cuts)])
            below = (np.arange(len(marginal)) < cuts[:, None]).astype(float)
            cells.append(np.diff(below, axis=0, prepend=0, append=1))
        observed, expected = (along_each(cells, each).ravel() for each in (fine, expectation))
        sparse = expected < _SPARSE
        observed = np.append(observed[~sparse], observed[sparse].sum())
        expected = np.append(expected[~sparse], expected[sparse].sum())
        statistic += float(((observed - expected) ** 2 / np.maximum(expected, _SPARSE)).sum())
        freedom += (~sparse).sum() - (expected[-1] < 2)
    return statistic, max(freedom - _FITTED_SHARE * fitted, freedom / 3, 1.0)


def distances(bins: Bins, expectations: list[np.ndarray]) -> np.ndarray:
    """The Kolmogorov–Smirnov distance of each snapshot from the model, on each axis."""
    gaps = [(fine - each) / total for fine, each, total in zip(bins.fine, expectations, bins.totals[:, 0], strict=True)]
    marginals = ([gap.sum(axis=1), gap.sum(axis=0)] if gap.ndim == 2 else [gap] for gap in gaps)
    below = ([np.append(0, np.cumsum(gap))[bins.sound_cuts(i)] for i, gap in enumerate(axes)] for axes in marginals)
    return np.array([[np.abs(gap).max() for gap in axes] for axes in below])
