"""Solving with symmetric matrices that are positive, or nearly so."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve


def solve_positive(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve with a symmetric matrix that rounding may have left short of positive."""
    return solver_of(matrix)(right)


def solver_of(matrix: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Factorise such a matrix, to solve for several right sides in turn."""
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


def scaled_eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return s, λ and V such that an information matrix is diag(s) V diag(λ) Vᵀ diag(s), with every λ positive."""
    scales = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-12))
    values, vectors = np.linalg.eigh(matrix / np.outer(scales, scales))
    return scales, np.maximum(values, 1e-13), vectors


def inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert an information matrix. Directions without information get a huge variance, never a zero one."""
    scales, values, vectors = scaled_eigh(matrix)
    return (vectors / values) @ vectors.T / np.outer(scales, scales)


def covariance_root(covariance: np.ndarray) -> np.ndarray:
    """Independent errors, as columns. Scaling first keeps the small variances precise beside the huge ones."""
    scale = np.sqrt(np.diag(covariance).clip(1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return scale[:, None] * vectors * np.sqrt(values.clip(0))


def triangle_of(columns: np.ndarray) -> np.ndarray:
    """The upper triangular matrix with the same inner products."""
    return np.asarray(np.linalg.qr(columns, mode="r"))


def triangular_root(covariance: np.ndarray, leading: int) -> np.ndarray:
    """Return independent errors, as columns, such that so many leading coordinates have only the leading errors."""
    root = covariance_root(covariance)
    return root if leading == len(root) else triangle_of(root.T).T
