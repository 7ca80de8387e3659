"""The spread of a grid fit's scores, and how far its densities are from the data."""

import numpy as np

from ..._forward.mesh import SUBCELLS, along_each
from ..bins import Bins
from ..engine.solution import FITTED_SHARE
from .likelihood import Likelihood, Linearised, Solved

_GROUPED = {1: 2, 2: SUBCELLS}  # subcells that share one score
_CELL_ROWS = 12  # the fewest that a cell of Pearson's test should expect
_MOST_CELLS = {1: 20, 2: 7}  # on each axis; more would spread a smooth misfit over too much freedom
_TAIL_CELLS = (0.002, 0.012)  # further cuts, at which jumps show
_SPARSE = 4  # cells that expect fewer rows are pooled, since their statistic is not chi-squared


def information_and_scatter(likelihood: Likelihood, local: Linearised, misfits: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return Fisher's information, and the covariance of the scores.

    The bins overlap, so the two differ even for a true model. If the model `misfits`, the covariance is over the rows
    themselves, and not over those that it expects.
    """
    shares, slopes, bins = local.at.shares, local.slopes, likelihood.bins
    expected = bins.totals * shares.clip(0) + bins.phantom + bins.rows.min()
    of_sizes, splines = local.size_slopes.T @ local.size_slopes, bins.splines
    scatter = of_sizes.copy()
    for snapshot, fine in enumerate(bins.fine if misfits else expected_rows(likelihood, local.at)):
        rows, means = _grouped(fine.clip(0), splines)
        of_bins = slopes[snapshot] * (bins.totals[snapshot] / expected[snapshot])[:, None]
        scores = along_each(means, of_bins.reshape(*map(len, splines), -1)).reshape(len(rows), -1)
        centred = (scores - rows @ scores / rows.sum()) * np.sqrt(rows)[:, None]
        scatter += centred.T @ centred
    weighted = (slopes * (bins.totals / np.sqrt(expected))[..., None]).reshape(shares.size, -1)
    return weighted.T @ weighted + of_sizes, scatter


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


def pearson(bins: Bins, expectations: list[np.ndarray], fitted: float) -> tuple[float, float]:
    """Pearson's statistic and its freedom, on plain cells cut at the data's quantiles, narrow in the tails.

    On a line those cuts fix each cell's count k, and it is the expected count that is random. A term's mean is then
    k / (k - 1), which is divided out, or many small snapshots would add up to a misfit.
    """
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
        terms = (observed - expected) ** 2 / np.maximum(expected, _SPARSE)
        statistic += float(terms @ (1 - (fine.ndim == 1) / np.maximum(observed, _CELL_ROWS)))
        freedom += (~sparse).sum() - (expected[-1] < 2)
    return statistic, max(freedom - FITTED_SHARE * fitted, freedom / 3, 1.0)


def distances(bins: Bins, expectations: list[np.ndarray]) -> np.ndarray:
    """The Kolmogorov–Smirnov distance of each snapshot from the model, on each axis."""
    gaps = [(fine - each) / total for fine, each, total in zip(bins.fine, expectations, bins.totals[:, 0], strict=True)]
    marginals = ([gap.sum(axis=1), gap.sum(axis=0)] if gap.ndim == 2 else [gap] for gap in gaps)
    below = ([np.append(0, np.cumsum(gap))[bins.sound_cuts(i)] for i, gap in enumerate(axes)] for axes in marginals)
    return np.array([[np.abs(gap).max() for gap in axes] for axes in below])
