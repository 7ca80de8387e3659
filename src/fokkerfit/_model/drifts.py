"""Drift families. Each gives the scaled velocity at one place from its own coefficients."""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import comb

from . import formula
from .formula import Tree
from .records import Array, record, saved, static
from .scaling import Place, Scaling


class Drift(Protocol):
    @property
    def size(self) -> int:
        """The number of its own coefficients. A formula's unknowns belong to the equation."""
        ...

    def velocity(self, own: Array, place: Place) -> Array: ...


def _monomial(powers: dict[str, int]) -> str:
    return "*".join(name if power == 1 else f"{name}^{power}" for name, power in powers.items() if power) or "1"


def _expansion(degree: int, scaling: Scaling, axis: int) -> np.ndarray:
    """Entry [j, k] is the coefficient of x^j in z^k."""
    j, k = np.indices((degree + 1, degree + 1))
    return comb(k, j) * (-scaling.centre[axis]) ** np.maximum(k - j, 0) / scaling.scale[axis] ** k


@saved("drift/polynomial", "dimension degree")
@record
class Polynomial:
    """All monomials up to a degree, for each coordinate."""

    dimension: int = static()
    degree: int = static()

    @property
    def factors(self) -> list[tuple[int, ...]]:
        axes = range(self.dimension)
        return [term for order in range(self.degree + 1) for term in combinations_with_replacement(axes, order)]

    @property
    def powers(self) -> np.ndarray:
        return np.array([[term.count(axis) for axis in range(self.dimension)] for term in self.factors])

    @property
    def size(self) -> int:
        return self.dimension * int(comb(self.dimension + self.degree, self.degree, exact=True))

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

    def to_user(self, scaling: Scaling) -> np.ndarray:
        """The matrix from scaled coefficients to those of the user's monomials."""
        powers = self.powers
        parts = [_expansion(self.degree, scaling, i)[np.ix_(powers[:, i], powers[:, i])] for i in range(self.dimension)]
        return np.kron(np.diag(scaling.speed), np.prod(parts, axis=0))


@saved("drift/axis-polynomial", "dimension degree")
@record
class AxisPolynomial:
    """Each coordinate's drift is a polynomial in that coordinate alone."""

    dimension: int = static()
    degree: int = static()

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

    def to_user(self, scaling: Scaling) -> np.ndarray:
        matrix = np.zeros((self.size, self.size))
        for axis in range(self.dimension):
            block = slice(axis * (self.degree + 1), (axis + 1) * (self.degree + 1))
            matrix[block, block] = scaling.speed[axis] * _expansion(self.degree, scaling, axis)
        return matrix


@saved("drift/formula", "formulas")
@record
class FormulaDrift:
    formulas: tuple[Tree, ...] = static()
    size = 0

    def velocity(self, own: Array, place: Place) -> Array:
        values = place.values()
        return jnp.stack([formula.evaluate(tree, values) for tree in self.formulas]) / place.scaling.speed


@saved("drift/potential", "formulas")
@record
class FormulaPotential:
    """The drift is minus the gradient of a formula."""

    formulas: tuple[Tree] = static()
    size = 0

    def potential(self, own: Array, place: Place) -> Array:
        """In the user's units."""
        return formula.evaluate(self.formulas[0], place.values())

    def velocity(self, own: Array, place: Place) -> Array:
        return downhill(self.potential, own, place)


def downhill(potential: Callable[[Array, Place], Array], own: Array, place: Place) -> Array:
    """The scaled velocity that belongs to a potential in the user's units."""
    # In forward mode a network's weights enter only at the last product, which makes their derivatives cheap.
    gradient = jax.jacfwd if len(place.z) <= 3 else jax.grad
    slope = gradient(lambda z: potential(own, place._replace(z=z)))(place.z)
    return -slope / (place.scaling.scale * place.scaling.speed)


@saved("drift/function", "function")
@record
class FunctionDrift:
    """The user's JAX function `drift(x, t, params)`, for one point."""

    function: Callable[..., Array] = static()
    size = 0

    def velocity(self, own: Array, place: Place) -> Array:
        value = self.function(place.scaling.to_x(place.z), place.scaling.to_t(place.s), place.unknowns)
        return jnp.reshape(jnp.asarray(value), place.z.shape) / place.scaling.speed


@saved("drift/learned", "family weights scaling")
@record
class LearnedDrift:
    """A fitted network as a known drift: it keeps its weights, and the units in which it was fitted."""

    family: Drift
    weights: Array
    scaling: Scaling
    size = 0

    def velocity(self, own: Array, place: Place) -> Array:
        inner = place._replace(z=self.scaling.to_z(place.scaling.to_x(place.z)), scaling=self.scaling)
        return self.family.velocity(self.weights, inner) * self.scaling.speed / place.scaling.speed
