"""Choosing a few weighted points to stand for many."""

import numpy as np


def weighted_subset(weights: np.ndarray, count: int, ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return indices and new weights whose sums are unbiased, by priority sampling with uniform `ranks`.

    The chance of a point goes with the root of its weight, so that tails are still seen.
    """
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    sizes = np.sqrt(weights) + 1e-30
    order = np.argpartition(-sizes / ranks, count)
    index, threshold = np.sort(order[:count]), sizes[order[count]] / ranks[order[count]]
    return index, weights[index] * np.maximum(1, threshold / sizes[index])
