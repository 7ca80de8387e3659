"""The data of a fit, in scaled units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._data import Snapshots, sizes_of
from .._model.clouds import drawn, spread, thinned
from .._model.population.sizes import ROWS, Sizes
from .._model.scaling import Scaling

# A histogram's snapshot counts for at most so many particles. Smaller error bars would be below the solvers' own error.
MOST_COUNTED = 1_000_000
_TYPICAL_ROWS = 30_000  # enough for a snapshot's quantiles and shape
_PROBES = 512  # one compiled chunk of the equation's terms

Clouds = tuple[np.ndarray, ...]  # one for each snapshot


class PopulationSizes(NamedTuple):
    """The population's size at each snapshot. Only ratios matter, so the best common factor is always taken off."""

    logarithms: np.ndarray
    errors: np.ndarray
    is_of_rows: bool  # then a window lowers it too

    @staticmethod
    def of(data: Snapshots, stated: Sizes | str | None) -> "PopulationSizes | None":
        if isinstance(stated, Sizes):
            return PopulationSizes(*stated.at(data.times), is_of_rows=False)
        counts = sizes_of(data)
        return PopulationSizes(np.log(counts), counts.clip(max=MOST_COUNTED) ** -0.5, True) if stated == ROWS else None

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Take the weighted mean along the first axis off."""
        return values - np.average(values, axis=0, weights=self.errors**-2.0)

    def white(self, values: np.ndarray) -> np.ndarray:
        return (self.centred(values).T / self.errors).T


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
    # The states have the hidden coordinates too, so with those there is always one stage.
    stages: tuple[Clouds, ...] = ()
    sizes: PopulationSizes | None = None
    owners: np.ndarray | None = None  # of a joint fit: each snapshot's condition. The times then increase within each.

    @staticmethod
    def of(data: Snapshots, scaling: Scaling, sizes: Sizes | str | None = None) -> "Experiment":
        weights = data.counts and tuple(each * min(MOST_COUNTED / each.sum(), 1.0) for each in data.counts)
        return Experiment(
            scaling.to_s(data.times),
            tuple(map(scaling.to_z, data.points)),
            weights,
            (),
            PopulationSizes.of(data, sizes),
        )

    @staticmethod
    def joined(parts: "list[Experiment]") -> "Experiment":
        """Join the data of several conditions, one after another."""
        first, measured_sizes = parts[0], [part.sizes[:2] for part in parts if part.sizes]
        return Experiment(
            np.concatenate([part.times for part in parts]),
            tuple(rows for part in parts for rows in part.rows),
            first.weights and tuple(weights for part in parts for weights in part.weights or ()),
            sizes=first.sizes and PopulationSizes(*np.hstack(measured_sizes), is_of_rows=first.sizes.is_of_rows),
            owners=np.repeat(np.arange(len(parts)), [len(part.times) for part in parts]),
        )

    def only(self, snapshots: np.ndarray, origin: float) -> "Experiment":
        """Return the snapshots of one condition, with the times counted from its `origin`."""

        def own(clouds: Clouds) -> Clouds:
            return tuple(clouds[index] for index in snapshots)

        measured = self.sizes and PopulationSizes(
            *np.array(self.sizes[:2])[:, snapshots], is_of_rows=self.sizes.is_of_rows
        )
        weights = self.weights and own(self.weights)
        return Experiment(
            self.times[snapshots] - origin, own(self.rows), weights, tuple(map(own, self.stages)), measured
        )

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
    def widths(self) -> np.ndarray:
        """The width of each snapshot's typical points, on each axis."""
        return np.array([spread(cloud) for cloud in self.typical])

    @cached_property
    def _usual_probes(self) -> tuple[np.ndarray, np.ndarray]:
        return self.probes(_PROBES)

    def probes(self, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """A few typical places, and their times."""
        if count is None:
            return self._usual_probes
        parts = [thinned(cloud, -(-count // len(self.times))) for cloud in self.typical]
        return np.concatenate(parts)[-count:], np.repeat(self.times, [len(part) for part in parts])[-count:]

    def blocks(self, most: int) -> np.ndarray:
        """Divide each condition's snapshots into at `most` so many runs of neighbours. A row of 0 and 1 marks each."""
        owners = np.zeros(len(self.times), int) if self.owners is None else self.owners
        counts, ranks = np.bincount(owners)[owners], np.arange(len(owners)) - np.searchsorted(owners, owners)
        labels = owners * most + ranks * np.minimum(counts, most) // counts
        return (np.unique(labels)[:, None] == labels).astype(float)

    def resampled(self, rng: np.random.Generator) -> "Experiment":
        """Each snapshot drawn from itself, with replacement."""
        measured = self.sizes and self.sizes._replace(logarithms=rng.normal(*self.sizes[:2]))
        if self.weights:
            pairs = zip(self.counts, self.weights, strict=True)
            return replace(
                self,
                sizes=measured,
                weights=tuple(1.0 * rng.multinomial(count, each / each.sum()) for count, each in pairs),
            )
        return replace(
            self, sizes=measured, rows=tuple(cloud[rng.integers(len(cloud), size=len(cloud))] for cloud in self.rows)
        )
