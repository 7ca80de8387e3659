"""Snapshots counted in overlapping cubic B-splines, in one or two dimensions.

Sums against smooth bins are accurate even where the mesh does not resolve the density, and data and model are blurred
alike, so an estimate from them is unbiased.
"""

import numpy as np

from .._forward.mesh import Axis, Mesh, along_each, subcell_counts

_PHANTOM_ROWS = 0.05  # added to each bin of both data and model, so that a stray row has a bounded pull


class Bins:
    def __init__(self, mesh: Mesh, clouds: tuple[np.ndarray, ...], spacing: float | None = None) -> None:
        """`spacing` is in cells of the mesh."""
        self.mesh, self.spacing = mesh, spacing or (1.0 if len(mesh) == 1 else 1.5)
        self.fine = [subcell_counts(mesh, cloud) for cloud in clouds]
        windows = [self._windows(axis, axis.subnodes) for axis in mesh]
        self.counts = np.array([along_each(windows, fine).ravel() for fine in self.fine]) + _PHANTOM_ROWS
        self.totals = np.array([len(cloud) for cloud in clouds], float)[:, None]

    def _windows(self, axis: Axis, numbers: np.ndarray) -> np.ndarray:
        centres = np.arange(-1, (axis.size - 1) / self.spacing + 2)[:, None]
        distance = np.abs(numbers.clip(0, axis.size - 1) / self.spacing - centres)
        return ((2 - distance).clip(0) ** 3 - 4 * (1 - distance).clip(0) ** 3) / 6

    def windows(self, mesh: Mesh) -> list[np.ndarray]:
        """For each axis, the share of each node of `mesh` that falls in each bin."""
        return [self._windows(own, own.cell_number(axis.nodes)) for own, axis in zip(self.mesh, mesh, strict=True)]

    def loss(self, shares: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Half the Poisson deviance, with its slope and curvature in each share; a parabola for negative shares."""
        counts, totals = self.counts[: len(shares)], self.totals[: len(shares)]
        expected = totals * shares + _PHANTOM_ROWS
        safe = np.maximum(expected, _PHANTOM_ROWS / 2)
        short, slope = expected - safe, 1 - counts / safe
        value = safe - counts + counts * np.log(counts / safe) + slope * short + counts / safe**2 * short**2 / 2
        # Fisher's curvature, unless the bin holds far more rows than it should.
        curvature = np.maximum(safe, np.where(short < 0, counts, counts - 2 * np.sqrt(counts))) / safe**2
        return float(value.sum()), totals * (slope + counts / safe**2 * short), totals**2 * curvature
