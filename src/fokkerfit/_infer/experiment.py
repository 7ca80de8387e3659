"""The data of a fit, in scaled units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._data import Snapshots
from .._model.clouds import thinned
from .._model.scaling import Scaling

_TYPICAL_ROWS = 30_000  # enough for a snapshot's quantiles and shape
_PROBES = 512  # one compiled chunk of the equation's terms


@dataclass(frozen=True)
class Experiment:
    """Snapshots at increasing times, within a span from 0 to 1.

    Only objectives and checks read `rows`, which are what the instrument recorded. Whatever just needs to know where
    the population is, to lay out a mesh or to find a start, takes `typical` or `probes`.
    """

    times: np.ndarray
    rows: tuple[np.ndarray, ...]

    @staticmethod
    def of(data: Snapshots, scaling: Scaling) -> "Experiment":
        return Experiment(scaling.to_s(data.times), tuple(map(scaling.to_z, data.points)))

    @property
    def counts(self) -> np.ndarray:
        return np.array([len(cloud) for cloud in self.rows])

    @cached_property
    def ordered(self) -> tuple[np.ndarray, ...]:
        """The rows, sorted where they lie on a line, which makes looking them up on a mesh much faster."""
        return tuple(np.sort(cloud, axis=0) if cloud.shape[1] == 1 else cloud for cloud in self.rows)

    @cached_property
    def typical(self) -> tuple[np.ndarray, ...]:
        """For each snapshot, points that show where the particles are."""
        return tuple(thinned(cloud, _TYPICAL_ROWS) for cloud in self.rows)

    @cached_property
    def _usual_probes(self) -> tuple[np.ndarray, np.ndarray]:
        return self.probes(_PROBES)

    def probes(self, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """A few typical places, and their times."""
        if count is None:
            return self._usual_probes
        parts = [thinned(cloud, -(-count // len(self.times))) for cloud in self.typical]
        return np.concatenate(parts)[-count:], np.repeat(self.times, [len(part) for part in parts])[-count:]

    def resampled(self, rng: np.random.Generator) -> "Experiment":
        """Each snapshot drawn from itself, with replacement."""
        return replace(self, rows=tuple(cloud[rng.integers(len(cloud), size=len(cloud))] for cloud in self.rows))
