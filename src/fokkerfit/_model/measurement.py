"""How a particle's state becomes a row of data: a chain of steps. The ideal instrument has none."""

from collections.abc import Sequence

import numpy as np

from .blocks import Block
from .features import Feature
from .records import record, saved
from .scaling import Place


class Step(Block):
    """One thing that an instrument does, stated for a law on a mesh and for single particles.

    `own` are the step's coefficients. `place.z` holds all the nodes or rows at once, in scaled units: (n, d).
    """

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset({Feature.MEASUREMENT})

    def on_masses(self, own: np.ndarray, place: Place, masses: np.ndarray) -> np.ndarray:
        """The masses (n, columns) that are recorded at the same nodes. It is linear in them, and keeps their sum."""
        raise NotImplementedError

    def on_rows(self, own: np.ndarray, place: Place, rng: np.random.Generator) -> np.ndarray:
        """The rows that are recorded for particles at `place.z`."""
        raise NotImplementedError


@saved("measurement", "steps")
@record
class Measurement:
    steps: tuple[Step, ...] = ()

    def on_masses(self, owns: Sequence[np.ndarray], place: Place, masses: np.ndarray) -> np.ndarray:
        """`masses` has the mesh's shape, and perhaps one more axis of columns."""
        for step, own in zip(self.steps, owns, strict=True):
            masses = step.on_masses(own, place, masses.reshape(len(place.z), -1)).reshape(masses.shape)
        return masses

    def on_rows(self, owns: Sequence[np.ndarray], place: Place, rng: np.random.Generator) -> np.ndarray:
        for step, own in zip(self.steps, owns, strict=True):
            place = place._replace(z=step.on_rows(own, place, rng))
        return np.asarray(place.z)
