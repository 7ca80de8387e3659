"""`--hidden`: coordinates that were not measured, and their distribution at the start."""

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays import Array, deviation
from ..blocks import Block
from ..features import Feature
from ..initial import StatedLaw
from ..records import record, saved, static
from ..scaling import Scaling

_LIKELY_WIDTH = 0.3  # of a coordinate's likely size


@saved("population/hidden", "columns is_stated law")
@record
class Hidden(Block):
    """Hidden coordinates come after the measured ones, and their scaling has its centre at 0.

    Each begins as a normal variate, unless its distribution is stated. The coefficients are those normal
    distributions' means, and then their variances.
    """

    columns: tuple[str, ...] = static()
    is_stated: tuple[bool, ...] = static()
    law: StatedLaw  # in the user's units

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset({Feature.HIDDEN})

    @property
    def unstated(self) -> np.ndarray:
        """The positions of those whose distribution at the start is unknown."""
        return np.flatnonzero(np.logical_not(self.is_stated))

    @property
    def size(self) -> int:
        return 2 * len(self.unstated)

    @property
    def is_amplitude(self) -> np.ndarray:
        return np.arange(self.size) >= self.size // 2

    @property
    def neutral(self) -> np.ndarray:
        return self.is_amplitude * _LIKELY_WIDTH**2

    def names(self, columns: tuple[str, ...]) -> list[str]:
        return [f"{kind}:{self.columns[index]}" for kind in ("mean", "sd") for index in self.unstated]

    def units_and_powers(self, levels: np.ndarray, scaling: Scaling) -> tuple[np.ndarray, np.ndarray]:
        return np.tile(scaling.scale[-len(self.columns) :][self.unstated], 2), 1.0 + self.is_amplitude

    def first(self, coefficients: Array, scaling: Scaling, normals: Array) -> Array:
        """Return the scaled coordinates at the start, for standard normal variates (..., hidden)."""
        scale = scaling.scale[-len(self.columns) :]
        means, variances = coefficients.reshape(2, len(self.unstated))
        location = jnp.asarray(self.law.location / scale).at[self.unstated].set(means)
        width = jnp.asarray(self.law.width / scale).at[self.unstated].set(deviation(variances))
        # The normal distribution function turns a normal variate into a uniform one.
        return location + width * jnp.where(np.array(self.law.uniform), jax.scipy.special.ndtr(normals), normals)
