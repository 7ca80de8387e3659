"""Error bars and Hansen's test, from what each row contributes to the moments."""

import numpy as np

from ..._runtime import in_threads
from .linear import Linear, Linearisation
from .moments import Moments
from .state import State
from .weights import Weights

_MEAT_ROWS = 16_384
_TEST_ROWS = 1500  # in all, for the spread of the test statistic


def assess(state: State, local: Linearisation) -> tuple[np.ndarray, tuple[float, float] | None]:
    """The covariance of the position, and a chi-squared statistic of misfit with its freedom."""
    linear, directions, shares = local.linear, local.spectrum.directions, local.spectrum.shares
    weights, moments = linear.weights, state.moments
    if state.fine:
        return directions @ directions.T, _known_misfit(state.fine, state.coefficients)
    influence = _whitened_rows(state, local)
    optimism, of_rows, of_ridge = _scatter(state, linear, influence)
    # The directions make the apparent information an identity, the prior's included.
    meat = np.eye(len(shares)) + directions.T @ (optimism * of_rows + of_ridge - linear.information) @ directions
    real = local.spectrum.real(state.penalty)
    covariance = (directions / real) @ meat @ (directions / real).T

    outside = 1 - state.sample.pairs / max(moments.pairs, state.sample.pairs)
    mean = weights.expected_square() - np.sum(directions * (of_rows @ directions))
    mean += outside * np.sum(1 / shares.clip(0.5) - 1)
    if mean < 0.5:
        return covariance, None
    rows = np.concatenate(influence, axis=3)
    rows -= linear.effects(directions @ (directions.T @ linear.scores(rows)))
    # The bias is near a standard error for a noise that several axes share, so it counts as one more error.
    bias = (directions / real) @ (directions.T @ linear.scores(_skew(influence, rows, moments.counts)))
    covariance = covariance + bias @ bias.T
    scale = optimism * _variance(rows, mean) / (2 * mean)
    statistic = np.square(local.white).sum() * weights.dispersion
    return covariance, (float(statistic / scale), float(optimism * mean / scale))


def scatter_and_bias(state: State, local: Linearisation) -> tuple[np.ndarray, np.ndarray]:
    """The covariance and the mean of the estimating equations, where other data take up most of the fit."""
    influence = _whitened_rows(state, local)
    optimism, of_rows, of_ridge = _scatter(state, local.linear, influence)
    skew = _skew(influence, np.concatenate(influence, axis=3), state.moments.counts)
    return optimism * of_rows + of_ridge, local.linear.scores(skew)[:, 0]


def _scatter(state: State, linear: Linear, influence: list[np.ndarray]) -> tuple[float, np.ndarray, np.ndarray]:
    """The covariance of the estimating equations: a factor on the rows' part, that part, and the ridge's."""
    weights, moments = linear.weights, state.moments
    # Weights fit the rows that they came from too well, as in Hotelling's statistic.
    leverage = np.array([np.square(part).sum() / part.shape[1] for part in influence])
    optimism = float(np.average(1 / (1 - np.minimum(leverage / weights.rows, 0.5)), weights=leverage + 1e-12))

    loadings = weights.loadings(linear.slopes)
    of_ridge = linear.gram(loadings * np.sqrt(weights.ridge)[..., None])
    of_rows = linear.information - of_ridge
    if moments.features.separable:
        of_rows = _scatter_of_scores(moments, state.coefficients, linear, loadings)
    return optimism, of_rows, of_ridge


def _skew(influence: list[np.ndarray], residual: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The mean shift of the whitened moments, as one column, that comes of taking the weights from the same rows.

    It is Newey and Smith's third-moment term, within each block. `residual` is the part of each row's influence that
    the fit cannot absorb. Third powers of a few rows overstate those of all, by the root of their share.
    """
    sampled = np.array([part.shape[3] for part in influence])
    whole, shares = np.concatenate(influence, axis=3), np.repeat(sampled / counts, sampled)
    return np.einsum("kbfn,bn->kbf", whole, np.einsum("kbfn,kbfn->bn", whole, residual) * np.sqrt(shares))[..., None]


def _known_misfit(moments: Moments, coefficients: np.ndarray) -> tuple[float, float]:
    """Of a fit to coarse features, on all of them. The search has found already that no fit to those would pass."""
    weights = Weights.at(moments, coefficients)
    white = weights.whiten(moments.simulated(coefficients) - moments.observed)
    return float(np.square(white).sum()), weights.expected_square()


def _whitened_rows(state: State, local: Linearisation) -> list[np.ndarray]:
    """For each cloud, some rows' parts in the whitened moments. Their outer products sum to its covariance."""
    moments = state.moments
    weights, (blocks, size), parts = local.linear.weights, moments.shape, []
    most = max(min(_TEST_ROWS, 2 * 10**7 // local.white.size) // len(moments.clouds), 8)
    for cloud, count in enumerate(moments.counts):
        terms = np.concatenate(list(moments.row_terms(state.coefficients, cloud, most)), axis=2).astype(float)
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


def _scatter_of_scores(moments: Moments, coefficients: np.ndarray, linear: Linear, loadings: np.ndarray) -> np.ndarray:
    """The covariance of the estimating equations, with the dependence between blocks that the weights leave out."""
    nothing, scatter = np.zeros_like(loadings[0]), np.zeros_like(linear.information)

    def of_cloud(cloud: int) -> np.ndarray:
        both = [loadings[k] if k in moments.intervals else nothing for k in (cloud - 1, cloud)]
        loading, count = np.concatenate(both, axis=1).mT, moments.counts[cloud]
        total, products, rows = np.zeros(len(scatter)), np.zeros_like(scatter), min(count, _MEAT_ROWS)
        for terms in moments.row_terms(coefficients, cloud, rows):
            scores = linear.gather(loading @ terms)
            total += scores.sum(axis=1)
            products += scores @ scores.T
        return (products - np.outer(total, total) / rows) / ((rows - 1) * count)

    clouds = range(len(moments.clouds) if len(scatter) else 0)
    return sum(in_threads(of_cloud, clouds), scatter) * linear.weights.dispersion
