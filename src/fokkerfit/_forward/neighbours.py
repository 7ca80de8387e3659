"""The nearest neighbours of each row of a cloud."""

import numpy as np

_TREE_DIMENSIONS = 8  # above, a tree visits nearly every row
_GROUP = 64
_DISTANCES = 2**24  # held at a time


def neighbours(rows: np.ndarray, count: int) -> np.ndarray:
    """Return the indices (n, count) of each row's nearest rows, nearest first. They may include the row itself."""
    count = min(count, len(rows))
    if rows.shape[1] <= _TREE_DIMENSIONS or len(rows) <= _GROUP * count:
        from scipy.spatial import KDTree

        return np.reshape(KDTree(rows).query(rows, count)[1], (len(rows), count))
    rows = ((rows - rows.mean(axis=0)) / (rows.std() or 1.0)).astype(np.float32)
    groups, blocks = -(-len(rows) // _GROUP), []
    # One product gives each squared distance, but for a constant. The padding is far from everything.
    others = np.zeros((_GROUP * groups, rows.shape[1] + 1), np.float32)
    others[: len(rows), :-1], others[:, -1] = -2 * rows, 1e30
    others[: len(rows), -1] = np.square(rows).sum(axis=1)
    for chunk in np.array_split(rows, -(-len(rows) * len(others) // _DISTANCES)):
        distances = np.pad(chunk, ((0, 0), (0, 1)), constant_values=1) @ others.T
        # The nearest lie in the groups with the least minima, and minima cost far less than a partition.
        best = np.argpartition(distances.reshape(len(chunk), _GROUP, groups).min(axis=1), count - 1)[:, :count]
        places = (best[:, :, None] + groups * np.arange(_GROUP)).reshape(len(chunk), -1)
        candidates = np.take_along_axis(distances, places, axis=1)
        nearest = np.argpartition(candidates, count - 1)[:, :count]
        nearest = np.take_along_axis(nearest, np.take_along_axis(candidates, nearest, axis=1).argsort(), axis=1)
        blocks.append(np.take_along_axis(places, nearest, axis=1))
    return np.concatenate(blocks)
