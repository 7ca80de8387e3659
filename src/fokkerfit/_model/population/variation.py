"""`--vary`: parameters that differ between particles, for life."""

import jax.numpy as jnp
import numpy as np

from ..arrays import Array, deviation
from ..blocks import Variances
from ..features import Feature
from ..records import record, saved, static

WHOLE_DRIFT = "drift"  # in place of a parameter's name: a factor on all of it
_LIKELY_SPREAD = 0.25


@saved("population/variation", "varied is_normal readers directions gains units")
@record
class Variation(Variances):
    """Each particle has a standard normal trait for each such parameter, and so its own vector of coefficients.

    With the shift d = gain * spread * trait, a normal parameter's level is l + d, and a log-normal one's is l * exp(d).
    The block's own coefficients are the squares of the scaled spreads.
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
    def neutral(self) -> np.ndarray:
        return np.full(self.size, _LIKELY_SPREAD**2)

    def names(self, columns: tuple[str, ...]) -> list[str]:
        return [f"spread:{name}" for name in self.varied]

    def pace(self, variances: Array, traits: Array) -> Array:
        """Return one particle's factor on the whole drift."""
        index = self.varied.index(WHOLE_DRIFT)
        shift = deviation(variances[index]) * traits[index]
        return 1 + shift if self.is_normal[index] else jnp.exp(shift)

    def applied(self, variances: Array, coefficients: Array, traits: Array) -> Array:
        """Return one particle's coefficients, given this block's `variances` and the equation's `coefficients`."""
        count, is_normal = self.readers.shape[1], np.array(self.is_normal)
        shifts = self.gains * deviation(variances) * traits
        factors = jnp.expm1(jnp.where(is_normal, 0, shifts))  # 0 keeps the branch that is not taken finite
        levels = (self.readers * coefficients[:count]).sum(axis=1)
        changes = jnp.where(is_normal, shifts, levels * factors)
        changed = coefficients[:count] + (changes[:, None] * self.directions).sum(axis=0)
        return jnp.concatenate([changed, coefficients[count:]])
