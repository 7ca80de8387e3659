"""Polynomial drifts. Their coefficients are those of the scaled monomials, and their parameters the user's own."""

import math
from itertools import combinations_with_replacement

import jax.numpy as jnp
import numpy as np
from scipy.linalg import block_diag
from scipy.special import comb

from ..arrays import Array
from ..features import Feature
from ..records import record, saved, static
from ..scaling import Place, Scaling
from .family import Drift, Request

MAX_DEGREE = 12
_SINGLE_PRECISION_DEGREE = 5  # higher powers of a far jump overflow


def build(request: Request) -> Drift:
    degree = request.whole_argument("a degree", MAX_DEGREE)
    is_separate = request.keyword == "axis-poly" or request.dimension == 1 or degree == 0
    return (AxisPolynomial if is_separate else Polynomial)(request.dimension, degree)


def _monomial(powers: dict[str, int]) -> str:
    return "*".join(name if power == 1 else f"{name}^{power}" for name, power in powers.items() if power) or "1"


def _expansion(degree: int, scaling: Scaling, axis: int) -> np.ndarray:
    """Entry [j, k] is the coefficient of x^j in z^k."""
    j, k = np.indices((degree + 1, degree + 1))
    return comb(k, j) * (-scaling.centre[axis]) ** np.maximum(k - j, 0) / scaling.scale[axis] ** k


@record
class _OfDegree(Drift):
    dimension: int = static()
    degree: int = static()

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset()

    @property
    def suits_single_precision(self) -> bool:
        return self.degree <= _SINGLE_PRECISION_DEGREE

    def label(self, stated: str) -> str:
        return f"{stated.partition(':')[0]}:{self.degree}"


@saved("drift/polynomial", "dimension degree")
@record
class Polynomial(_OfDegree):
    """All monomials up to a degree, for each coordinate."""

    @property
    def factors(self) -> list[tuple[int, ...]]:
        axes = range(self.dimension)
        return [term for order in range(self.degree + 1) for term in combinations_with_replacement(axes, order)]

    @property
    def powers(self) -> np.ndarray:
        return np.array([[term.count(axis) for axis in range(self.dimension)] for term in self.factors])

    @property
    def size(self) -> int:
        return self.dimension * math.comb(self.dimension + self.degree, self.degree)

    def velocity(self, own: Array, place: Place) -> Array:
        padded = jnp.concatenate([place.z, jnp.ones(1, place.z.dtype)])
        index = np.array([term + (self.dimension,) * (self.degree + 1 - len(term)) for term in self.factors])
        terms = padded[index[:, 0]]
        for factor in range(1, self.degree):
            terms = terms * padded[index[:, factor]]
        return own.reshape(self.dimension, -1) @ terms

    def names(self, columns: tuple[str, ...]) -> list[str]:
        terms = [_monomial(dict(zip(columns, powers, strict=True))) for powers in self.powers]
        return [f"drift:{column}:{term}" for column in columns for term in terms]

    def axes_read(self, columns: tuple[str, ...]) -> np.ndarray:
        return np.ones((self.dimension, self.dimension), bool)

    def levels(self, scaling: Scaling) -> np.ndarray:
        powers = self.powers
        parts = [_expansion(self.degree, scaling, i)[np.ix_(powers[:, i], powers[:, i])] for i in range(self.dimension)]
        return np.kron(np.diag(scaling.speed), np.prod(parts, axis=0))


@saved("drift/axis-polynomial", "dimension degree")
@record
class AxisPolynomial(_OfDegree):
    """Each coordinate's drift is a polynomial in that coordinate alone."""

    @property
    def is_gradient(self) -> bool:
        return True

    @property
    def size(self) -> int:
        return self.dimension * (self.degree + 1)

    def velocity(self, own: Array, place: Place) -> Array:
        coefficients = own.reshape(self.dimension, -1)
        value = coefficients[:, -1] * jnp.ones_like(place.z)
        for power in reversed(range(self.degree)):
            value = value * place.z + coefficients[:, power]
        return value

    def names(self, columns: tuple[str, ...]) -> list[str]:
        return [f"drift:{name}:{_monomial({name: power})}" for name in columns for power in range(self.degree + 1)]

    def axes_read(self, columns: tuple[str, ...]) -> np.ndarray:
        return np.eye(self.dimension, dtype=bool)

    def levels(self, scaling: Scaling) -> np.ndarray:
        blocks = (speed * _expansion(self.degree, scaling, axis) for axis, speed in enumerate(scaling.speed))
        return np.asarray(block_diag(*blocks))
