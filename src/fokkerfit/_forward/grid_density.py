"""A law at one time, as masses on a mesh."""

from functools import cached_property
from itertools import product

import numpy as np

from .._model.population.walls import ON_A_WALL
from .layers import Kinds
from .mesh import SUBCELLS, Mesh, along_each, corners, outer, tensor_points


class GridDensity:
    """Masses at the nodes, interpolated to the subcells, where they are kept non-negative and sum to 1."""

    def __init__(self, mesh: Mesh, layers: np.ndarray, kinds: Kinds | None = None) -> None:
        """`layers` has a first axis for the `kinds`, if there are any."""
        self.mesh, self.layers, self.kinds = mesh, layers, kinds
        self.masses = layers.sum(axis=0) if kinds else layers

    @cached_property
    def _shares(self) -> np.ndarray:
        shares = along_each([axis.interpolation() for axis in self.mesh], self.masses).clip(0)
        return shares / shares.sum()

    def pdf(self, points: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        """What is stuck at a wall has none."""
        mesh, free = tuple(self.mesh[axis].interior for axis in axes), [self.mesh[axis].free for axis in axes]
        shares = self._shares.sum(axis=tuple(set(range(len(self.mesh))) - set(axes)))
        shares = shares[tuple(slice(own.start * SUBCELLS, own.stop * SUBCELLS) for own in free)]
        values = (shares / outer([np.diff(axis.edges) for axis in mesh])).ravel()
        low, high = np.array([axis.edges[[0, -1]] for axis in mesh]).T
        if any(is_periodic := [self.mesh[axis].is_periodic for axis in axes]):
            points = np.where(
                is_periodic & (np.abs(2 * points - low - high) > high - low),
                low + (points - low) % (high - low),
                points,
            )
        low, high = low - ON_A_WALL, high + ON_A_WALL
        inside = ((points >= low) & (points <= high)).all(axis=1)
        return inside * np.sum([values[index] * weight for index, weight in corners(mesh, points)], axis=0)

    def between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The mass in each box, whose corners are (n, d)."""
        table, sides = self._shares, []
        for number, axis in enumerate(self.mesh):
            table = np.insert(table.cumsum(axis=number), 0, 0, axis=number)
            ends = [np.interp(end[:, number], axis.edges, np.arange(len(axis.edges))) for end in (low, high)]
            cells = [np.minimum(end.astype(int), len(axis.edges) - 2) for end in ends]
            parts = zip((-1, 1), cells, np.subtract(ends, cells), strict=True)
            sides.append([(cell + i, sign * (part if i else 1 - part)) for sign, cell, part in parts for i in (0, 1)])
        terms = (zip(*corner, strict=True) for corner in product(*sides))
        return np.sum([table[index] * np.prod(weights, axis=0) for index, weights in terms], axis=0)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        cells = np.unravel_index(rng.choice(self._shares.size, count, p=self._shares.ravel()), self._shares.shape)
        pairs = zip(self.mesh, cells, strict=True)
        points = np.stack([rng.uniform(axis.edges[cell], axis.edges[cell + 1]) for axis, cell in pairs], axis=1)
        if not self.kinds:
            return points
        places, matrices = np.ravel_multi_index(cells, self._shares.shape), [axis.interpolation() for axis in self.mesh]
        totals, chosen = np.zeros(count), np.zeros(count, int)
        for kind, layer in enumerate(self.layers):  # each in turn may displace those before it
            totals += (own := along_each(matrices, layer).ravel()[places].clip(0))
            chosen[rng.random(count) * totals < own] = kind
        return np.hstack([points, self.kinds.rows[chosen]])

    def cloud(self) -> tuple[np.ndarray, np.ndarray]:
        if len(self.mesh) == 2:
            return subnodes(self.mesh), self._shares.ravel()
        # One axis can afford finer points, which place the edge of a region more exactly.
        edges = self.mesh[0].edges
        points = np.interp((np.arange(8 * len(self._shares)) + 0.5) / 8, np.arange(len(edges)), edges)
        return points[:, None], np.repeat(self._shares / 8, 8)


def subnodes(mesh: Mesh) -> np.ndarray:
    return tensor_points([axis.subcentres for axis in mesh])
