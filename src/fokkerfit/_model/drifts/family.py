"""What every drift family answers. Only `velocity` has no default."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import comb

from ..._errors import InputError
from ..arrays import Array
from ..blocks import Block
from ..features import Feature
from ..scaling import Place, Scaling


class Request(NamedTuple):
    """What a family is built from."""

    keyword: str
    argument: str  # what follows the colon
    is_potential: bool  # whether the keyword was given as a potential
    dimension: int
    clouds: Sequence[np.ndarray]  # the scaled snapshots, if there are data
    rng: np.random.Generator
    periods: tuple[float, ...] = ()  # of each axis, in the user's units; 0 for none
    has_jumps: bool = False

    def whole_argument(self, what: str, most: int) -> int:
        """Return the argument of a family that takes a whole number, and cannot be a potential."""
        if self.is_potential:
            raise InputError(f"--potential takes a formula or 'neural'. For this family use --drift {self.keyword}:N.")
        if not re.fullmatch("[0-9]{1,8}", self.argument) or int(self.argument) > most:
            stated = f"{self.keyword}:{self.argument}".removesuffix(":")
            raise InputError(f"Cannot read {stated!r}. Give {what} from 0 to {most}, as in {self.keyword}:3.")
        return int(self.argument)


class Drift(Block):
    """A family of drifts. A subclass is a `record`. Its methods take one point; JAX maps and differentiates them."""

    may_read_time = False  # other than through its formulas
    has_own_zero = False  # whether its potential has a zero of its own, rather than one at the data's median
    cost = 1  # of one coordinate's velocity, beside a low polynomial's

    def velocity(self, coefficients: Array, place: Place) -> Array:
        """Return the drift in scaled units, from the family's own coefficients."""
        raise NotImplementedError

    def regressors(self, z: Array) -> Array:
        """Return r(z), if the drift has a term C @ r(z) whose matrix C is its last coefficients.

        The derivatives by C then need no automatic differentiation. An empty result is always right, only slower.
        """
        return z[:0]

    def potential(self, coefficients: Array, place: Place) -> Array:
        """Return the potential in the user's units.

        By default it is the work along a straight line from the centre, V(z) = -∫ a(uz) · z du over u from 0 to 1, by
        the Gauss–Legendre rule of 4 nodes on each of 32 panels.
        """
        nodes, weights = np.polynomial.legendre.leggauss(4)
        along = ((np.arange(32)[:, None] + (nodes + 1) / 2) / 32).ravel()
        force = jax.vmap(lambda share: self.velocity(coefficients, place._replace(z=share * place.z)))(along)
        return -np.tile(weights / 64, 32) @ force @ (place.z * place.scaling.scale * place.scaling.speed)

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset({Feature.OTHER_DRIFT})

    @property
    def is_gradient(self) -> bool:
        """Whether it has a potential in any dimension."""
        return False

    @property
    def suits_single_precision(self) -> bool:
        """Whether float32 is enough. False is always safe: in the user's units an offset can swallow seven digits."""
        return False

    def axes_read(self, columns: tuple[str, ...]) -> np.ndarray | None:
        """Return whether axis i's drift depends on axis j, as entry [i, j]. None leaves that to be found by trial.

        Where no axis reads another, the coefficients must come axis by axis, as many for each.
        """
        return None

    def formula_sizes(self, scaling: Scaling) -> np.ndarray:
        return scaling.speed[: len(self.formulas)]

    def unknowns_among(self, stated: Sequence[str]) -> list[str]:
        """Return its unknowns among the names that the user gave values to, besides those in its formulas."""
        return []

    def check(self, place: Place) -> None:
        """Raise `InputError` if it cannot be evaluated at such a place."""

    def label(self, stated: str) -> str | None:
        """Return what a summary calls it, given the user's keyword. None stands for its formulas."""
        return stated


def downhill(potential: Callable[[Array, Place], Array], coefficients: Array, place: Place) -> Array:
    """Return the scaled drift -∇V of a potential V that is in the user's units."""
    # In forward mode a network's weights enter only at the last product, which makes their derivatives cheap.
    gradient = jax.jacfwd if len(place.z) <= 3 else jax.grad
    slope = gradient(lambda z: potential(coefficients, place._replace(z=z)))(place.z)
    return -slope / (place.scaling.scale * place.scaling.speed)


def expansion(degree: int, scaling: Scaling, axis: int) -> np.ndarray:
    """Return the binomial expansion of z^k = ((x - centre) / scale)^k: entry [j, k] is the coefficient of x^j."""
    j, k = np.indices((degree + 1, degree + 1))
    return comb(k, j) * (-scaling.centre[axis]) ** np.maximum(k - j, 0) / scaling.scale[axis] ** k
