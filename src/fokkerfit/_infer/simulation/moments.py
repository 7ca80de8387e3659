"""The moment conditions: each snapshot's mean features, less those of the snapshot before it, simulated forward.

Arrays of moments have the shape (intervals, blocks, features).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..problem import Problem
from .draws import Leg
from .features import Basis, Features
from .settings import SETTINGS
from .simulator import Simulator, from_row, power_of_two
from .structure import coupled_pairs


@dataclass(frozen=True)
class Moments:
    """Cloud k starts interval k and ends interval k - 1. The first may be draws from a known initial law."""

    simulator: Simulator
    features: Features
    times: np.ndarray
    clouds: tuple[np.ndarray, ...]  # shuffled, so that leading rows are a sample
    bases: tuple[Basis, ...]
    repeats: tuple[int, ...]  # pairs of paths from each row
    steps: np.ndarray
    keys: np.ndarray
    merged: int = 1

    @staticmethod
    def of(problem: Problem) -> "Moments":
        simulator, rng = Simulator(problem.equation), problem.rng("simulation")
        times, clouds = problem.data.times, list(problem.data.rows)
        if problem.initial is not None:
            count = max(8192, min(4 * len(clouds[0]), 2 * 10**7 // problem.dimension))
            times, clouds = np.append(0.0, times), [problem.initial.draw(count, rng), *clouds]
        clouds = [cloud.clip(-1e5, 1e5).astype(simulator.dtype)[rng.permutation(len(cloud))] for cloud in clouds]
        features = features_of(problem, simulator.separable)
        affordable = 4e6 / (problem.dimension * (len(times) - 1))
        return Moments(
            simulator,
            features,
            times,
            tuple(clouds),
            bases=tuple(Basis.over(cloud, max(features.degree, 10)) for cloud in clouds[1:]),
            repeats=tuple(power_of_two(affordable / len(cloud), 1, 8 if len(cloud) < 4096 else 4) for cloud in clouds),
            steps=np.ceil(np.diff(times) * SETTINGS.steps_in_span).clip(2).astype(int),
            keys=rng.integers(2**30, size=(len(times), 2), dtype=np.uint32),
        )

    @property
    def intervals(self) -> range:
        return range(len(self.bases))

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
        bases = tuple(Basis.over(rows, features.degree, even_share=0.2) for rows in pooled)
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
        return self.features.values(self.bases[k], np.ascontiguousarray(z).reshape(len(z), -1))

    def _mean(self, k: int, pieces: Iterator[np.ndarray]) -> np.ndarray:
        total, count, lost = np.zeros(self.features.shape), 0, 0
        for z in pieces:
            total += self._features(k, z).sum(axis=2, dtype=float)
            count, lost = count + z[0].size, lost + np.isnan(z).any(axis=0).sum()
        return total / count if lost <= SETTINGS.most_lost * count else total * np.nan

    @cached_property
    def observed(self) -> np.ndarray:
        return np.array([self._mean(k, _columns(self.clouds[k + 1], 1024)) for k in self.intervals])

    def simulated(self, coefficients: np.ndarray) -> np.ndarray:
        ends = (self.simulator.ends(coefficients, self._starts(k), self.leg(k)) for k in self.intervals)
        return np.array([self._mean(k, pieces) for k, pieces in enumerate(ends)])

    def slopes(self, coefficients: np.ndarray) -> np.ndarray:
        """The derivatives of `simulated`, from two disjoint halves of the rows: (2, intervals, ..., slots)."""
        simulator = self.simulator
        halves = np.zeros((2, len(self.bases), *self.features.shape, simulator.slots.shape[1]))
        for k in self.intervals if halves.size else ():
            starts = self._starts(k)
            middle = len(self.clouds[k]) // 2 * self.repeats[k]
            for half, (first, last) in enumerate([(0, middle), (middle, len(starts))]):
                for row in range(first, last, simulator.batch):
                    rows = starts[row : min(row + simulator.batch, last)]
                    ends, tangents = simulator.slopes(coefficients, rows, from_row(self.leg(k), row))
                    halves[half, k] += self.features.summed_slopes(self.bases[k], ends, tangents) / (2 * (last - first))
        return halves

    def row_terms(self, coefficients: np.ndarray, cloud: int, most: int) -> Iterator[np.ndarray]:
        """What the leading rows of a cloud add to simulated less observed moments: (blocks, 2 * features, rows).

        The first half is for the interval that the cloud ends, and the second for the one that it starts.
        """
        rows, (blocks, size) = self.clouds[cloud][:most], self.features.shape
        repeats, last = self.repeats[cloud], cloud == len(self.bases)
        for first in range(0, len(rows), 1024):
            part = rows[first : first + 1024]
            terms = np.zeros((blocks, 2 * size, len(part)), rows.dtype)
            if cloud:
                terms[:, :size] = -self._features(cloud - 1, part.T)
            if not last:
                leg, done = from_row(self.leg(cloud), first * repeats), 0
                for ends in self.simulator.ends(coefficients, np.repeat(part, repeats, axis=0), leg):
                    values = self._features(cloud, ends).reshape(blocks, size, 2, -1, repeats)
                    target = terms[:, size:, done : done + values.shape[3]]
                    for mirror, repeat in np.ndindex(2, repeats):
                        target += values[:, :, mirror, :, repeat]
                    done += values.shape[3]
                terms[:, size:] /= 2 * repeats
            yield terms


def features_of(problem: Problem, separable: bool) -> Features:
    pairs = [] if separable else coupled_pairs(problem)
    return Features.for_rows(int(np.median(problem.data.counts)), problem.dimension, pairs, separable)


def _columns(rows: np.ndarray, size: int) -> Iterator[np.ndarray]:
    return (rows[first : first + size].T for first in range(0, len(rows), size))
