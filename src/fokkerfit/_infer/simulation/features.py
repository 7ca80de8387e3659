"""What is matched: products of polynomials in bounded coordinates, orthonormal over a snapshot on each axis."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations, combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from ..._model.clouds import spread, thinned
from ..._model.population.walls import Bounds

_DEGREE_ROWS = (100, 400, 1000, 3000, 10_000)  # each adds a degree: higher ones live in the tails, which need rows
_ROWS_PER_FEATURE = 25  # for their covariance to be known well enough to weigh by
_MOST_HIGHER = 300  # features of two or three axes, once they go past plain products


class Basis(NamedTuple):
    """Polynomials in u = y / sqrt(1 + y²), y = (z - centre) / width, by their three-term recurrence."""

    centre: np.ndarray  # (axes, 1)
    width: np.ndarray
    shifts: np.ndarray  # (degree, axes, 1)
    norms: np.ndarray
    waves: np.ndarray | None = None  # (axes,): 2π over each period, or 0. Such an axis has sines and cosines instead.

    @staticmethod
    def over(cloud: np.ndarray, degree: int, bounds: Bounds | None = None, even_share: float = 0.01) -> "Basis":
        rows = thinned(cloud, 4000)
        centre, width = np.median(rows, axis=0)[:, None], 2 * np.maximum(spread(rows), 1e-3)[:, None]
        y = (rows.T - centre) / width
        # A little weight on the whole range keeps the polynomials moderate where there are no rows.
        u = np.hstack([y / np.sqrt(1 + y**2), np.tile(np.linspace(-1, 1, 50), (len(y), 1))])
        weight = np.repeat([(1 - even_share) / len(rows), even_share / 50], [len(rows), 50])[:, None]
        shifts, norms, before, now = [], [np.zeros_like(centre)], np.zeros_like(u), np.ones_like(u)
        for _ in range(degree):
            shifts.append(u * now**2 @ weight)
            following = (u - shifts[-1]) * now - norms[-1] * before
            norms.append(np.sqrt(following**2 @ weight))
            before, now = now, following / norms[-1]
        basis = Basis(*(np.array(part, np.float32) for part in (centre, width, shifts, norms[1:])))
        if bounds is None or not (is_periodic := bounds.of_kind("periodic")[0, : len(y)]).any():
            return basis
        return basis._replace(waves=is_periodic * 2 * np.pi / np.ptp(bounds.places, axis=0)[: len(y)])

    def _harmonics(self, z: np.ndarray, degree: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each periodic axis, the phases (degree, points) of its sines, and how fast they turn."""
        orders = np.arange(degree)[:, None]
        for axis, wave in enumerate(() if self.waves is None else self.waves):
            if wave:
                turns = (orders // 2 + 1) * wave
                yield axis, turns * (z[axis] - self.centre[axis]) + orders % 2 * np.pi / 2, turns

    def table(self, z: np.ndarray, degree: int) -> np.ndarray:
        """Values (degree + 1, axes, points) at z (axes, points). A lost particle counts as 0 in all but the first."""
        u, _ = self._bounded(z)
        values = np.empty((degree + 1, *z.shape), z.dtype)
        values[0] = 1
        for order in range(degree):
            following = np.subtract(u, self.shifts[order], out=values[order + 1])
            if order:
                following *= values[order]
                following -= self.norms[order - 1] * values[order - 1]
            following *= 1 / self.norms[order]
        for axis, phases, _ in self._harmonics(z, degree):
            values[1:, axis] = 2**0.5 * np.sin(phases)
        if (lost := np.isnan(u)).any():
            values[1:, lost] = 0
        return values

    def slopes(self, z: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The derivatives of `table` in z."""
        u, shrink = self._bounded(z)
        slopes = np.zeros_like(values)
        for order in range(len(values) - 1):
            earlier = self.norms[order - 1] * slopes[order - 1] if order else 0
            slopes[order + 1] = (values[order] + (u - self.shifts[order]) * slopes[order] - earlier) / self.norms[order]
        slopes *= shrink * shrink * shrink / self.width
        for axis, phases, turns in self._harmonics(z, len(values) - 1):
            slopes[1:, axis] = 2**0.5 * turns * np.cos(phases)
        return np.nan_to_num(slopes, copy=False)

    def _bounded(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        y = (z - self.centre) / self.width
        shrink = 1 / np.sqrt(1 + y * y)
        return y * shrink, shrink


@dataclass(frozen=True)
class Features:
    """Features come in blocks with separate weights: one for each axis, or one for everything."""

    dimension: int
    degree: int
    separable: bool
    joint: tuple[tuple[tuple[int, int], ...], ...] = ()  # each a product of two or three (axis, degree)

    @staticmethod
    def for_rows(
        rows: int, dimension: int, pairs: list[tuple[int, int]], separable: bool, highest: int = 10
    ) -> "Features":
        """As rich as a typical snapshot of this many rows can weigh."""
        degree = 3 + sum(rows >= enough for enough in _DEGREE_ROWS)
        degree = min(degree + 2 * (dimension == 1), highest)
        if len(pairs) > 200:
            degree = min(degree, 4)
        joint = [((i, 1), (j, 1)) for i, j in pairs]
        triples = list(combinations(range(dimension), 3)) if pairs and dimension <= 12 else []
        for total in range(3, degree):
            more = [
                tuple(zip(axes, orders, strict=True))
                for axes in (*pairs, *triples)
                for orders in product(range(1, total), repeat=len(axes))
                if sum(orders) == total
            ]
            if len(joint) + len(more) > min(_MOST_HIGHER, rows / _ROWS_PER_FEATURE):
                break
            joint += more
        return Features(dimension, degree, separable, tuple(joint))

    def coarse(self) -> "Features":
        degree = min(self.degree, 3 if self.joint else 4)
        joint = tuple(
            term for term in self.joint if sum(order for _, order in term) <= (2 if self.dimension > 2 else 3)
        )
        return Features(self.dimension, degree, self.separable, joint)

    @property
    def omits_pairs(self) -> bool:
        return len({(term[0][0], term[1][0]) for term in self.joint}) < self.dimension * (self.dimension - 1) // 2

    @property
    def shape(self) -> tuple[int, int]:
        """(blocks, features in a block)"""
        alone = self.dimension * self.degree
        return (self.dimension, self.degree) if self.separable else (1, alone + len(self.joint))

    @property
    def degrees(self) -> np.ndarray:
        """Of each feature in a block that has all axes."""
        return (self._factors // self.dimension).sum(axis=1)

    @cached_property
    def _factors(self) -> np.ndarray:
        """Rows of the flattened table for each feature; row 0 is a constant."""
        alone = [[row, 0, 0] for row in range(self.dimension, self.dimension * (self.degree + 1))]
        joint = [[order * self.dimension + axis for axis, order in term] + [0] * (3 - len(term)) for term in self.joint]
        return np.array(alone + joint)

    @cached_property
    def _touching(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each axis, the features that it enters, and their factors with that axis's first."""
        touching = []
        for axis in range(self.dimension):
            rows, places = np.nonzero((self._factors % self.dimension == axis) & (self._factors > 0))
            touching.append((rows, self._factors[rows[:, None], (places[:, None] + np.arange(3)) % 3]))
        return touching

    def values(self, basis: Basis, z: np.ndarray) -> np.ndarray:
        """(blocks, features, points) at z (axes, points)."""
        table = basis.table(z, self.degree)
        if self.separable:
            return table[1:].swapaxes(0, 1)
        flat = table.reshape(-1, z.shape[1])
        values = flat[self._factors[:, 0]]
        for column in self._factors.T[1:]:
            used = len(column) - np.argmax(column > 0) if column.any() else 0
            if used:
                values[-used:] *= flat[column[-used:]]
        return values[None]

    @property
    def axes(self) -> np.ndarray:
        """(features, factors): the axis of each factor in a block that has all axes."""
        return self._factors[:, self._factors.any(axis=0)] % self.dimension

    def summed_derivatives(self, basis: Basis, z: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In each feature's `axes`, summed over the points: the first, times columns of `factors`, and the second."""
        step, rows = 0.01 * basis.width, self._factors.T[self._factors.any(axis=0)]
        above, below = (basis.slopes(at, basis.table(at, self.degree)) for at in (z + step, z - step))
        tables = (table := basis.table(z, self.degree)), basis.slopes(z, table), (above - below) / (2 * step)
        parts = [[each.reshape(-1, z.shape[1])[own] for each in tables] for own in rows]

        def derivative(*places: int) -> np.ndarray:
            return reduce(np.multiply, (part[places.count(place)] for place, part in enumerate(parts)))

        second = np.empty((rows.shape[1], len(rows), len(rows)))
        for i, j in combinations_with_replacement(range(len(rows)), 2):
            second[:, i, j] = second[:, j, i] = derivative(i, j).sum(axis=1)
        return np.stack([derivative(place) @ factors for place in range(len(rows))], axis=1), second

    def summed_slopes(self, basis: Basis, z: np.ndarray, tangents: np.ndarray) -> np.ndarray:
        """The derivatives (blocks, features, slots) of the sum over points, which move by (axes, points, slots)."""
        table = basis.table(z, self.degree)
        slopes = basis.slopes(z, table)
        if self.separable:
            return slopes[1:].swapaxes(0, 1) @ tangents
        table, slopes = table.reshape(-1, z.shape[1]), slopes.reshape(-1, z.shape[1])
        total = np.zeros((len(self._factors), tangents.shape[2]), z.dtype)
        for (rows, factors), tangent in zip(self._touching, tangents, strict=True):
            total[rows] += (slopes[factors[:, 0]] * table[factors[:, 1]] * table[factors[:, 2]]) @ tangent
        return total[None]
