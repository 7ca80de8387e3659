"""Polynomial drifts. The coefficients multiply monomials of the scaled z, and the parameters monomials of x."""

import math
from itertools import combinations_with_replacement

import jax.numpy as jnp
import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from ..blocks import Prior
from ..features import Feature
from ..records import record, saved, static
from ..scaling import Place, Scaling
from .family import Drift, Request, expansion
from .harmonic import Harmonics

MAX_DEGREE = 12
_SINGLE_PRECISION_DEGREE = 5  # higher powers of a far jump overflow


def build(request: Request) -> Drift:
    """Build `poly:N` or `axis-poly:N`. On a periodic coordinate harmonics take the place of powers."""
    degree = request.whole_argument("a degree", MAX_DEGREE)
    is_separate = request.keyword == "axis-poly" or request.dimension == 1 or degree == 0
    if any(request.periods):
        return Harmonics(request.periods, degree, is_separate)
    return (AxisPolynomial if is_separate else Polynomial)(request.dimension, degree)


def _monomial(powers: dict[str, int]) -> str:
    """Write a monomial as in x^2*y."""
    return "*".join(name if power == 1 else f"{name}^{power}" for name, power in powers.items() if power) or "1"


@record
class _OfDegree(Drift):
    """What the two kinds of polynomial share."""

    dimension: int = static()
    degree: int = static()
    is_shrunk: bool = static(default=False)  # towards 0, by as much as the data call for

    @property
    def groups(self) -> np.ndarray:
        """Each coefficient's group in the prior. The constants, the axes' own slopes and the rest shrink apart."""
        raise NotImplementedError

    @property
    def prior(self) -> Prior | None:
        return Prior(self.groups, np.ones(self.size)) if self.is_shrunk else None

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset()

    @property
    def suits_single_precision(self) -> bool:
        return self.degree <= _SINGLE_PRECISION_DEGREE

    def label(self, stated: str) -> str:
        return f"{stated.partition(':')[0]}:{self.degree}"


@saved("drift/polynomial", "dimension degree shrunk")
@record
class Polynomial(_OfDegree):
    """All monomials up to a degree, for each coordinate."""

    @property
    def factors(self) -> list[tuple[int, ...]]:
        """Each monomial as the axes of its factors, by rising degree: x²y is (0, 0, 1)."""
        axes = range(self.dimension)
        return [term for order in range(self.degree + 1) for term in combinations_with_replacement(axes, order)]

    @property
    def powers(self) -> np.ndarray:
        """Each monomial's power of each axis: (monomials, d)."""
        return np.array([[term.count(axis) for axis in range(self.dimension)] for term in self.factors])

    @property
    def size(self) -> int:
        return self.dimension * math.comb(self.dimension + self.degree, self.degree)

    @property
    def groups(self) -> np.ndarray:
        return np.array([{(): 0, (axis,): 1}.get(term, 2) for axis in range(self.dimension) for term in self.factors])

    def regressors(self, z: Array) -> Array:
        if self.degree == 1:  # the derivative of the indexing below is slow
            return jnp.concatenate([jnp.ones(1, z.dtype), z])
        # Each monomial is padded with factors of 1, so that all are products of as many factors.
        padded = jnp.concatenate([z, jnp.ones(1, z.dtype)])
        index = np.array([term + (self.dimension,) * (self.degree + 1 - len(term)) for term in self.factors])
        terms = padded[index[:, 0]]
        for factor in range(1, self.degree):
            terms = terms * padded[index[:, factor]]
        return terms

    def velocity(self, coefficients: Array, place: Place) -> Array:
        return coefficients.reshape(self.dimension, -1) @ self.regressors(place.z)

    def names(self, columns: tuple[str, ...]) -> list[str]:
        terms = [_monomial(dict(zip(columns, powers, strict=True))) for powers in self.powers]
        return [f"drift:{column}:{term}" for column in columns for term in terms]

    def axes_read(self, columns: tuple[str, ...]) -> np.ndarray:
        return np.ones((self.dimension, self.dimension), bool)

    def levels(self, scaling: Scaling) -> np.ndarray:
        """Expand each monomial of z in those of x. That is the product of its factors' expansions."""
        powers = self.powers
        parts = [expansion(self.degree, scaling, i)[np.ix_(powers[:, i], powers[:, i])] for i in range(self.dimension)]
        return np.kron(np.diag(scaling.speed), np.prod(parts, axis=0))


@saved("drift/axis-polynomial", "dimension degree shrunk")
@record
class AxisPolynomial(_OfDegree):
    """Each coordinate's drift is a polynomial in that coordinate alone."""

    @property
    def is_gradient(self) -> bool:
        return True

    @property
    def size(self) -> int:
        return self.dimension * (self.degree + 1)

    @property
    def groups(self) -> np.ndarray:
        return np.tile(np.arange(self.degree + 1), self.dimension)

    def velocity(self, coefficients: Array, place: Place) -> Array:
        """Evaluate each axis's polynomial by Horner's rule."""
        by_power = coefficients.reshape(self.dimension, -1)
        value = by_power[:, -1] * jnp.ones_like(place.z)
        for power in reversed(range(self.degree)):
            value = value * place.z + by_power[:, power]
        return value

    def names(self, columns: tuple[str, ...]) -> list[str]:
        return [f"drift:{name}:{_monomial({name: power})}" for name in columns for power in range(self.degree + 1)]

    def axes_read(self, columns: tuple[str, ...]) -> np.ndarray:
        return np.eye(self.dimension, dtype=bool)

    def levels(self, scaling: Scaling) -> np.ndarray:
        blocks = (speed * expansion(self.degree, scaling, axis) for axis, speed in enumerate(scaling.speed))
        return np.asarray(block_diag(*blocks))
