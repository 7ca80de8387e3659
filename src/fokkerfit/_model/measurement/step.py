"""One thing that an instrument does to a particle's value."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from .. import formula
from ..arrays import Array, Scalar
from ..blocks import Block, Prior
from ..clouds import spread
from ..features import Feature
from ..scaling import Place

_LEAST_VARIANCE = 1e-30  # at 0 the slope of a root is infinite
_LEAST_LEFT = 0.1  # the share of a cloud's variance that is kept, however much a step claims to have added
_NEAR = 4  # widths, beyond which a row would weigh too much in a covariance

Normal = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # `Step.normal`, for many rows


class Chance(NamedTuple):
    """The random numbers of one step, for one particle."""

    normal: Array  # (d,)
    uniform: Array  # one number


@dataclass(frozen=True)
class Nuisance(Block):
    """Coefficients without names, each with a normal prior around 0. They widen the intervals, and are not reported."""

    precision: np.ndarray
    # For random effects: which of the step's named coefficients is each one's variance, in place of `precision`.
    variances: np.ndarray | None = None

    @property
    def size(self) -> int:
        return len(self.precision)

    @property
    def prior(self) -> Prior | None:
        return Prior(np.full(self.size, -1), self.precision) if self.size else None


class Step(Block):
    """Most steps turn a value into a normal law, and only say which. Meshes and particles both take it from there.

    `own` are the step's named coefficients, and then those of its `nuisance`. All is in scaled units.
    """

    blurs = False  # whether it hides the fine detail of a distribution

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset({Feature.MEASUREMENT})

    @property
    def nuisance(self) -> Nuisance:
        return Nuisance(np.zeros(0))

    @property
    def depends_on_time(self) -> bool:
        return any("t" in formula.names(tree) for tree in self.formulas)

    def joins_axes(self, columns: tuple[str, ...]) -> bool:
        """Whether what it does on one axis depends on another."""
        pairs = zip(columns, self.formulas, strict=False)
        return any(set(formula.names(tree)) & (set(columns) - {column}) for column, tree in pairs)

    def normal(self, own: Array, place: Place) -> tuple[Array, Array]:
        """The mean and the variance, on each axis, of what is passed on for one value."""
        raise NotImplementedError

    def drawn(self, own: Array, place: Place, chance: Chance) -> tuple[Array, Scalar]:
        """What is passed on for one particle, and a factor near 1 on its weight."""
        mean, variance = self.normal(own, place)
        return mean + jnp.sqrt(jnp.maximum(variance, _LEAST_VARIANCE)) * chance.normal, 1.0

    def weighted(self, own: Array, place: Place, chance: Chance) -> tuple[Array, Scalar]:
        """Draw likewise, but smoothly in the coefficients, for a fit. The factor on the weight may be far from 1."""
        return self.drawn(own, place, chance)

    def undone(self, own: np.ndarray, place: Place, normal: Normal) -> np.ndarray:
        """Values that look like those from which the rows `place.z` (n, d) came. Only layouts and starts use them."""
        rows = np.asarray(place.z)
        means, variances = normal(rows)
        return narrowed(2 * rows - means, np.diag(np.median(np.nan_to_num(variances), axis=0)))


def narrowed(rows: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The rows, drawn towards their centre so that they lose this much covariance."""
    if not covariance.any():
        return rows
    centre, own = centre_and_covariance(rows)
    root = np.linalg.cholesky(own + 1e-9 * np.diag(np.diag(own + covariance) + 1e-200))
    shares, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, covariance).T))
    shrink = root @ (axes * np.sqrt(np.maximum(1 - shares, _LEAST_LEFT))) @ axes.T @ np.linalg.inv(root)
    return centre + (rows - centre) @ shrink.T


def centre_and_covariance(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Without the pull of far tails."""
    middle, width = np.median(rows, axis=0), spread(rows)
    near = rows.clip(middle - _NEAR * width, middle + _NEAR * width)
    return near.mean(axis=0), np.atleast_2d(np.cov(near.T))
