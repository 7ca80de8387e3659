"""The data of a fit, in scaled units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._data import Snapshots
from .._model.clouds import drawn, thinned
from .._model.scaling import Scaling

# A histogram's snapshot counts for at most so many particles. Smaller error bars would be below the solvers' own error.
MOST_COUNTED = 1_000_000
_TYPICAL_ROWS = 30_000  # enough for a snapshot's quantiles and shape
_PROBES = 512  # one compiled chunk of the equation's terms

Clouds = tuple[np.ndarray, ...]  # one for each snapshot


@dataclass(frozen=True)
class Experiment:
    """Snapshots at increasing times, within a span from 0 to 1.

    Only objectives and checks read `rows`, which are what the instrument recorded. Whatever just needs to know where
    the population is, to lay out a mesh or to find a start, takes `typical` or `probes`.
    """

    times: np.ndarray
    rows: Clouds
    weights: Clouds | None = None  # of a histogram: the particles that each row stands for
    # Unless the instrument is ideal: clouds that look like the states, and then like what each of its steps passes on.
    stages: tuple[Clouds, ...] = ()

    @staticmethod
    def of(data: Snapshots, scaling: Scaling) -> "Experiment":
        weights = data.counts and tuple(each * min(MOST_COUNTED / each.sum(), 1.0) for each in data.counts)
        return Experiment(scaling.to_s(data.times), tuple(map(scaling.to_z, data.points)), weights)

    @property
    def counts(self) -> np.ndarray:
        """The particles in each snapshot."""
        return np.array([round(each.sum()) for each in self.weights] if self.weights else [*map(len, self.rows)])

    @property
    def weighted(self) -> list[tuple[np.ndarray, np.ndarray | None]]:
        return list(zip(self.rows, self.weights or [None] * len(self.rows), strict=True))

    @cached_property
    def ordered(self) -> Clouds:
        """The rows, sorted where they lie on a line, which makes looking them up on a mesh much faster."""
        return tuple(np.sort(rows, axis=0) if rows.shape[1] == 1 and not self.weights else rows for rows in self.rows)

    @cached_property
    def sample(self) -> Clouds:
        """Some of each snapshot's particles, as they were recorded."""
        return tuple(drawn(*pair, _TYPICAL_ROWS) for pair in self.weighted)

    @property
    def typical(self) -> Clouds:
        """For each snapshot, points that show where the particles are."""
        return self.stages[0] if self.stages else self.sample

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
        if self.weights:
            pairs = zip(self.counts, self.weights, strict=True)
            return replace(
                self, weights=tuple(1.0 * rng.multinomial(count, each / each.sum()) for count, each in pairs)
            )
        return replace(self, rows=tuple(cloud[rng.integers(len(cloud), size=len(cloud))] for cloud in self.rows))
