"""A distribution at one time, as masses on a mesh."""

from collections.abc import Callable
from functools import cached_property
from itertools import product

import numpy as np

from .._model.population.walls import ON_A_WALL
from .layers import Kinds
from .mesh import SUBCELLS, Mesh, along_each, cell_volumes, interpolated, node_points, outer, tensor_points


class GridDensity:
    """Masses at the nodes, interpolated to the subcells, where they are kept non-negative and sum to 1."""

    def __init__(self, mesh: Mesh, layers: np.ndarray, kinds: Kinds | None = None) -> None:
        """`layers` has a first axis for the `kinds`, if there are any."""
        self.mesh, self.layers, self.kinds = mesh, layers, kinds
        self.masses = layers.sum(axis=0) if kinds else layers

    @staticmethod
    def of(mesh: Mesh, height: Callable[[np.ndarray], np.ndarray]) -> "GridDensity":
        """Normalise a function of points on a mesh."""
        volumes = cell_volumes(mesh)
        masses = volumes * height(node_points(mesh)).reshape(volumes.shape)
        return GridDensity(mesh, masses / masses.sum())

    def _on_subcells(self, masses: np.ndarray) -> np.ndarray:
        return along_each([axis.interpolation() for axis in self.mesh], masses).clip(0)

    @cached_property
    def _shares(self) -> np.ndarray:
        shares = self._on_subcells(self.masses)
        return shares / shares.sum()

    def pdf(self, points: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        """Return the marginal density on these axes. What is stuck at a wall has none."""
        chosen = [self.mesh[axis] for axis in axes]
        shares = self._shares.sum(axis=tuple(set(range(len(self.mesh))) - set(axes)))
        shares = shares[tuple(slice(axis.free.start * SUBCELLS, axis.free.stop * SUBCELLS) for axis in chosen)]
        inner = [axis.interior for axis in chosen]
        low, high = np.array([axis.edges[[0, -1]] for axis in inner]).T
        if any(is_periodic := [axis.is_periodic for axis in chosen]):
            is_around = is_periodic & ((points < low) | (points > high))
            points = np.where(is_around, low + (points - low) % (high - low), points)
        is_inside = ((points >= low - ON_A_WALL) & (points <= high + ON_A_WALL)).all(axis=1)
        densities = shares / outer([np.diff(axis.edges) for axis in inner])
        return is_inside * interpolated([axis.subcentres for axis in inner], densities, points)

    def between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the mass in each box, whose corners are (n, d), from the distribution function at its corners."""
        below, edges = np.pad(self._shares, (1, 0)), [axis.edges for axis in self.mesh]
        for axis in range(below.ndim):
            below = below.cumsum(axis=axis)
        corners = product((False, True), repeat=below.ndim)
        terms = [(-1) ** sum(is_low) * interpolated(edges, below, np.where(is_low, low, high)) for is_low in corners]
        return np.sum(terms, axis=0)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw a subcell for each particle, then a place in it, and then its kind."""
        places = rng.choice(self._shares.size, count, p=self._shares.ravel())
        cells = zip(self.mesh, np.unravel_index(places, self._shares.shape), strict=True)
        points = np.column_stack([rng.uniform(axis.edges[cell], axis.edges[cell + 1]) for axis, cell in cells])
        if not self.kinds:
            return points
        totals, chosen = np.zeros(count), np.zeros(count, int)
        for kind, layer in enumerate(self.layers):  # each in turn may displace those before it
            shares = self._on_subcells(layer).ravel()[places]
            totals += shares
            chosen[rng.random(count) * totals < shares] = kind
        return np.hstack([points, self.kinds.rows[chosen]])

    def cloud(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the centres of the subcells, and their shares."""
        if len(self.mesh) == 2:
            return subnodes(self.mesh), self._shares.ravel()
        # One axis can afford finer points, which place the edge of a region more exactly.
        edges = self.mesh[0].edges
        points = np.interp((np.arange(8 * len(self._shares)) + 0.5) / 8, np.arange(len(edges)), edges)
        return points[:, None], np.repeat(self._shares / 8, 8)


def subnodes(mesh: Mesh) -> np.ndarray:
    """Return the centres of all subcells as rows."""
    return tensor_points([axis.subcentres for axis in mesh])
