"""Snapshots counted in overlapping cubic B-splines, in one or two dimensions.

Sums against smooth bins are accurate even where the mesh does not resolve the density, and data and model are blurred
alike, so an estimate from them is unbiased.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._forward.edges import no_edges
from .._forward.mesh import SUBCELLS, Axis, Mesh, along_each, spread_over, subcell_counts
from .._model.measurement.limits import Limits
from .._model.scaling import Scaling
from .._runtime import in_threads

_PSEUDOCOUNT = 0.05
_LUMPED_ROWS = 10  # next to an edge, where a row's exact distance is mostly rounding
SMEAR = 5  # cells: the kernel of `spread_over` has fallen to a part in 10,000 this far from its centre
_MOST_SMEARED = 1.0  # the error that this kernel may make in a bin's count, in standard deviations of that count


@dataclass(frozen=True)
class Bins:
    """The counts of all snapshots, and the way from a model's masses to the same bins."""

    mesh: Mesh
    spacing: float  # of the splines, in cells of the mesh
    ranges: list[np.ndarray]  # on each axis, the cell numbers between which there are bins
    breaks: Sequence[np.ndarray]  # on each axis, those of any `unresolved_breaks`; the bins around each are merged
    fine: list[np.ndarray]  # each snapshot's histogram over the subcells
    rows: np.ndarray  # (snapshots, bins)
    totals: np.ndarray  # (snapshots, 1)
    phantom: float = _PSEUDOCOUNT  # added to each bin of both data and model, so that a stray row has a bounded pull
    limits: tuple[Limits, Scaling] | None = None  # of the instrument, with the units of the mesh

    @staticmethod
    def of(
        mesh: Mesh,
        clouds: tuple[np.ndarray, ...],
        spacing: float | None = None,
        edges: np.ndarray | None = None,
        weights: tuple[np.ndarray, ...] | None = None,
        limits: tuple[Limits, Scaling] | None = None,
        breaks: Sequence[np.ndarray] = (),
    ) -> "Bins":
        """Count the clouds' rows. Those nearest to any `edges` (2, d) share their bins."""
        spacing = spacing or (1.0 if len(mesh) == 1 else 1.5)
        edges = no_edges(len(mesh)) if edges is None else edges
        ranges = [_range(axis, [cloud[:, i] for cloud in clouds], edges[:, i]) for i, axis in enumerate(mesh)]
        breaks = breaks or [np.zeros(0)] * len(mesh)

        def histogram(snapshot: int) -> np.ndarray:
            cloud, counts = clouds[snapshot], weights[snapshot] if weights else 1.0
            if _is_sharp(mesh, limits):
                return _whole_counts(mesh, cloud, counts, limits)
            return subcell_counts(mesh, cloud, counts)

        fine = in_threads(histogram, range(len(clouds)))
        splines = [_splines(*of_axis, spacing) for of_axis in zip(mesh, ranges, breaks, strict=True)]
        rows = np.array([along_each(splines, counts).ravel() for counts in fine])
        totals = np.array([*map(np.sum, weights)] if weights else [*map(len, clouds)], float)[:, None]
        return Bins(mesh, spacing, ranges, breaks, fine, rows, totals, limits=limits)

    @property
    def splines(self) -> list[np.ndarray]:
        """For each axis, the share of each subcell that falls in each bin."""
        return [_splines(*of_axis, self.spacing) for of_axis in zip(self.mesh, self.ranges, self.breaks, strict=True)]

    def sound_cuts(self, axis: int) -> np.ndarray:
        """Return the numbers of subcells after which an axis may be cut, to hold the model's counts against the rows'.

        Close to a break the model has the right total, but not in the right place.
        """
        cuts = np.arange(len(self.mesh[axis].edges))
        distances = np.abs(cuts / SUBCELLS - 0.5 - self.breaks[axis][:, None])
        return cuts[(distances > SMEAR).all(axis=0) | (cuts == cuts[-1])]

    def recorded(self, mesh: Mesh) -> list[np.ndarray]:
        """For each axis, the share of each node of `mesh` that is recorded in each subcell. A window loses some."""
        matrices = []
        for number, (binned, axis) in enumerate(zip(self.mesh, mesh, strict=True)):
            cuts = np.concatenate([[-np.inf], binned.cuts, [np.inf]])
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
        axes = zip(self.mesh, mesh, self.ranges, self.breaks, strict=True)
        return [_windows(old.cell_number(new.nodes), ends, breaks, self.spacing) for old, new, ends, breaks in axes]

    def rings(self, shares: np.ndarray) -> np.ndarray:
        """Tell to which bins a solver's overshoot gives less than nothing."""
        return self.totals * shares < -self.phantom / 2

    def loss(self, shares: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return half the Poisson deviance, Σ μ - n + n log(n / μ), with its slope and curvature in each share.

        Below half a pseudocount, which only a negative share reaches, it goes on as a parabola.
        """
        counts, totals = self.rows + self.phantom, self.totals
        expected = totals * shares + self.phantom
        safe = np.maximum(expected, self.phantom / 2)
        short, slope = expected - safe, 1 - counts / safe
        value = safe - counts + counts * np.log(counts / safe) + slope * short + counts / safe**2 * short**2 / 2
        # Fisher's curvature, unless the bin holds far more rows than it should.
        curvature = np.maximum(safe, np.where(short < 0, counts, counts - 2 * np.sqrt(counts))) / safe**2
        return float(value.sum()), totals * (slope + counts / safe**2 * short), totals**2 * curvature


def unresolved_breaks(axis: Axis, values: np.ndarray, most: int) -> list[float]:
    """Return the cell numbers of at most so many places where these values pile up, or stop, too sharply for the axis.

    A step of the measurement puts the model's masses on its mesh through a kernel about one cell wide. That smears the
    pile or the jump at a wall, wherever the step has moved it, and no value of the parameters could then match the
    rows there. So the values are put through the same kernel, to see where that changes a bin by more than its noise.
    """
    counts, ends = subcell_counts((axis,), values[:, None]), np.array([0, axis.size - 1])
    smeared = spread_over(axis, axis.subcentres, 0.0, np.zeros(len(counts))) @ counts
    exact = _windows(axis.subnodes, ends, np.zeros(0), 1.0) @ counts
    errors = np.abs(_windows(np.arange(axis.size), ends, np.zeros(0), 1.0) @ smeared - exact)
    errors[errors < _MOST_SMEARED * np.sqrt(exact + 1)] = 0
    centres, breaks = np.arange(len(errors)) - 1.0, []
    while errors.any() and len(breaks) < most:
        breaks.append(centres[errors.argmax()])
        errors[np.abs(centres - breaks[-1]) <= SMEAR] = 0
    return breaks


def _is_sharp(mesh: Mesh, limits: tuple[Limits, Scaling] | None) -> bool:
    """Tell whether the recorded distribution has steps or piles, which a sum over the nodes would misplace."""
    return limits is not None or any(end for axis in mesh for end in axis.ends)


def _whole_counts(
    mesh: Mesh, cloud: np.ndarray, weights: np.ndarray | float, limits: tuple[Limits, Scaling] | None
) -> np.ndarray:
    """Return a fine histogram in which all rows of one value share a subcell, so that no cut divides them."""
    values, cuts, shape = cloud, [axis.cuts for axis in mesh], [len(axis.edges) - 1 for axis in mesh]
    if limits:
        instrument, scaling = limits
        values = instrument.values(scaling.to_x(cloud))
        cuts = [centre + scale * cut for centre, scale, cut in zip(scaling.centre, scaling.scale, cuts, strict=True)]
    cells = np.ravel_multi_index([np.searchsorted(*pair, "right") for pair in zip(cuts, values.T, strict=True)], shape)
    return np.bincount(cells, np.broadcast_to(weights, len(values)), int(np.prod(shape))).reshape(shape)


def _splines(axis: Axis, ends: np.ndarray, breaks: np.ndarray, spacing: float) -> np.ndarray:
    """Return each bin's share of each subcell. What is stuck at a wall has a bin of its own."""
    piles = np.array([0, axis.size - 1])[np.array(axis.ends) == "absorb"]
    is_stuck = np.round(axis.subnodes) == piles[:, None]
    return np.vstack([_windows(axis.subnodes, ends, breaks, spacing) * ~is_stuck.any(axis=0), is_stuck])


def _windows(numbers: np.ndarray, ends: np.ndarray, breaks: np.ndarray, spacing: float) -> np.ndarray:
    """Return the B-splines (bins, points) at these cell numbers. Those around a break are summed, to a flat top."""
    centres = ends[0] + spacing * np.arange(-1, (ends[1] - ends[0]) / spacing + 2)[:, None]
    distance = np.abs(numbers.clip(*ends) - centres) / spacing
    outer, inner = (2 - distance).clip(0), (1 - distance).clip(0)
    splines = (outer * outer * outer - 4 * inner * inner * inner) / 6  # a power takes twenty times as long
    if not breaks.size:
        return splines
    is_near = (np.abs(centres - breaks) <= SMEAR + spacing).any(axis=1)
    joins_the_last = is_near & np.append(False, is_near[:-1])
    return np.add.reduceat(splines, np.flatnonzero(~joins_the_last))


def _range(axis: Axis, snapshots: list[np.ndarray], edges: np.ndarray) -> np.ndarray:
    """Return the cell numbers between which there are bins. What lies beyond counts at the end."""
    ends = np.array([axis.free.start, axis.free.stop - 1], float)
    for side in np.flatnonzero(np.isfinite(edges)):
        inward = 1 - 2 * side
        depth = min(_lumped_depth(inward * (values - edges[side])) for values in snapshots)
        if abs(axis.edges[-side] - edges[side]) < min(depth, 1e-4):  # the mesh reaches this edge
            ends[side] = axis.cell_number(edges[side] + inward * depth)
    return ends.clip(0, axis.size - 1)


def _lumped_depth(distances: np.ndarray) -> float:
    """Return the distance from an edge that holds the nearest few rows, and several times those on it or beyond."""
    count = min(_LUMPED_ROWS + 4 * int(np.sum(distances <= 1e-12)), len(distances) // 2)
    return float(np.partition(distances, count)[count])
