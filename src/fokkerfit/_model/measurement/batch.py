"""`--batch`: each snapshot has its own random offset, factor or error of timing."""

import jax.numpy as jnp
import numpy as np

from ..arrays import Array
from ..features import Feature
from ..records import record, saved, static
from ..scaling import Place, Scaling
from .step import Normal, Nuisance, Step

KINDS = ("shift", "gain", "time")
# The scale of each deviation's prior, which is half of Student's t: in widths of the data, as a factor, and in spans.
PRIOR_SCALES = {"shift": 0.08, "gain": 0.06, "time": 0.03}
_SAME_TIME = 1e-9


@saved("measurement/batch", "kinds times widths")
@record
class BatchEffects(Step):
    """The named coefficients are variances. The effects themselves follow, for each variance one a snapshot.

    At any other time there is no effect.
    """

    kinds: tuple[str, ...] = static()
    times: np.ndarray  # of the snapshots, in the user's units
    widths: np.ndarray  # of the data, likewise

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset({Feature.MEASUREMENT, Feature.BATCH})

    @property
    def depends_on_time(self) -> bool:
        return True

    @property
    def _kinds(self) -> np.ndarray:
        """Of each variance."""
        return np.array([kind for kind in self.kinds for _ in range(1 if kind == "time" else len(self.widths))])

    @property
    def size(self) -> int:
        return len(self._kinds)

    @property
    def is_amplitude(self) -> np.ndarray:
        return np.ones(self.size, bool)

    @property
    def neutral(self) -> np.ndarray:
        """The squares of the priors' scales."""
        return np.array([PRIOR_SCALES[kind] for kind in self._kinds]) ** 2

    @property
    def nuisance(self) -> Nuisance:
        variances = np.repeat(np.arange(self.size), len(self.times))
        return Nuisance(1 / self.neutral[variances], variances)

    def names(self, columns: tuple[str, ...]) -> list[str]:
        ends = {kind: [""] if kind == "time" else [f":{column}" for column in columns] for kind in self.kinds}
        return [f"batch:{kind}{end}" for kind in self.kinds for end in ends[kind]]

    def units_and_powers(self, levels: np.ndarray, scaling: Scaling) -> tuple[np.ndarray, np.ndarray]:
        units = {"shift": self.widths, "gain": np.ones(len(self.widths)), "time": [scaling.duration]}
        return np.concatenate([units[kind] for kind in self.kinds]), np.full(self.size, 2.0)

    def effects(self, kind: str, own: Array, scaling: Scaling, s: Array | float) -> Array | float:
        """Those of one kind at a scaled time, on each axis."""
        if kind not in self.kinds:
            return 0.0
        is_now = abs(scaling.to_s(self.times) - s) < _SAME_TIME
        return own[self.size :].reshape(self.size, -1)[self._kinds == kind] @ is_now.astype(own.dtype)

    def normal(self, own: Array, place: Place) -> tuple[Array, Array]:
        shift, gain = (self.effects(kind, own, place.scaling, place.s) for kind in ("shift", "gain"))
        change = place.scaling.to_x(place.z) * jnp.expm1(gain) + shift * self.widths
        return place.z + change / place.scaling.scale, jnp.zeros_like(place.z)

    def undone(self, own: np.ndarray, place: Place, normal: Normal) -> np.ndarray:
        shift, gain = (self.effects(kind, own, place.scaling, place.s) for kind in ("shift", "gain"))
        return np.asarray(place.scaling.to_z((place.scaling.to_x(place.z) - shift * self.widths) * np.exp(-gain)))
