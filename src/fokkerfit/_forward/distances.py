"""Distances between weighted clouds of points."""

import numpy as np

WeightedPoints = tuple[np.ndarray, np.ndarray]  # points and weights


def _distribution(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point stands for mass on both of its sides."""
    distinct, index = np.unique(values, return_inverse=True)
    masses = np.bincount(index, weights) / weights.sum()
    return distinct, np.cumsum(masses) - masses / 2


def ks_between(first: WeightedPoints, second: WeightedPoints) -> np.ndarray:
    """The Kolmogorov–Smirnov distance of each coordinate."""
    distances = []
    for own, other in zip(first[0].T, second[0].T, strict=True):
        places, levels = _distribution(other, second[1])
        distances.append(np.abs(np.interp(places, *_distribution(own, first[1]), 0, 1) - levels).max())
    return np.array(distances)


def ks_by_axis(cloud: WeightedPoints, rows: np.ndarray) -> np.ndarray:
    """The same, against rows of data."""
    distances = []
    for own, data in zip(cloud[0].T, rows.T, strict=True):
        modelled = np.interp(np.sort(data), *_distribution(own, cloud[1]), 0, 1)
        distances.append(np.abs(modelled - (np.arange(len(data)) + 0.5) / len(data)).max() + 0.5 / len(data))
    return np.array(distances)
