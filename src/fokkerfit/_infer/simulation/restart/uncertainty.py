"""The covariance of the estimating equations and Hansen's test, from what each row contributes to the moments."""

import numpy as np

from ...._runtime import in_threads
from ...problem import Problem
from ..linear import Expansion, Jacobian
from .moments import Moments

_MEAT_ROWS = 16_384
_TEST_ROWS = 1500  # in all, for the spread of the test statistic


def scatter_and_misfit(
    moments: Moments, pairs: int, coefficients: np.ndarray, local: Expansion, directions: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray | float, tuple[float, float] | None]:
    """Return the covariance and the mean of the gradient, and a chi-squared statistic of misfit with its freedom.

    The derivatives come from so many `pairs` of paths. The fit has taken up the `directions`, which are orthonormal in
    the apparent information, and of which these `shares` are real.
    """
    jacobian, weights = local.jacobian, local.jacobian.weights
    influence = _whitened_rows(moments, coefficients, local)
    # Weights fit the rows that they came from too well, as in Hotelling's statistic.
    leverage = np.array([np.square(part).sum() / part.shape[1] for part in influence])
    optimism = float(np.average(1 / (1 - np.minimum(leverage / weights.rows, 0.5)), weights=leverage + 1e-12))

    # The weights' covariance is that of the rows and a ridge, and the gradient's has a part from each.
    loadings = weights.loadings(jacobian.slopes)
    of_ridge = jacobian.gram(loadings * np.sqrt(weights.ridge)[..., None])
    if moments.features.separable:
        of_rows = _scatter_of_scores(moments, coefficients, jacobian, loadings)
    else:
        of_rows = jacobian.information - of_ridge
    scatter = optimism * of_rows + of_ridge

    # The statistic's mean loses what the fit takes up, and gains what noise in the derivatives keeps it from.
    unsampled = 1 - pairs / max(moments.pairs, pairs)
    mean = weights.expected_square() - np.sum(directions * (of_rows @ directions))
    mean += unsampled * np.sum(1 / shares.clip(0.5) - 1)
    if mean < 0.5:
        return scatter, 0.0, None
    rows = np.concatenate(influence, axis=3)
    rows -= jacobian.slopes @ jacobian.in_slots(directions @ (directions.T @ jacobian.scores(rows)))
    bias = jacobian.scores(_skew(influence, rows, moments.counts))  # near a standard error for a noise that axes share
    # Satterthwaite's scale gives the statistic the mean and the variance of a chi-squared distribution.
    scale = optimism * _variance(rows, mean) / (2 * mean)
    statistic = np.square(local.white).sum() * weights.dispersion
    return scatter, bias, (float(statistic / scale), float(optimism * mean / scale))


def size_residuals(problem: Problem, moments: Moments, coefficients: np.ndarray) -> tuple[np.ndarray | None, float]:
    """Return the misfit of the sizes' logarithms, and its variance from the sampling of the rows."""
    measured = problem.data.sizes
    if measured is None:
        return None, 0.0
    residuals, variance = np.append(0, np.cumsum(moments.residual(coefficients)[:, 0, -1])), 0.0
    for k in moments.intervals:
        weights = next(moments.simulator.ends(coefficients, moments.clouds[k], moments.leg(k)))[-1]
        variance += float(np.nanvar(weights) / np.nanmean(weights) ** 2 / moments.counts[k])
    return measured.centred(residuals[-len(measured.errors) :]), variance / 2


def _skew(influence: list[np.ndarray], residual: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The mean shift of the whitened moments that comes of taking the weights from the same rows.

    It is Newey and Smith's third-moment term, within each block. `residual` is the part of each row's influence that
    the fit cannot absorb. Third powers of a few rows overstate those of all, by the root of their share.
    """
    sampled = np.array([part.shape[3] for part in influence])
    whole, shares = np.concatenate(influence, axis=3), np.repeat(sampled / counts, sampled)
    return np.einsum("kbfn,bn->kbf", whole, np.einsum("kbfn,kbfn->bn", whole, residual) * np.sqrt(shares))


def _whitened_rows(moments: Moments, coefficients: np.ndarray, local: Expansion) -> list[np.ndarray]:
    """For each cloud, some rows' parts in the whitened moments. Their outer products sum to its covariance."""
    weights, (blocks, size), parts = local.jacobian.weights, moments.shape, []
    most = max(min(_TEST_ROWS, 2 * 10**7 // local.white.size) // len(moments.clouds), 8)
    for cloud, count in enumerate(moments.counts):
        terms = np.concatenate(list(moments.row_terms(coefficients, cloud, most)), axis=2).astype(float)
        terms = (terms - terms.mean(axis=2, keepdims=True)) * np.sqrt(weights.dispersion / (terms.shape[2] - 1) / count)
        spread = np.zeros((len(moments.clouds) + 1, blocks, size, terms.shape[2]))
        spread[cloud], spread[cloud + 1] = terms[:, :size], terms[:, size:]
        parts.append(weights.whiten(spread[1:-1]))
    return parts


def _variance(rows: np.ndarray, mean: float) -> float:
    """Of the squared length of a sum of independent rows. It exceeds twice the mean where the blocks are dependent."""
    flat = rows.reshape(-1, rows.shape[3])
    squares = np.square(flat.T @ flat)
    total = np.square(flat).sum()
    np.fill_diagonal(squares, 0)
    return float(2 * squares.sum() * (mean / total) ** 2)


def _scatter_of_scores(
    moments: Moments, coefficients: np.ndarray, jacobian: Jacobian, loadings: np.ndarray
) -> np.ndarray:
    """The covariance of the estimating equations, with the dependence between blocks that the weights leave out."""
    nothing, scatter = np.zeros_like(loadings[0]), np.zeros_like(jacobian.information)

    def of_cloud(cloud: int) -> np.ndarray:
        both = [loadings[k] if k in moments.intervals else nothing for k in (cloud - 1, cloud)]
        loading, count = np.concatenate(both, axis=1).mT, moments.counts[cloud]
        total, products, rows = np.zeros(len(scatter)), np.zeros_like(scatter), min(count, _MEAT_ROWS)
        for terms in moments.row_terms(coefficients, cloud, rows):
            scores = jacobian.gather(loading @ terms)
            total += scores.sum(axis=1)
            products += scores @ scores.T
        return (products - np.outer(total, total) / rows) / ((rows - 1) * count)

    clouds = range(len(moments.clouds) if len(scatter) else 0)
    return sum(in_threads(of_cloud, clouds), scatter) * jacobian.weights.dispersion
