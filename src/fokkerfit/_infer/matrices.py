"""Solving with symmetric matrices that are positive, or nearly so."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

_LEAST_SPREAD = 0.02  # a sandwich variance below this share of the model's own comes from a direction without scores


def solve_positive(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve with a symmetric matrix that rounding may have left short of positive."""
    return solver_of(matrix)(right)


def solver_of(matrix: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The same, for several right sides in turn."""
    if not len(matrix):
        return lambda right: right
    for lift in (0, 1e-12, 1e-9, 1e-7, 1e-5, 1e-3, 1):
        try:
            lifted = matrix + np.diag(lift * (np.abs(np.diag(matrix)) + 1e-12)) if lift else matrix
            # The transpose is in LAPACK's own order.
            return partial(cho_solve, cho_factor(lifted.T, lower=True, check_finite=False), check_finite=False)
        except LinAlgError:
            continue
    return lambda right: np.full_like(right, np.nan)


def inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse of an information matrix. Directions without information get a huge variance, never a zero one."""
    if not len(matrix):
        return matrix
    scale = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-12))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return (vectors / np.maximum(values, 1e-13)) @ vectors.T / np.outer(scale, scale)


def covariance_root(covariance: np.ndarray) -> np.ndarray:
    """Independent errors, as columns. Scaling first keeps the small variances precise beside the huge ones."""
    scale = np.sqrt(np.diag(covariance).clip(1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return scale[:, None] * vectors * np.sqrt(values.clip(0))


def triangle_of(columns: np.ndarray) -> np.ndarray:
    """The upper triangular matrix with the same inner products."""
    return np.asarray(np.linalg.qr(columns, mode="r"))


def triangular_root(covariance: np.ndarray) -> np.ndarray:
    """Likewise, such that the leading coordinates have only the leading errors."""
    return np.linalg.qr(covariance_root(covariance).T).R.T if len(covariance) else covariance


def at_least_blind(sandwich: np.ndarray, bread: np.ndarray) -> np.ndarray:
    """A direction that the data do not see has no spread of scores either, which must not read as certainty."""
    return sandwich if (np.diag(sandwich) > _LEAST_SPREAD * np.diag(bread)).all() else bread
