"""The covariance of the moments where runs restart, from what each row adds to the two intervals that it borders."""

import numpy as np

from ...._runtime import in_threads
from ..weights import Weights
from .moments import Moments

LEAST_RIDGE = 1e-4
_WORK = 3e11  # multiplications for one covariance
_BLOCK_ROWS = 2e6  # past which the rows' terms take much longer than their mean
_ROWS_A_FEATURE = 2000  # are enough then


def weights_at(
    moments: Moments, coefficients: np.ndarray, least_ridge: float = LEAST_RIDGE
) -> tuple[Weights, np.ndarray]:
    """Return the weights of the moments, and the simulated less the observed moments, which the same runs give."""
    (blocks, size), counts = moments.shape, moments.counts
    rows = np.minimum(counts, max(int(_WORK / (len(counts) * blocks * 4 * size**2)), 5 * size))
    if blocks * rows.max() > _BLOCK_ROWS:
        rows = np.minimum(rows, _ROWS_A_FEATURE * size)

    def of_cloud(cloud: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean of its rows' terms, and the covariance of the mean of all its rows."""
        total, products = np.zeros((blocks, 2 * size)), np.zeros((blocks, 2 * size, 2 * size))
        for terms in moments.row_terms(coefficients, cloud, rows[cloud]):
            total += terms.sum(axis=2)
            products += terms @ terms.mT
        mean = total / rows[cloud]
        return mean, (products - total[:, :, None] * mean[:, None, :]) / ((rows[cloud] - 1) * counts[cloud])

    # Interval k has the second half of cloud k's terms, and the first half of cloud k + 1's.
    means, covariances = map(np.array, zip(*in_threads(of_cloud, range(len(counts))), strict=True))
    diagonal = covariances[:-1, :, size:, size:] + covariances[1:, :, :size, :size]
    links = covariances[:-1, :, size:, :size].copy()
    share = np.maximum(size / np.minimum(rows[:-1], rows[1:]), least_ridge)[:, None, None]
    ridge = share * np.maximum(np.diagonal(diagonal, axis1=2, axis2=3), 1 / counts[1:, None, None])
    for k in moments.intervals:  # Cholesky's method, block by block; `diagonal` becomes the factor's inverse blocks
        if k:
            links[k] = links[k] @ diagonal[k - 1].mT
        block = diagonal[k] + ridge[k][:, :, None] * np.eye(size) - links[k] @ links[k].mT
        diagonal[k] = np.linalg.inv(np.linalg.cholesky(block))
    is_all = (rows == counts).all()
    residual = means[:-1, :, size:] + means[1:, :, :size] if is_all else moments.residual(coefficients)
    return Weights(diagonal, links, ridge, rows), residual


def widened_weights(
    moments: Moments, coefficients: np.ndarray, fitted: float, least_ridge: float = LEAST_RIDGE
) -> tuple[Weights, np.ndarray]:
    """Return the same, with the covariance widened by any misfit beyond chance after so many `fitted` unknowns."""
    weights, residual = weights_at(moments, coefficients, least_ridge)
    if not np.isfinite(residual).all():
        raise FloatingPointError
    return weights.allowing_for(residual, weights.expected_square(), fitted), residual


def plain_weights(moments: Moments) -> Weights:
    """Return weights as if the features were independent with a variance of 1, whatever the model."""
    (blocks, size), counts = moments.shape, moments.counts
    variances = (1 / counts[:-1] + 1 / counts[1:])[:, None, None] * np.ones((blocks, size))
    inverses = variances[..., None] ** -0.5 * np.eye(size)
    return Weights(inverses, np.zeros_like(inverses), variances, counts)
