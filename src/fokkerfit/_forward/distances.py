"""The Kolmogorov–Smirnov distance between distributions and samples."""

import numpy as np

MEAN_KS = 0.87  # times 1 / sqrt(rows), between a distribution and a sample of it

# Rows (n, d), each a step of the distribution function; or points and weights, which stand for a continuous law.
Distribution = np.ndarray | tuple[np.ndarray, np.ndarray]


def ks_distances(first: Distribution, second: Distribution) -> np.ndarray:
    """Return the largest gap between the two distribution functions, for each coordinate."""
    distances = []
    for axis, values in enumerate((second[0] if isinstance(second, tuple) else second).T):
        places, counts = np.unique(values, return_counts=True)
        if isinstance(second, tuple):
            below = _below(second, axis, places)
        else:
            below = (counts.cumsum() - [counts, 0 * counts]) / len(values)
        distances.append(np.abs(_below(first, axis, places) - below).max())
    return np.array(distances)


def _below(distribution: Distribution, axis: int, places: np.ndarray) -> np.ndarray:
    """Return the share just below each place, and just above it. For a continuous distribution they are one row."""
    if not isinstance(distribution, tuple):
        values = np.sort(distribution[:, axis])
        return np.array([np.searchsorted(values, places, side) for side in ("left", "right")]) / len(values)
    distinct, index = np.unique(distribution[0][:, axis], return_inverse=True)
    masses = np.bincount(index, distribution[1]) / distribution[1].sum()
    # Each point stands for mass on both of its sides.
    return np.interp(places, distinct, np.cumsum(masses) - masses / 2, 0, 1)[None]


def largest_gap(first: np.ndarray, second: np.ndarray) -> tuple[float, float, float]:
    """Return the value at which two samples' distribution functions are furthest apart, and each function there."""
    first, second = np.sort(first), np.sort(second)
    places = np.concatenate([first, second])
    # Rounded values must count as equal, though scaling has left them a few bits apart.
    reach = places + 1e-9 * np.ptp(places)
    shares = [np.searchsorted(values, reach) / len(values) for values in (first, second)]
    worst = np.argmax(np.abs(shares[0] - shares[1]))
    return float(places[worst]), float(shares[0][worst]), float(shares[1][worst])
