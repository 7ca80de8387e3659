"""Stretched grids: fine where the population is, and growing geometrically out into the tails.

An axis is a smooth map from the cell number η to position. Node i sits at η = i and holds the mass p(x) dx/dη.
A wall lies on the outer face of a cell. An absorbing one has a further cell of next to no width, for what is stuck.
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import product
from math import prod

import numpy as np
from scipy import sparse

from .._model.population.walls import ON_A_WALL, Ends
from .._model.records import record, saved, static

SUBCELLS = 8
_LEAST_WIDTH = 0.9  # of a kernel, in cells: the nodes then sum it to a part in 100,000
_OVERLAP = 8  # cells, beyond the reach of any stencil


@saved("mesh-axis", "edges ends")
@record
class Axis:
    """One axis of a mesh. Each cell is cut into `SUBCELLS`, on which densities are drawn and rows are counted."""

    edges: np.ndarray  # of the subcells, from η = -1/2 on
    ends: Ends = static(default=("", ""))

    @property
    def size(self) -> int:
        return len(self.edges) // SUBCELLS

    @property
    def nodes(self) -> np.ndarray:
        return self.edges[SUBCELLS // 2 :: SUBCELLS]

    @cached_property
    def widths(self) -> np.ndarray:
        """The cells' widths, dx/dη at the nodes."""
        return SUBCELLS * np.gradient(self.edges)[SUBCELLS // 2 :: SUBCELLS]

    @property
    def face_widths(self) -> np.ndarray:
        """The value of dx/dη at each face between two cells."""
        return SUBCELLS * np.gradient(self.edges)[SUBCELLS:-1:SUBCELLS]

    @property
    def subnodes(self) -> np.ndarray:
        """The cell numbers η of the subcells' centres."""
        return (np.arange(len(self.edges) - 1) + 0.5) / SUBCELLS - 0.5

    @property
    def subcentres(self) -> np.ndarray:
        """The positions of the subcells' centres."""
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def is_periodic(self) -> bool:
        """Whether the axis closes on itself. Its cells are then even."""
        return "periodic" in self.ends

    @property
    def free(self) -> slice:
        """The cells in which particles move."""
        below, above = (int(end == "absorb") for end in self.ends)
        return slice(below, self.size - above)

    @property
    def interior(self) -> "Axis":
        """The axis of the `free` cells alone."""
        return Axis(self.edges[self.free.start * SUBCELLS : self.free.stop * SUBCELLS + 1])

    @property
    def cuts(self) -> np.ndarray:
        """The positions between the subcells, but with all that is stuck at a wall in one of them."""
        low, high = self.interior.edges[[0, -1]]
        return np.where(self.edges < low, -np.inf, np.where(self.edges > high, np.inf, self.edges))[1:-1]

    def ending_in(self, ends: Ends) -> "Axis":
        """Return the axis with these walls at its two ends."""
        edges, across = self.edges, np.linspace(-ON_A_WALL, ON_A_WALL, SUBCELLS + 1) / 2
        if ends[0] == "absorb":
            edges = np.append(edges[0] + across, edges[1:])
        if ends[1] == "absorb":
            edges = np.append(edges[:-1], edges[-1] + across)
        return Axis(edges, ends)

    def unrolled(self) -> tuple["Axis", np.ndarray]:
        """Return a periodic axis continued for some cells on both sides, and the matrix that copies values onto it."""
        cells = np.arange(-_OVERLAP, self.size + _OVERLAP)
        numbers = np.arange(len(cells) * SUBCELLS + 1) - _OVERLAP * SUBCELLS
        longer = Axis(self.edges[0] + numbers * np.ptp(self.edges) / (self.size * SUBCELLS))
        return longer, np.eye(self.size)[cells % self.size]

    def cell_number(self, x: np.ndarray) -> np.ndarray:
        """Return η at these positions."""
        return np.interp(x, self.edges, np.arange(len(self.edges)) / SUBCELLS - 0.5)

    def refined(self, factor: float) -> "Axis":
        """Return the same map with about `factor` times the cells."""
        inner = self.interior
        at = np.linspace(0, len(inner.edges) - 1, round(inner.size * factor) * SUBCELLS + 1)
        index, weights = _stencils(at, len(inner.edges), 4, 0)
        edges = (inner.edges[index] * weights).sum(axis=1)
        edges[[0, -1]] = np.where(np.array(self.ends) == "absorb", self.nodes[[0, -1]], edges[[0, -1]])
        return Axis(edges).ending_in(self.ends)

    def interpolation(self) -> np.ndarray:
        """Return the matrix from values at the nodes to values at the subnodes."""
        return self._interpolation

    @cached_property
    def _interpolation(self) -> np.ndarray:
        return self.values_at(self.subnodes)

    def values_at(self, numbers: np.ndarray) -> np.ndarray:
        """Return the matrix from values at the nodes to values at any η. Nothing leaks to or from a wall's pile."""
        if self.is_periodic:
            longer, copies = self.unrolled()
            return stencil_matrix(numbers + _OVERLAP, longer.size, 6) @ copies
        if not any(self.ends):
            return stencil_matrix(numbers.clip(0, self.size - 1), self.size, 6)
        free, matrix = self.free, np.zeros((len(numbers), self.size))
        inner, size = numbers - free.start, free.stop - free.start
        matrix[:, free] = stencil_matrix(inner.clip(0, size - 1), size, 6)
        for end, depth in zip(self.ends, (inner, size - 1 - inner), strict=True):
            rows = np.flatnonzero((depth < 1) & bool(end))  # at a wall the density has not died out
            index, weights = _stencils(inner[rows].clip(-0.5, size - 0.5), size, 4, 0)
            matrix[rows[:, None], free.start + index] = weights
        for cell in {0, self.size - 1} - set(range(free.start, free.stop)):
            matrix[np.abs(numbers - cell) <= 0.5] = np.arange(self.size) == cell
        return matrix

    def shares_between(self, places: np.ndarray) -> np.ndarray:
        """Return the matrix from masses at the nodes to the mass between each two of some increasing places."""
        shares, count = sparse.csr_array(self.interpolation()), len(self.edges) - 1
        position = np.interp(places, self.edges, np.arange(count + 1))
        cell = np.minimum(position.astype(int), count - 1)
        part, left, right = position - cell, np.maximum(cell - 1, 0), np.minimum(cell + 1, count - 1)
        stuck = np.array([self.free.start > 0, self.free.stop < self.size]) * (SUBCELLS + 1)
        # Within a subcell the density has a slope, but none towards what is stuck.
        tilt = part * (part - 1) / (2 * (right - left)) * ((cell >= stuck[0]) & (cell < count - stuck[1]))
        inside = (shares[cell] * part[:, None] + (shares[right] - shares[left]) * tilt[:, None]).tocsr()
        passed = np.arange(cell[0], cell[-1])
        gaps = np.searchsorted(cell, passed, "right") - 1
        whole = sparse.csr_array((np.ones(len(passed)), (gaps, passed)), (len(places) - 1, count)) @ shares
        return (whole + inside[1:] - inside[:-1]).toarray() / (SUBCELLS if any(self.ends) else shares.sum(axis=0))


Mesh = tuple[Axis, ...]


def _stencils(at: np.ndarray, size: int, points: int, derivative: int) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each place, the nearest `points` nodes and their Lagrange weights for a value or a derivative."""
    first = np.clip(np.floor(at - points / 2 + 1).astype(int), 0, size - points)
    powers = np.arange(points)
    offset = (at - first)[:, None]
    monomials = powers * offset ** np.maximum(powers - 1, 0) if derivative else offset**powers
    return first[:, None] + powers, monomials @ np.linalg.inv(np.vander(powers, increasing=True))


def stencil_matrix(at: np.ndarray, size: int, points: int, derivative: int = 0) -> np.ndarray:
    """Return the matrix of Lagrange interpolation, or its derivative, from nodes 0 to size - 1.

    A stencil has so many `points`, but fewer near the ends, so that it stays centred.
    """
    matrix = np.zeros((len(at), size))
    room = 2 * np.floor(np.minimum(at, size - 1 - at) + 1) - points % 2
    for used in range(2, points + 1):
        rows = np.flatnonzero(room.clip(2, points) == used)
        index, weights = _stencils(at[rows], size, used, derivative)
        matrix[rows[:, None], index] = weights
    return matrix


def along_back(matrix: np.ndarray, array: np.ndarray, later: int) -> np.ndarray:
    """Apply a matrix along the axis that has so many `later` ones."""
    lead, rest = array.shape[: array.ndim - later - 1], array.shape[array.ndim - later :]
    if prod(rest) == 1:  # one product of matrices, in place of many with a vector
        return (array.reshape(-1, matrix.shape[1]) @ matrix.T).reshape(*lead, len(matrix), *rest)
    return (matrix @ array.reshape(*lead, matrix.shape[1], prod(rest))).reshape(*lead, len(matrix), *rest)


def along_each(matrices: Sequence[np.ndarray], array: np.ndarray) -> np.ndarray:
    """Apply one matrix along each of the array's leading axes."""
    for axis, matrix in enumerate(matrices):
        array = along_back(matrix.astype(array.dtype, copy=False), array, array.ndim - 1 - axis)
    return array


def tensor_points(coordinates: Sequence[np.ndarray]) -> np.ndarray:
    """Return every combination of the coordinates as a row."""
    return np.stack(np.meshgrid(*coordinates, indexing="ij"), axis=-1).reshape(-1, len(coordinates))


def node_points(mesh: Mesh) -> np.ndarray:
    """Return all nodes of a mesh as rows, in the order of its flattened masses."""
    return tensor_points([axis.nodes for axis in mesh])


def cell_volumes(mesh: Mesh) -> np.ndarray:
    """Return the factors from densities at the nodes to masses."""
    return outer([axis.widths for axis in mesh])


def outer(vectors: Sequence[np.ndarray]) -> np.ndarray:
    return reduce(np.multiply.outer, vectors)


def _corners(grid: Sequence[np.ndarray], points: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the flat index and the weight of each corner of each point's cell, for linear interpolation on a grid."""
    corners = []
    for places, values in zip(grid, points.T, strict=True):
        position = np.interp(values, places, np.arange(len(places)))
        left = np.minimum(position.astype(int), len(places) - 2)
        beyond = position - left
        sides = [(left, 1 - beyond), (left + 1, beyond)]
        corners = [(i * len(places) + j, u * v) for (i, u), (j, v) in product(corners, sides)] or sides
    return corners


def interpolated(grid: Sequence[np.ndarray], table: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Interpolate a table linearly between the places that `grid` gives on each axis. Beyond them it is constant."""
    return np.sum([table.ravel()[index] * weight for index, weight in _corners(grid, points)], axis=0)


def subcell_counts(mesh: Mesh, points: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Return a fine histogram, in which a point is shared by its nearest subcells. Any beyond count in the last."""
    grid = [axis.subcentres for axis in mesh]
    shape = [*map(len, grid)]
    parts = [np.bincount(index, share * weights, prod(shape)) for index, share in _corners(grid, points)]
    return np.sum(parts, axis=0).reshape(shape)


def deposit(mesh: Mesh, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return masses at the nodes with the same low moments as the weighted points."""
    return along_each([axis.interpolation().T for axis in mesh], subcell_counts(mesh, points, weights))


def spread_over(target: Axis, means: np.ndarray, variances: np.ndarray | float, spacing: np.ndarray) -> np.ndarray:
    """Return the matrix (nodes, normals) that puts normal distributions on an axis, `spacing` apart.

    One that is narrower than the cells is widened by a share w of its new variance, and Hermite terms take that off:

        φ(u) (1 - w He₂(u) / 2 + w² He₄(u) / 8).
    """
    nodes, widths = target.nodes, target.widths
    means, period = np.nan_to_num(means), np.ptp(target.edges)
    means = target.edges[0] + (means - target.edges[0]) % period if target.is_periodic else means.clip(*nodes[[0, -1]])
    variances = np.nan_to_num(variances).clip(0, (nodes[-1] - nodes[0]) ** 2)
    # The larger of the two spacings, without a kink, which would leave a ripple.
    cell = (np.interp(means, nodes, widths) ** 6 + np.nan_to_num(spacing).clip(0, np.ptp(nodes)) ** 6) ** (1 / 6)
    total = np.hypot(variances, (_LEAST_WIDTH * cell) ** 2)
    added, kernel = 1 - variances / total, 0
    for image in (-period, 0, period) if target.is_periodic else (0,):
        squares = np.minimum((nodes[:, None] + image - means) ** 2 / total, 200)
        hermite = 1 - added / 2 * (squares - 1) + added**2 / 8 * ((squares - 6) * squares + 3)
        kernel = kernel + np.exp(-squares / 2) * widths[:, None] * hermite
    return kernel / np.sum(kernel, axis=0)
