"""The moments' derivatives under a linear drift, with no path differentiated.

A change of the drift at time s moves the end by R(s) δA z(s), with the same R for all paths. By Stein's lemma the
noise in z(s) acts through the features' second derivatives. So all rows cost less than a few hundred paths would.
"""

from collections.abc import Callable

import jax
import numpy as np
from scipy import sparse

from ...._model.equation import Equation
from ...affine import matrices, transition
from ..draws import Leg
from ..features import Basis, Features

_ROWS = 512  # at a time
_matrix_slopes = jax.jit(jax.jacfwd(matrices, 1))


def affine_slopes(
    equation: Equation, coefficients: np.ndarray, features: Features
) -> Callable[[Basis, np.ndarray, Leg], np.ndarray]:
    """For rows that start an interval, the derivatives (features, coefficients) of the mean features at its end."""
    drift, noise = np.asarray(matrices(equation, coefficients))
    chain = sparse.csr_array(np.asarray(_matrix_slopes(equation, coefficients)).reshape(-1, len(coefficients)))
    used = np.flatnonzero(np.diff(chain.indptr))
    axes, chain = features.axes, chain[used]

    def slopes(basis: Basis, rows: np.ndarray, leg: Leg) -> np.ndarray:
        length, starts = float(leg.step * leg.steps), np.pad(rows, ((0, 0), (0, 1)), constant_values=1)
        flow, covariance = transition(drift, noise, length)
        if not np.isfinite(covariance).all():
            return np.full((len(axes), len(coefficients)), np.nan)
        root = np.linalg.cholesky(covariance + (1e-12 * np.trace(covariance) + 1e-30) * np.eye(len(flow)))
        normals = np.random.default_rng(np.asarray(leg.key)).standard_normal(starts.shape)
        ends = (flow @ starts.T + root @ normals.T)[:-1].astype(rows.dtype)
        pieces = (slice(first, first + _ROWS) for first in range(0, len(rows), _ROWS))
        sums = [features.summed_derivatives(basis, ends[:, piece], starts[piece]) for piece in pieces]
        first, second = (np.sum(each, axis=0, dtype=float) / len(rows) for each in zip(*sums, strict=True))

        responses, effects = [], []
        for node, weight in zip(*np.polynomial.legendre.leggauss(min(int(leg.steps) + 2, 24)), strict=True):
            flow, covariance = transition(drift, noise, length * (1 + node) / 2)
            response = transition(drift, 0 * noise, length * (1 - node) / 2)[0]
            by_drift = first @ flow.T + second @ (response @ covariance)[axes]
            responses.append(weight * length / 2 * response[axes])
            effects.append(np.stack([by_drift, second @ response[axes] / 2], axis=1))
        whole = np.concatenate(responses, axis=1).mT[:, None] @ np.concatenate(effects, axis=2)
        return whole.reshape(len(axes), -1)[:, used] @ chain

    return slopes
