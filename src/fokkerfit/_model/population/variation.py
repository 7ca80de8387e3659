"""`--vary`: parameters that differ between particles, for life."""

import jax.numpy as jnp
import numpy as np

from ..arrays import Array
from ..blocks import Block
from ..features import Feature
from ..records import record, saved, static
from ..scaling import Scaling

WHOLE_DRIFT = "drift"  # in place of a parameter's name: a factor on all of it
_LIKELY_SPREAD = 0.25


@saved("population/variation", "varied is_normal readers directions gains units")
@record
class Variation(Block):
    """Each particle has a standard normal trait for each such parameter, and so its own vector of coefficients.

    The block's own coefficients are the spreads' squares, so that no variation at all is an ordinary end of the range.
    """

    varied: tuple[str, ...] = static()
    is_normal: tuple[bool, ...] = static()  # or else log-normal
    readers: np.ndarray  # (traits, n): from the equation's leading coefficients to each parameter's level
    directions: np.ndarray  # (traits, n): what raises that level alone by 1
    gains: np.ndarray  # what a scaled spread of 1 does to the level, or to its logarithm
    units: np.ndarray  # of the spreads

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset({Feature.VARIATION})

    @property
    def size(self) -> int:
        return len(self.varied)

    @property
    def is_amplitude(self) -> np.ndarray:
        return np.ones(self.size, bool)

    @property
    def neutral(self) -> np.ndarray:
        return np.full(self.size, _LIKELY_SPREAD**2)

    def names(self, columns: tuple[str, ...]) -> list[str]:
        return [f"spread:{name}" for name in self.varied]

    def units_and_powers(self, levels: np.ndarray, scaling: Scaling) -> tuple[np.ndarray, np.ndarray]:
        return self.units, np.full(self.size, 2.0)

    def pace(self, own: Array, traits: Array) -> Array:
        """One particle's factor on the whole drift."""
        index = self.varied.index(WHOLE_DRIFT)
        shift = jnp.sqrt(jnp.maximum(own[index], 1e-30)) * traits[index]
        return 1 + shift if self.is_normal[index] else jnp.exp(shift)

    def applied(self, own: Array, coefficients: Array, traits: Array) -> Array:
        """One particle's coefficients."""
        shifts, count = self.gains * jnp.sqrt(jnp.maximum(own, 1e-30)) * traits, self.readers.shape[1]
        is_normal = np.array(self.is_normal)
        factors = jnp.expm1(jnp.where(is_normal, 0, shifts))
        changes = jnp.where(is_normal, shifts, (self.readers * coefficients[:count]).sum(axis=1) * factors)
        own = coefficients[:count] + (changes[:, None] * self.directions).sum(axis=0)
        return jnp.concatenate([own, coefficients[count:]])
