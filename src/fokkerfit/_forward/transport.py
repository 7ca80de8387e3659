"""Optimal transport between two clouds of rows."""

from typing import Any

import numpy as np

from .._model.clouds import thinned

MATCHED_ROWS = 1000  # the assignment's time grows as their cube
_LEVELS = 200_000


def partners(first: np.ndarray, second: np.ndarray, cost: Any = "sqeuclidean") -> np.ndarray:
    """Return, for each row of the first cloud, the index of its partner among as many rows of the second."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    if cost == "sqeuclidean":  # a shift leaves the plan as it is, and slows the search
        first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    return linear_sum_assignment(cdist(first, second, cost))[1]


def evenly(cloud: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw so many rows, each used as equally often as the count allows."""
    return cloud[np.resize(rng.permutation(len(cloud)), count)]


def matched(first: np.ndarray, second: np.ndarray, rng: np.random.Generator, cost: Any) -> list[np.ndarray]:
    """Return pairs of rows under the optimal plan: by rank in 1D, and between even resamples above."""
    if first.shape[1] == 1:
        levels = (np.arange(_LEVELS) + 0.5) / _LEVELS
        return [np.sort(cloud, axis=0)[(levels * len(cloud)).astype(int)] for cloud in (first, second)]
    begin, end = (evenly(thinned(cloud, MATCHED_ROWS), MATCHED_ROWS, rng) for cloud in (first, second))
    return [begin, end[partners(begin, end, cost)]]
