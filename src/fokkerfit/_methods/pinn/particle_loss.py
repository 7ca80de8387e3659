"""The paper's data loss, -Σ log p(rows) + n ∫ p, summed over the snapshots, with its Fisher matrix."""

import numpy as np

from ..._forward.mesh import outer, peak_width, tensor_points
from ..._model.frame import thinned
from ..._runtime import map_rows, padded_chunks
from .chart import even_levels
from .law import NetworkLaw, chunk_size, evaluate, with_time
from .network import log_density_jacobian, weighted_gradient
from .sampling import weighted_subset

Snapshot = tuple[float, np.ndarray, float]  # τ, standardised rows, and how many rows they count for


class ParticleLoss:
    """`most_rows` thins the snapshots above two dimensions; below, they are binned and cost the same at any size."""

    def __init__(self, law: NetworkLaw, snapshots: list[Snapshot], most_rows: int, rng: np.random.Generator) -> None:
        self.architecture, dimension = law.architecture, law.architecture.dimension
        low, high = np.array([axis.edges[[0, -1]] for axis in law.lattice]).T
        rows, counts, nodes, volumes = [], [], [], []
        for tau, xi, total in snapshots:
            # Rows beyond the box are censored: the loss is that of the rows within, with the mass within.
            inside = xi[((xi > low) & (xi < high)).all(axis=1)]
            if dimension <= 2:
                points, shares = _binned(inside)
                places, sizes = (
                    tensor_points([axis.nodes for axis in law.lattice]),
                    outer([a.widths for a in law.lattice]).ravel(),
                )
            else:
                points = thinned(inside, most_rows)
                shares = np.full(len(points), 1 / len(points))
                levels = even_levels(int(np.clip(1 << (len(points) // 3).bit_length(), 4096, 32_768)), dimension, rng)
                places, proposed = law.proposal(tau).draw(levels, 1.2)
                sizes = np.exp(-proposed) / len(places) * ((places > low) & (places < high)).all(axis=1)
            rows.append(with_time(points, tau))
            counts.append(shares * total * len(inside) / len(xi))
            nodes.append(with_time(places.clip(low, high), tau))
            volumes.append(sizes * total)
        self.points = np.concatenate(nodes + rows)
        self.volumes, self.counts = np.concatenate(volumes), np.concatenate(counts)
        self._ranks = rng.random(len(self.volumes))
        self._last: tuple[bytes, np.ndarray] | None = None

    def _log_density(self, weights: np.ndarray) -> np.ndarray:
        if self._last is None or self._last[0] != weights.tobytes():
            self._last = weights.tobytes(), evaluate(self.architecture, weights, self.points)
        return self._last[1]

    def _masses(self, weights: np.ndarray) -> np.ndarray:
        return self.volumes * np.exp(self._log_density(weights)[: len(self.volumes)].clip(max=50))

    def value(self, weights: np.ndarray) -> float:
        return float(self._masses(weights).sum() - self.counts @ self._log_density(weights)[len(self.volumes) :])

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        factors, narrow = np.append(self._masses(weights), -self.counts), weights.astype(np.float32)
        factors[np.abs(factors) < 1e-9] = 0
        parts = []
        for rows, (points, own) in padded_chunks(chunk_size(self.architecture.dimension), self.points, factors):
            own = np.where(np.arange(len(own)) < rows.stop - rows.start, own, 0).astype(np.float32)
            parts.append(weighted_gradient(self.architecture, narrow, points, own))
        return np.sum([np.asarray(part) for part in parts], axis=0, dtype=float)

    def fisher_root(self, weights: np.ndarray) -> np.ndarray:
        """Rows whose Gram matrix is ∫ p ∇u ∇uᵀ, from a weighted subset of the nodes."""
        masses, narrow = self._masses(weights), weights.astype(np.float32)
        size = 256 if self.architecture.dimension == 1 else 1024
        index, shares = weighted_subset(masses, size * (1 + (len(masses) > 600) if size == 256 else 2), self._ranks)
        jacobian = map_rows(
            lambda rows: log_density_jacobian(self.architecture, narrow, rows), size, self.points[index]
        )
        jacobian *= np.sqrt(shares, dtype=np.float32)[:, None]
        return jacobian


def _binned(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One point for each fine bin, and its share. The bins grow in the far tails.

    Centroids alone would lose the variance within the bins, which biases the drift by several standard errors. So each
    point stands one deviation off its centroid, to alternate sides.
    """
    step = peak_width(thinned(rows, 20_000)) * (0.06 if rows.shape[1] == 1 else 0.18)
    cells = np.floor(4 * np.arcsinh(rows / 4) / step.clip(2e-3)).astype(int)
    cells -= cells.min(axis=0)
    shape = tuple(cells.max(axis=0) + 1)
    index, labels = np.ravel_multi_index(tuple(cells.T), shape), None
    if np.prod(shape) > 4 * len(rows):
        labels, index = np.unique(index, return_inverse=True)
    counts = np.bincount(index)
    used = np.flatnonzero(counts)
    means, squares = (
        np.column_stack([np.bincount(index, values)[used] for values in (rows**power).T]) / counts[used, None]
        for power in (1, 2)
    )
    sides = 1 - 2 * (np.cumsum(np.unravel_index(used if labels is None else labels, shape), axis=0).T % 2)
    return means + sides * np.sqrt((squares - means**2).clip(0)), counts[used] / len(rows)
