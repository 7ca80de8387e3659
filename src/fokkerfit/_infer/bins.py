"""Snapshots counted in overlapping cubic B-splines, in one or two dimensions.

Sums against smooth bins are accurate even where the mesh does not resolve the density, and data and model are blurred
alike, so an estimate from them is unbiased.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._forward.edges import no_edges
from .._forward.mesh import Axis, Mesh, along_each, subcell_counts
from .._model.measurement.limits import Limits
from .._model.scaling import Scaling
from .._runtime import in_threads

_PHANTOM_ROWS = 0.05
_LUMPED_ROWS = 10  # next to an edge, where a row's exact distance is mostly rounding


@dataclass(frozen=True)
class Bins:
    mesh: Mesh
    spacing: float  # in cells of the mesh
    ranges: list[np.ndarray]
    fine: list[np.ndarray]  # each snapshot's histogram over the subcells
    rows: np.ndarray  # (snapshots, bins)
    totals: np.ndarray  # (snapshots, 1)
    phantom: float = _PHANTOM_ROWS  # added to each bin of both data and model, so that a stray row has a bounded pull
    limits: tuple[Limits, Scaling] | None = None  # of the instrument, with the units of the mesh

    @staticmethod
    def of(
        mesh: Mesh,
        clouds: tuple[np.ndarray, ...],
        spacing: float | None = None,
        edges: np.ndarray | None = None,
        weights: tuple[np.ndarray, ...] | None = None,
        limits: tuple[Limits, Scaling] | None = None,
    ) -> "Bins":
        """The rows nearest to any `edges` (2, d) share their bins."""
        spacing, edges = spacing or (1.0 if len(mesh) == 1 else 1.5), no_edges(len(mesh)) if edges is None else edges
        ranges = [_range(axis, [cloud[:, i] for cloud in clouds], edges[:, i]) for i, axis in enumerate(mesh)]
        count = partial(_whole_counts, limits=limits) if _is_sharp(mesh, limits) else subcell_counts
        fine = in_threads(lambda pair: count(mesh, *pair), zip(clouds, weights or [1.0] * len(clouds), strict=True))
        windows = [_splines(axis, ends, spacing) for axis, ends in zip(mesh, ranges, strict=True)]
        rows = np.array([along_each(windows, each).ravel() for each in fine])
        totals = np.array([each.sum() for each in weights] if weights else [*map(len, clouds)], float)[:, None]
        return Bins(mesh, spacing, ranges, fine, rows, totals, limits=limits)

    @property
    def splines(self) -> list[np.ndarray]:
        """For each axis, the share of each subcell that falls in each bin."""
        return [_splines(axis, ends, self.spacing) for axis, ends in zip(self.mesh, self.ranges, strict=True)]

    def recorded(self, mesh: Mesh) -> list[np.ndarray]:
        """For each axis, the share of each node of `mesh` that is recorded in each subcell. A window loses some."""
        matrices = []
        for number, (own, axis) in enumerate(zip(self.mesh, mesh, strict=True)):
            cuts = np.concatenate([[-np.inf], own.cuts, [np.inf]])
            if self.limits:
                limits, scaling = self.limits
                centre, scale = scaling.centre[number], scaling.scale[number]
                cuts = (limits.thresholds(number, centre + scale * cuts) - centre) / scale
            matrices.append(axis.shares_between(cuts))
        return matrices

    def windows(self, mesh: Mesh) -> list[np.ndarray]:
        """For each axis, the share of each node of `mesh` that falls in each bin."""
        if _is_sharp(self.mesh, self.limits):
            return [splines @ recorded for splines, recorded in zip(self.splines, self.recorded(mesh), strict=True)]
        axes = zip(self.mesh, mesh, self.ranges, strict=True)
        return [_windows(own.cell_number(axis.nodes), ends, self.spacing) for own, axis, ends in axes]

    def rings(self, shares: np.ndarray) -> np.ndarray:
        """The bins to which a solver's overshoot gives less than nothing."""
        return self.totals * shares < -self.phantom / 2

    def loss(self, shares: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Half the Poisson deviance, with its slope and curvature in each share; a parabola for negative shares."""
        counts, totals = self.rows + self.phantom, self.totals
        expected = totals * shares + self.phantom
        safe = np.maximum(expected, self.phantom / 2)
        short, slope = expected - safe, 1 - counts / safe
        value = safe - counts + counts * np.log(counts / safe) + slope * short + counts / safe**2 * short**2 / 2
        # Fisher's curvature, unless the bin holds far more rows than it should.
        curvature = np.maximum(safe, np.where(short < 0, counts, counts - 2 * np.sqrt(counts))) / safe**2
        return float(value.sum()), totals * (slope + counts / safe**2 * short), totals**2 * curvature


def _is_sharp(mesh: Mesh, limits: tuple[Limits, Scaling] | None) -> bool:
    """Whether the recorded law has steps or piles, which a sum over the nodes would misplace."""
    return limits is not None or any(end for axis in mesh for end in axis.ends)


def _whole_counts(
    mesh: Mesh, cloud: np.ndarray, weights: np.ndarray | float, limits: tuple[Limits, Scaling] | None
) -> np.ndarray:
    """A fine histogram in which all rows of one value share a subcell, so that no cut divides them."""
    values, cuts, shape = cloud, [axis.cuts for axis in mesh], [len(axis.edges) - 1 for axis in mesh]
    if limits:
        own, scaling = limits
        values = own.values(scaling.to_x(cloud))
        cuts = [centre + scale * each for centre, scale, each in zip(scaling.centre, scaling.scale, cuts, strict=True)]
    cells = np.ravel_multi_index([np.searchsorted(*pair, "right") for pair in zip(cuts, values.T, strict=True)], shape)
    return np.bincount(cells, np.broadcast_to(weights, len(values)), int(np.prod(shape))).reshape(shape)


def _splines(axis: Axis, ends: np.ndarray, spacing: float) -> np.ndarray:
    """What is stuck at a wall has a bin of its own."""
    cells = np.round(axis.subnodes)
    stuck = np.array([cells == (0, axis.size - 1)[side] for side in (0, 1) if axis.ends[side] == "absorb"], bool)
    stuck = stuck.reshape(-1, len(cells))
    return np.vstack([_windows(axis.subnodes, ends, spacing) * ~stuck.any(axis=0), stuck])


def _windows(numbers: np.ndarray, ends: np.ndarray, spacing: float) -> np.ndarray:
    centres = np.arange(-1, (ends[1] - ends[0]) / spacing + 2)[:, None]
    distance = np.abs((numbers.clip(*ends) - ends[0]) / spacing - centres)
    return ((2 - distance).clip(0) ** 3 - 4 * (1 - distance).clip(0) ** 3) / 6


def _range(axis: Axis, snapshots: list[np.ndarray], edges: np.ndarray) -> np.ndarray:
    """The cell numbers between which there are bins. What lies beyond counts at the end."""
    ends = np.array([axis.free.start, axis.free.stop - 1], float)
    for side in np.flatnonzero(np.isfinite(edges)):
        inward = 1 - 2 * side
        depth = min(_lumped_depth(inward * (values - edges[side])) for values in snapshots)
        if abs(axis.edges[-side] - edges[side]) < min(depth, 1e-4):  # the mesh reaches this edge
            ends[side] = axis.cell_number(edges[side] + inward * depth)
    return ends.clip(0, axis.size - 1)


def _lumped_depth(distances: np.ndarray) -> float:
    """The distance from an edge that holds the nearest few rows, and several times those that are on it or beyond."""
    count = min(_LUMPED_ROWS + 4 * int(np.sum(distances <= 1e-12)), len(distances) // 2)
    return float(np.partition(distances, count)[count])
