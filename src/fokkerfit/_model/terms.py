"""The operator's terms at many points, and their derivatives along given directions of the coefficients."""

from collections.abc import Callable, Iterator
from functools import partial
from math import isqrt
from typing import NamedTuple

import jax
import numpy as np

from .._runtime import map_rows, padded_chunks
from .arrays import Array, Scalar
from .dynamics import local_terms
from .equation import Equation


class Terms(NamedTuple):
    """Each has the points first and, for derivatives, the directions last. S is σσᵀ."""

    velocity: np.ndarray  # (n, d)
    covariance: np.ndarray  # (n, d, d): S
    rates: np.ndarray  # (n, d)
    alpha: np.ndarray  # (n,)

    @staticmethod
    def unpack(packed: np.ndarray) -> "Terms":
        d = isqrt(packed.shape[1]) - 1
        square = packed[:, d : d + d * d].reshape(len(packed), d, d, *packed.shape[2:])
        return Terms(packed[:, :d], square, packed[:, d + d * d : -1], packed[:, -1])


Local = Callable[[Equation, Array, Array, Scalar], Array]  # such as `local_terms`


@partial(jax.jit, static_argnums=0)
def _terms_of_rows(local: Local, equation: Equation, coefficients: Array, z: Array, s: Array) -> Array:
    return jax.vmap(partial(local, equation, coefficients))(z, s)


@partial(jax.jit, static_argnums=0)
def _slopes_of_rows(
    local: Local, equation: Equation, coefficients: Array, directions: Array, z: Array, s: Array
) -> Array:
    def along(direction: Array, z: Array, s: Scalar) -> Array:
        return jax.jvp(lambda moved: local(equation, moved, z, s), (coefficients,), (direction,))[1]

    return jax.vmap(jax.vmap(along, in_axes=(1, None, None), out_axes=1), in_axes=(None, 0, 0))(directions, z, s)


_sigma = jax.jit(Equation.sigma)
_CHUNK = 512
MOST_DIFFERENTIATED = 5  # dimensions; above, all terms and their derivatives cost too much to compile


def packed_terms(
    equation: Equation, coefficients: np.ndarray, z: np.ndarray, s: Scalar, local: Local = local_terms
) -> np.ndarray:
    times = np.broadcast_to(np.asarray(s, float), len(z))
    return map_rows(lambda *rows: _terms_of_rows(local, equation, coefficients, *rows), _CHUNK, z, times)


def packed_slopes(
    equation: Equation,
    coefficients: np.ndarray,
    directions: np.ndarray,
    z: np.ndarray,
    s: Scalar,
    local: Local = local_terms,
) -> Iterator[tuple[slice, np.ndarray]]:
    """Derivatives (rows, terms, directions), a few rows at a time, since all together may not fit in memory."""
    times = np.broadcast_to(np.asarray(s, float), len(z))
    for rows, chunk in padded_chunks(_CHUNK, z, times):
        yield (
            rows,
            np.asarray(_slopes_of_rows(local, equation, coefficients, directions, *chunk))[: rows.stop - rows.start],
        )


def terms_at(equation: Equation, coefficients: np.ndarray, z: np.ndarray, s: Scalar) -> Terms:
    return Terms.unpack(packed_terms(equation, coefficients, z, s))


def mean_covariance(equation: Equation, coefficients: np.ndarray, z: np.ndarray, s: np.ndarray) -> np.ndarray:
    """The mean of σσᵀ over these points."""
    if equation.dimension <= MOST_DIFFERENTIATED:
        return terms_at(equation, coefficients, z, s).covariance.mean(axis=0)
    if equation.brownian.varies:
        return np.diag(np.mean(equation.sigma_diagonals(coefficients, z, s) ** 2, axis=0))
    sigma = np.asarray(_sigma(equation, coefficients, z[0], s[0]))
    return sigma @ sigma.T


def slopes_at(equation: Equation, coefficients: np.ndarray, directions: np.ndarray, z: np.ndarray, s: Scalar) -> Terms:
    return Terms.unpack(np.concatenate([part for _, part in packed_slopes(equation, coefficients, directions, z, s)]))
