"""The paper's data loss, -Σ log p(rows) + n ∫ p, summed over the snapshots, with its Fisher matrix."""

from typing import NamedTuple

import numpy as np

from ..._forward.learned import even_levels
from ..._forward.mesh import along_each, cell_volumes, node_points
from ..._model.clouds import thinned
from ..._runtime import in_threads, on_cores, padded_chunks
from ..bins import Bins
from .law import NetworkLaw, evaluate, jacobian_at, with_time
from .network import Architecture, weighted_gradient
from .sampling import weighted_subset


class StandardSnapshot(NamedTuple):
    tau: float
    xi: np.ndarray
    count: float  # how many rows these count for


class _Binned:
    """One snapshot in smooth bins, at a cost that is the same for any number of rows.

    Rows and integral see the network at the same nodes. Were the rows to see more, it would grow spikes between them.
    """

    def __init__(self, law: NetworkLaw, snapshot: StandardSnapshot) -> None:
        mesh = law.lattice if len(law.lattice) == 2 else (law.lattice[0].refined(2),)
        inside = snapshot.xi[law.holds(snapshot.xi)]
        self.bins, self.weight = Bins.of(mesh, (inside,), spacing=1.0), snapshot.count / len(snapshot.xi)
        self.windows, self.shape = self.bins.windows(mesh), tuple(axis.size for axis in mesh)
        self.points = with_time(node_points(mesh), snapshot.tau)
        self.volumes = snapshot.count * cell_volumes(mesh).ravel()

    def loss(self, logarithms: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the loss, and its slope in the log density at each point."""
        shares = self.volumes * np.exp(logarithms) / (self.weight * self.bins.totals[0])
        binned = along_each(self.windows, shares.reshape(self.shape))
        value, slope, _ = self.bins.loss(binned.reshape(1, -1))
        spread_back = along_each([window.T for window in self.windows], slope.reshape(binned.shape))
        return self.weight * value, self.weight * shares * spread_back.ravel()


class _Sampled:
    """One snapshot above two dimensions: at most `most_rows` of its rows, and importance sampling for the integral."""

    def __init__(
        self, law: NetworkLaw, snapshot: StandardSnapshot, most_rows: int, rng: np.random.Generator, fineness: int
    ) -> None:
        inside = snapshot.xi[law.holds(snapshot.xi)]
        rows = thinned(inside, most_rows)
        levels = even_levels(
            fineness * int(np.clip(1 << (len(rows) // 3).bit_length(), 4096, 32_768)), rows.shape[1], rng
        )
        places, proposed = law.proposal(snapshot.tau).draw(levels, 1.2)
        volumes = snapshot.count * np.exp(-proposed) / len(places) * law.holds(places)
        share = snapshot.count * len(inside) / len(snapshot.xi) / len(rows)
        self.points = with_time(np.vstack([places.clip(*law.box), rows]), snapshot.tau)
        self.volumes = np.pad(volumes, (0, len(rows)))
        self.counts = np.pad(np.full(len(rows), share), (len(places), 0))

    def loss(self, logarithms: np.ndarray) -> tuple[float, np.ndarray]:
        masses = self.volumes * np.exp(logarithms)
        return float(masses.sum() - self.counts @ logarithms), masses - self.counts


def summed_gradient(
    architecture: Architecture, weights: np.ndarray, points: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    """Return the gradient in the weights of the sum of `factors` times the log density."""
    felt, narrow = np.abs(factors) > 1e-9, weights.astype(np.float32)

    def part(piece: tuple[slice, list[np.ndarray]]) -> np.ndarray:
        rows, (chunk, of_chunk) = piece
        of_chunk[rows.stop - rows.start :] = 0
        return np.asarray(weighted_gradient(architecture, narrow, chunk, of_chunk))

    pieces = padded_chunks(1024, points[felt].astype(np.float32), factors[felt].astype(np.float32))
    return np.sum([0 * weights, *on_cores(part, pieces)], axis=0)


class ParticleLoss:
    """The loss of all snapshots. Rows beyond the box are censored: only the rows and the mass within it count."""

    def __init__(
        self,
        law: NetworkLaw,
        snapshots: list[StandardSnapshot],
        most_rows: int,
        rng: np.random.Generator,
        fineness: int = 1,
    ) -> None:
        """`fineness` multiplies the points of the integral, and of its curvature."""
        self.architecture, self.most_rows, self._fineness = law.architecture, most_rows, fineness
        if len(law.lattice) <= 2:
            self.parts = in_threads(lambda snapshot: _Binned(law, snapshot), snapshots)
        else:
            self.parts = [_Sampled(law, snapshot, most_rows, rng, fineness) for snapshot in snapshots]
        self.points = np.concatenate([part.points for part in self.parts])
        self.volumes = np.concatenate([part.volumes for part in self.parts])
        self._ends = np.cumsum([len(part.points) for part in self.parts])[:-1]
        self._ranks = rng.random(len(self.volumes))

    def log_density(self, weights: np.ndarray) -> np.ndarray:
        """Evaluate the network at this loss's points. The other methods take the result, so that is done once."""
        return evaluate(self.architecture, weights, self.points).clip(max=50)

    def _losses(self, log_density: np.ndarray) -> list[tuple[float, np.ndarray]]:
        return [part.loss(piece) for part, piece in zip(self.parts, np.split(log_density, self._ends), strict=True)]

    def value(self, log_density: np.ndarray) -> float:
        return sum(value for value, _ in self._losses(log_density))

    def gradient(self, weights: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        factors = np.concatenate([slope for _, slope in self._losses(log_density)])
        return summed_gradient(self.architecture, weights, self.points, factors)

    def fisher_root(self, weights: np.ndarray, log_density: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return some nodes, a factor on each, and the scaled Jacobian of u = log p, a root of ∫ p ∇u ∇uᵀ."""
        masses = self.volumes * np.exp(log_density)
        count = 2048 if self.architecture.dimension > 1 else 512 if len(masses) > 600 else 256
        index, shares = weighted_subset(masses, self._fineness * count, self._ranks)
        jacobian = jacobian_at(self.architecture, weights, self.points[index])
        scale = np.sqrt(shares, dtype=np.float32)
        jacobian *= scale[:, None]
        return index, scale, jacobian
