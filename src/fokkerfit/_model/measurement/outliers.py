"""`--outliers`: a share of the rows is junk, spread broadly and alike at all times."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays import Array, Scalar
from ..features import Feature
from ..records import record, saved
from ..scaling import Place
from .step import Chance, Normal, Nuisance, Step

_KNOTS = 129
_MOST = 0.5  # with more, the junk is the population
_SHAPE_DEVIATIONS = (1.0, 2.5, 0.4)  # of the priors: even, bell-shaped and heavy-tailed junk are all within them
_DRAWN = 0.125  # the share of a fit's simulated particles that stand for the outliers
_CORE = 2.0  # widths of the data, outside which the knots spread out and a power tail may set in


@saved("measurement/outliers", "knots centre width")
@record
class Outliers(Step):
    """On each axis the junk is even over a range, unless the data ask for a slope, a bell or a power tail."""

    knots: np.ndarray  # (knots, d), across that range, in the user's units
    centre: np.ndarray
    width: np.ndarray

    @staticmethod
    def between(low: np.ndarray, high: np.ndarray, centre: np.ndarray, width: np.ndarray) -> "Outliers":
        ends = np.arcsinh((np.array([low, high]) - centre) / (_CORE * width))
        return Outliers(centre + _CORE * width * np.sinh(np.linspace(ends[0], ends[1], _KNOTS)), centre, width)

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset({Feature.MEASUREMENT, Feature.OUTLIERS})

    @property
    def size(self) -> int:
        return 1

    @property
    def ranges(self) -> np.ndarray:
        return np.array([[0, _MOST]])

    @property
    def neutral(self) -> np.ndarray:
        return np.array([0.02])

    @property
    def nuisance(self) -> Nuisance:
        return Nuisance(np.repeat(_SHAPE_DEVIATIONS, len(self.centre)) ** -2.0)

    def names(self, columns: tuple[str, ...]) -> list[str]:
        return ["outliers"]

    def cumulative(self, own: Array, xp: Any = np) -> Array:
        """The junk's share below each knot."""
        middles, (slope, bell, power) = (self.knots[1:] + self.knots[:-1]) / 2, own[1:].reshape(3, -1)
        across = 2 * (middles - self.knots[0]) / (self.knots[-1] - self.knots[0]) - 1
        tail = xp.log1p(((middles - self.centre) / (_CORE * self.width)) ** 2)
        logarithms = slope * across + bell * across**2 + power * tail
        total = xp.cumsum(xp.exp(logarithms - logarithms.max(axis=0)) * xp.diff(self.knots, axis=0), axis=0)
        return xp.concatenate([0 * total[:1], total / total[-1]])

    def drawn(self, own: Array, place: Place, chance: Chance) -> tuple[Array, Scalar]:
        return jnp.where(chance.uniform < own[0], self._outlier(own, place, chance), place.z), 1.0

    def weighted(self, own: Array, place: Place, chance: Chance) -> tuple[Array, Scalar]:
        """A fixed share of the particles are outliers, and their weights make up the fitted share."""
        is_outlier = chance.uniform < _DRAWN
        weight = jnp.where(is_outlier, own[0] / _DRAWN, (1 - own[0]) / (1 - _DRAWN))
        return jnp.where(is_outlier, self._outlier(own, place, chance), place.z), weight

    def _outlier(self, own: Array, place: Place, chance: Chance) -> Array:
        levels = jax.scipy.special.ndtr(chance.normal)
        values = jax.vmap(jnp.interp, in_axes=(0, 1, 1))(levels, self.cumulative(own, jnp), self.knots)
        return place.scaling.to_z(values)

    def undone(self, own: np.ndarray, place: Place, normal: Normal) -> np.ndarray:
        return np.asarray(place.z)
