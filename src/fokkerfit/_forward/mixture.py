"""Mixtures of normal distributions, fitted by expectation–maximisation, with as many parts as the rows support."""

from typing import NamedTuple

import numpy as np

_RIDGE = 1e-5  # on a part's variances, for rows of unit width: one that shrinks onto a single row must stay finite
_STEPS = 60
_SETTLED = 0.3  # a gain of log likelihood in one step, for each part
_PATIENCE = (1, 3)  # the splits in a row that may gain nothing, on a line and above, where a ring needs many parts
_SPLIT = 0.6  # how far the halves of a part start from its mean, in its deviations


class Mixture(NamedTuple):
    shares: np.ndarray  # (parts,)
    means: np.ndarray  # (parts, d)
    covariances: np.ndarray  # (parts, d, d)

    @property
    def unknowns(self) -> int:
        parts, dimension = self.means.shape
        return parts * (dimension + 1) * (dimension + 2) // 2 - 1

    def log_density(self, rows: np.ndarray) -> np.ndarray:
        return _responsibilities(self, _monomials(rows))[1]


def fitted_mixture(rows: np.ndarray, counts: np.ndarray, most: int) -> Mixture:
    """Split parts while Schwarz's criterion gains. Each row stands for its count of independent particles."""
    monomials, price = _monomials(rows), np.log(counts.sum()) / 2
    best, score = _improved(_from_moments((counts @ monomials)[None], rows.shape[1]), monomials, counts)
    mixture, failures = best, 0
    while len(mixture.shares) < most and failures < _PATIENCE[rows.shape[1] > 1]:
        (mixture, value), failures = _improved(_split(mixture, most), monomials, counts), failures + 1
        if value - score > price * max(mixture.unknowns - best.unknowns, 1):
            best, score, failures = mixture, value, 0
    return best


def _monomials(rows: np.ndarray) -> np.ndarray:
    """Return each row's monomials up to degree 2. Log densities are linear in them, and moments are their sums."""
    left, right = np.triu_indices(rows.shape[1])
    return np.column_stack([np.ones(len(rows)), rows, rows[:, left] * rows[:, right]])


def _responsibilities(mixture: Mixture, monomials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take the expectation step: return each part's share of each row (parts, rows), and the log density."""
    precisions, (left, right) = np.linalg.inv(mixture.covariances), np.triu_indices(mixture.means.shape[1])
    linear = np.einsum("kij,kj->ki", precisions, mixture.means)
    volumes = np.linalg.slogdet(2 * np.pi * mixture.covariances)[1]
    constant = np.log(mixture.shares) - (volumes + (linear * mixture.means).sum(axis=1)) / 2
    terms = np.column_stack([constant, linear, -precisions[:, left, right] / (1 + (left == right))]) @ monomials.T
    peak = terms.max(axis=0)
    terms = np.exp((terms - peak).clip(-60))
    total = terms.sum(axis=0)
    return terms / total, peak + np.log(total)


def _from_moments(sums: np.ndarray, dimension: int) -> Mixture:
    """Take the maximisation step, from each part's sums of monomials. One too small for a covariance is dropped."""
    sums = sums[(sums[:, 0] > 2 * (dimension + 1)) | (sums[:, 0] == sums[:, 0].max())]
    moments, (left, right) = sums / sums[:, :1], np.triu_indices(dimension)
    means, squares = moments[:, 1 : 1 + dimension], np.empty((len(sums), dimension, dimension))
    squares[:, left, right] = squares[:, right, left] = moments[:, 1 + dimension :]
    covariances = squares - means[:, :, None] * means[:, None] + _RIDGE * np.eye(dimension)
    return Mixture(sums[:, 0] / sums[:, 0].sum(), means, covariances)


def _improved(mixture: Mixture, monomials: np.ndarray, counts: np.ndarray) -> tuple[Mixture, float]:
    """Iterate, and return the mixture with its log likelihood. Parts that were just split gain little at first."""
    value = -np.inf
    for step in range(_STEPS * (5 if mixture.means.shape[1] == 1 else 1)):
        shares, logarithms = _responsibilities(mixture, monomials)
        gain, value = counts @ logarithms - value, float(counts @ logarithms)
        if len(shares) == 1 or step > _STEPS // 3 and gain < _SETTLED * len(shares) / _STEPS * mixture.means.shape[1]:
            break
        mixture = _from_moments(shares * counts @ monomials, mixture.means.shape[1])
    return mixture, value


def _split(mixture: Mixture, most: int) -> Mixture:
    """Cut the larger half of the parts across their longest axes. Unequal widths let the halves tell tails apart."""
    shares, means, covariances = (field[np.argsort(-mixture.shares)] for field in mixture)
    count = min(-(-len(shares) // 2), most - len(shares))
    variances, axes = np.linalg.eigh(covariances[:count])
    shifts = _SPLIT * np.sqrt(variances[:, -1:]) * axes[:, :, -1]
    narrower = covariances[:count] - shifts[:, :, None] * shifts[:, None]
    return Mixture(
        np.concatenate([shares[:count] / 2, shares[:count] / 2, shares[count:]]),
        np.concatenate([means[:count] - shifts, means[:count] + shifts, means[count:]]),
        np.concatenate([0.9 * narrower, 1.1 * narrower, covariances[count:]]),
    )
