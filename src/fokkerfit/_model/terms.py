"""The Fokker–Planck operator's terms at many points, and their derivatives along directions of the coefficients."""

from collections.abc import Iterator
from functools import partial
from math import isqrt
from typing import NamedTuple

import jax
import numpy as np

from .._runtime import padded_chunks
from .arrays import Array, Scalar
from .dynamics import local_terms
from .equation import Equation, Local, at_points

MOST_DIFFERENTIATED = 5  # dimensions; above, all terms and their derivatives cost too much to compile
_CHUNK, _LARGE_CHUNK = 512, 4096  # rows
_sigma = jax.jit(Equation.sigma)


class Terms(NamedTuple):
    """The terms at n points. Their derivatives have the same shapes, with one more axis for the directions."""

    velocity: np.ndarray  # (n, d)
    covariance: np.ndarray  # (n, d, d): σσᵀ
    rates: np.ndarray  # (n, d): ε^α
    alpha: np.ndarray  # (n,)

    @staticmethod
    def unpack(packed: np.ndarray) -> "Terms":
        """Split the rows that `local_terms` gives, which have d + d² + d + 1 = (d + 1)² entries."""
        d = isqrt(packed.shape[1]) - 1
        square = packed[:, d : d + d * d].reshape(len(packed), d, d, *packed.shape[2:])
        return Terms(packed[:, :d], square, packed[:, d + d * d : -1], packed[:, -1])


@partial(jax.jit, static_argnums=0)
def _slopes_of_rows(
    local: Local, equation: Equation, coefficients: Array, directions: Array, z: Array, s: Array
) -> Array:
    def along(direction: Array, z: Array, s: Scalar) -> Array:
        return jax.jvp(lambda moved: local(equation, moved, z, s), (coefficients,), (direction,))[1]

    return jax.vmap(jax.vmap(along, in_axes=(1, None, None), out_axes=1), in_axes=(None, 0, 0))(directions, z, s)


def _chunk(equation: Equation, z: np.ndarray) -> int:
    """A second size must be compiled too. It pays where a term in t has a mesh evaluated at many times."""
    is_large = len(z) > _LARGE_CHUNK / 2 and equation.dimension <= 2 and equation.names_time
    return _LARGE_CHUNK if is_large else _CHUNK


def packed_terms(
    equation: Equation, coefficients: np.ndarray, z: np.ndarray, s: Scalar, local: Local = local_terms
) -> np.ndarray:
    """Return the terms as one row for each point."""
    chunk = _LARGE_CHUNK if len(z) > 3 * _LARGE_CHUNK and equation.dimension <= 2 else _chunk(equation, z)
    return at_points(local, equation, coefficients, z, s, chunk)


def packed_slopes(
    equation: Equation,
    coefficients: np.ndarray,
    directions: np.ndarray,
    z: np.ndarray,
    s: Scalar,
    local: Local = local_terms,
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield the derivatives (rows, terms, directions) a few rows at a time, since all may not fit in memory."""
    times = np.broadcast_to(np.asarray(s, float), len(z))
    for rows, chunk in padded_chunks(_chunk(equation, z), z, times):
        slopes = _slopes_of_rows(local, equation, coefficients, directions, *chunk)
        yield rows, np.asarray(slopes)[: rows.stop - rows.start]


def terms_at(equation: Equation, coefficients: np.ndarray, z: np.ndarray, s: Scalar) -> Terms:
    return Terms.unpack(packed_terms(equation, coefficients, z, s))


def mean_covariance(equation: Equation, coefficients: np.ndarray, z: np.ndarray, s: np.ndarray) -> np.ndarray:
    """Return the mean of σσᵀ over these points."""
    if equation.dimension <= MOST_DIFFERENTIATED:
        return terms_at(equation, coefficients, z, s).covariance.mean(axis=0)
    if equation.brownian.varies:
        return np.diag(np.mean(equation.sigma_diagonals(coefficients, z, s) ** 2, axis=0))
    sigma = np.asarray(_sigma(equation, coefficients, z[0], s[0]))
    return sigma @ sigma.T


def slopes_at(equation: Equation, coefficients: np.ndarray, directions: np.ndarray, z: np.ndarray, s: Scalar) -> Terms:
    return Terms.unpack(np.concatenate([part for _, part in packed_slopes(equation, coefficients, directions, z, s)]))
