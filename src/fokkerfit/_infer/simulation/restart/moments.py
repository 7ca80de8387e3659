"""The moment conditions: each snapshot's mean features, less those of the snapshot before it, simulated forward.

Arrays of moments have the shape (intervals, blocks, features). Where particles have weights, a simulated moment is a
weighted mean; and where sizes were measured, the logarithm of their ratio is one more feature.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...._model.population.walls import Bounds
from ...._runtime import in_threads
from ...experiment import PopulationSizes
from ...problem import Problem
from ..draws import Leg
from ..features import Basis, Features
from ..settings import SETTINGS
from ..simulator import Simulator, from_row, power_of_two
from ..structure import coupled_pairs
from .affine_slopes import affine_slopes

_UNKNOWN_SIZE = 3.0  # the error of the logarithm of a stated initial distribution's size


@dataclass(frozen=True)
class Moments:
    """Cloud k starts interval k and ends interval k - 1. The first may be draws from a known initial distribution."""

    simulator: Simulator
    features: Features
    times: np.ndarray
    clouds: tuple[np.ndarray, ...]  # shuffled, so that leading rows are a sample
    bases: tuple[Basis, ...]
    repeats: tuple[int, ...]  # pairs of paths from each row
    steps: np.ndarray
    keys: np.ndarray
    bounds: Bounds
    sizes: PopulationSizes | None  # of each cloud
    merged: int = 1

    @staticmethod
    def of(problem: Problem) -> "Moments":
        simulator, rng = Simulator(problem.equation), problem.rng("simulation")
        times, clouds = problem.data.times, list(problem.data.rows)
        measured, bounds = problem.data.sizes, problem.equation.bounds
        if problem.initial is not None:
            count = max(8192, min(4 * len(clouds[0]), 2 * 10**7 // problem.dimension))
            times, clouds = np.append(0.0, times), [problem.initial.draw(count, rng), *clouds]
            clouds[0] = bounds.within(clouds[0])
            measured = measured and PopulationSizes(
                measured.logarithms[[0, *range(len(times) - 1)]], np.append(_UNKNOWN_SIZE, measured.errors), False
            )
        clouds = [cloud.clip(-1e5, 1e5).astype(simulator.dtype)[rng.permutation(len(cloud))] for cloud in clouds]
        features = features_of(problem, simulator.separable)
        affordable = 4e6 / (problem.dimension * (len(times) - 1))
        return Moments(
            simulator,
            features,
            times,
            tuple(clouds),
            bases=tuple(Basis.over(cloud, max(features.degree, 10), bounds) for cloud in clouds[1:]),
            repeats=tuple(power_of_two(affordable / len(cloud), 1, 8 if len(cloud) < 4096 else 4) for cloud in clouds),
            steps=np.ceil(np.diff(times) * SETTINGS.steps_in_span).clip(2).astype(int),
            keys=rng.integers(2**30, size=(len(times), 2), dtype=np.uint32),
            bounds=bounds,
            sizes=measured,
        )

    @property
    def intervals(self) -> range:
        return range(len(self.bases))

    @property
    def has_sizes(self) -> bool:
        return self.sizes is not None and not self.features.separable

    @property
    def shape(self) -> tuple[int, int]:
        """Of one interval's moments."""
        return self.features.shape[0], self.features.shape[1] + self.has_sizes

    @property
    def counts(self) -> np.ndarray:
        return np.array([len(cloud) for cloud in self.clouds])

    @property
    def pairs(self) -> int:
        """Of paths, in the largest interval."""
        return int((self.counts * self.repeats)[:-1].max())

    def thinned(self, pairs: int) -> "Moments":
        """The same conditions on fewer rows, with at most this many pairs of paths an interval, and fresh noise."""
        clouds = tuple(cloud[:pairs] for cloud in self.clouds)
        repeats = tuple(power_of_two(pairs / len(cloud), 1, 8) for cloud in clouds)
        return replace(self, clouds=clouds, repeats=repeats, keys=self.keys + np.uint32(2**30))

    def coarse(self) -> "Moments":
        """Fewer, tamer features that span both ends of each interval, so that they see a cloud which is far off."""
        features = self.features.coarse()
        ends = zip(self.clouds, self.clouds[1:], strict=False)
        pooled = (np.vstack([np.resize(cloud[:500], (500, cloud.shape[1])) for cloud in pair]) for pair in ends)
        bases = tuple(Basis.over(rows, features.degree, self.bounds, even_share=0.2) for rows in pooled)
        return replace(self, features=features, bases=bases)

    def leg(self, k: int) -> Leg:
        step = (self.times[k + 1] - self.times[k]) / self.steps[k]
        return Leg(
            self.times[k], step, np.array(self.steps[k], np.int32), np.array(self.merged, np.int32), self.keys[k]
        )

    def _starts(self, k: int, most: int | None = None) -> np.ndarray:
        rows = self.clouds[k][:most]
        return np.repeat(rows, self.repeats[k], axis=0) if self.repeats[k] > 1 else rows

    def _features(self, k: int, z: np.ndarray) -> np.ndarray:
        z = z[: self.features.dimension]
        return self.features.values(self.bases[k], np.ascontiguousarray(z).reshape(len(z), -1))

    def _weights(self, z: np.ndarray) -> np.ndarray | None:
        return np.nan_to_num(z[-1]).ravel() if len(z) > self.features.dimension else None

    def _mean(self, k: int, pieces: Iterator[np.ndarray]) -> tuple[np.ndarray, float]:
        """Of the features, and of the weights."""
        total, weight, count, lost = np.zeros(self.features.shape), 0.0, 0, 0
        for z in pieces:
            values, weights = self._features(k, z), self._weights(z)
            total += (values if weights is None else values * weights).sum(axis=2)
            weight += z[0].size if weights is None else weights.sum(dtype=float)
            count, lost = count + z[0].size, lost + np.isnan(z).any(axis=0).sum()
        return total / weight if lost <= SETTINGS.most_lost * count else total * np.nan, weight / count

    def _with_sizes(self, means: list[np.ndarray], ratios: np.ndarray) -> np.ndarray:
        return np.concatenate([means, ratios[:, None, None]], axis=2) if self.has_sizes else np.array(means)

    @cached_property
    def observed(self) -> np.ndarray:
        means = in_threads(lambda k: self._mean(k, _columns(self.clouds[k + 1], 1024))[0], self.intervals)
        return self._with_sizes(means, np.diff(self.sizes.logarithms) if self.sizes else np.zeros(0))

    def simulated(self, coefficients: np.ndarray) -> np.ndarray:
        def mean(k: int) -> tuple[np.ndarray, float]:
            return self._mean(k, self.simulator.ends(coefficients, self._starts(k), self.leg(k)))

        means, weights = zip(*in_threads(mean, self.intervals), strict=True)
        return self._with_sizes(list(means), np.log(weights))

    def residual(self, coefficients: np.ndarray) -> np.ndarray:
        return self.simulated(coefficients) - self.observed

    def slopes(self, coefficients: np.ndarray) -> np.ndarray:
        """The derivatives of `simulated`, from two disjoint halves of the rows: (2, intervals, ..., slots)."""
        simulator = self.simulator
        halves = np.zeros((2, len(self.bases), *self.shape, simulator.slots.shape[1]))
        closed = simulator.is_affine and halves.size and affine_slopes(simulator.equation, coefficients, self.features)

        def fill(place: tuple[int, ...]) -> None:
            (half, k), size = place, simulator.batch
            starts, middle = self._starts(k), len(self.clouds[k]) // 2 * self.repeats[k]
            first, last = (0, middle, len(starts))[half : half + 2]
            if closed:
                halves[place] = closed(self.bases[k], starts[first:last], from_row(self.leg(k), first))
                return
            pieces = (
                simulator.slopes(coefficients, starts[row : min(row + size, last)], from_row(self.leg(k), row))
                for row in range(first, last, size)
            )
            halves[place] = self._mean_slopes(k, pieces)[:, : self.shape[1]]

        in_threads(fill, np.ndindex(halves.shape[:2]) if halves.size else ())
        return halves

    def _mean_slopes(self, k: int, pieces: Iterator[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """Of the features' means and then, if there are weights, of the logarithm of theirs."""
        total, means, weight, rises = 0, 0, 0, None
        for ends, tangents in pieces:
            if (weights := self._weights(ends)) is None:
                total, weight = (
                    total + self.features.summed_slopes(self.bases[k], ends, tangents).astype(float),
                    weight + ends.shape[1],
                )
                continue
            values = self._features(k, ends)
            total = (
                total
                + self.features.summed_slopes(self.bases[k], ends[:-1], tangents[:-1] * weights[:, None])
                + values @ tangents[-1]
            )
            means, weight = means + values @ weights, weight + weights.sum(dtype=float)
            rises = tangents[-1].sum(axis=0) + (0 if rises is None else rises)
        if rises is None:
            return np.divide(total, weight)
        return np.concatenate([total - np.multiply.outer(means, rises) / weight, rises[None, None]], axis=1) / weight

    def row_terms(self, coefficients: np.ndarray, cloud: int, most: int) -> Iterator[np.ndarray]:
        """What the leading rows of a cloud add to simulated less observed moments: (blocks, 2 * features, rows).

        The first half is for the interval that the cloud ends, and the second for the one that it starts.
        """
        rows, (blocks, size), own = self.clouds[cloud][:most], self.shape, self.features.shape[1]
        repeats, last, centre = self.repeats[cloud], cloud == len(self.bases), None
        if not last and self.simulator.has_weights:
            centre = self._mean(cloud, self.simulator.ends(coefficients, self._starts(cloud, most), self.leg(cloud)))
        for first in range(0, len(rows), 1024):
            part = rows[first : first + 1024]
            terms = np.zeros((blocks, 2, size, len(part)), rows.dtype)
            if cloud:
                terms[:, 0, :own] = -self._features(cloud - 1, part.T)
            if not last:
                leg, done = from_row(self.leg(cloud), first * repeats), 0
                for ends in self.simulator.ends(coefficients, np.repeat(part, repeats, axis=0), leg):
                    values = self._path_terms(cloud, ends, centre).reshape(blocks, size, 2, -1, repeats)
                    target = terms[:, 1, :, done : done + values.shape[3]]
                    for mirror, repeat in np.ndindex(2, repeats):
                        target += values[:, :, mirror, :, repeat]
                    done += values.shape[3]
                terms[:, 1] /= 2 * repeats
            if self.sizes and self.has_sizes:
                # The size's own error is shared out among the rows, with alternating signs.
                signs = np.arange(len(part)) % 2 * 2.0 - 1
                shares = (signs - signs.mean()) * self.sizes.errors[cloud] * len(self.clouds[cloud]) ** 0.5
                terms[0, :, -1] += np.outer([-1, 1], self.sizes.logarithms[cloud] - self.sizes.logarithms[0] + shares)
            yield terms.reshape(blocks, 2 * size, len(part))

    def _path_terms(self, k: int, ends: np.ndarray, centre: tuple[np.ndarray, float] | None) -> np.ndarray:
        """A weighted mean is a ratio, so a path's part in it is taken to first order around its `centre`."""
        values, weights = self._features(k, ends), self._weights(ends)
        if centre is None or weights is None:
            return values
        means, weights = centre[0][..., None], weights / centre[1]
        values = means + weights * (values - means)
        return (
            np.concatenate([values, (np.log(centre[1]) + weights - 1)[None, None]], axis=1)
            if self.has_sizes
            else values
        )


def features_of(problem: Problem, separable: bool) -> Features:
    pairs = [] if separable else coupled_pairs(problem)
    return Features.for_rows(int(np.median(problem.data.counts)), problem.dimension, pairs, separable)


def _columns(rows: np.ndarray, size: int) -> Iterator[np.ndarray]:
    return (rows[first : first + size].T for first in range(0, len(rows), size))
