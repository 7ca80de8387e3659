"""Distances between a law and rows of data."""

import numpy as np

from .._forward.law import Density

Cloud = tuple[np.ndarray, np.ndarray]  # points and weights


def ks_by_axis(cloud: Cloud, rows: np.ndarray) -> np.ndarray:
    """The Kolmogorov–Smirnov distance of each coordinate."""
    points, weights = cloud
    distances = []
    for model, data in zip(points.T, rows.T, strict=True):
        values, index = np.unique(model, return_inverse=True)
        masses = np.bincount(index, weights) / weights.sum()
        ordered = np.sort(data)
        below, within = (np.searchsorted(ordered, values, side) / len(data) for side in ("left", "right"))
        # Each point stands for mass on both of its sides.
        distances.append(np.abs(np.cumsum(masses) - masses / 2 - (below + within) / 2).max())
    return np.array(distances)


def ks_distance(density: Density, rows: np.ndarray) -> float:
    """The largest Kolmogorov–Smirnov distance over the coordinates."""
    return float(ks_by_axis(density.cloud(), rows).max())
