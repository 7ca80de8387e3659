"""One order for the rows of each snapshot, whatever order the file had."""

import numpy as np

from .._data import Snapshots, with_points
from .._runtime import in_threads

_SEEDS = 10_000  # so few that a change of units, with its rounding errors, keeps the seed
_MOST_SHUFFLED = 200_000  # more rows are only ever sampled at random places, so a quick rotation does as well


def in_standard_order(data: Snapshots) -> Snapshots:
    """The same rows, shuffled in a way that depends only on their values, and not on their order or their units.

    Subsamples and simulated paths are tied to the places of rows. So this makes a fit a function of the set of rows.
    """
    if len(data.columns) == 1 and not data._labels and not data.counts:  # values sort faster than their places do
        return with_points(data, in_threads(_reordered_values, data.points))
    orders = in_threads(_standard_order, data.points)
    return data._select(dict(enumerate(orders)), list(data._labels), ())


def _standard_order(rows: np.ndarray) -> np.ndarray:
    # Irrational weights give different rows different keys, even where the values are whole numbers.
    weights = np.sqrt(np.pi + np.arange(rows.shape[1]))
    least = rows.min(axis=0)
    ranges = rows.max(axis=0) - least
    keys = (rows - least) @ (weights / weights.sum() / np.where(ranges > 0, ranges, 1))
    return _shuffled(keys.argsort(), keys.mean())


def _reordered_values(rows: np.ndarray) -> np.ndarray:
    values = np.sort(rows[:, 0])
    return _shuffled(values, (values.mean() - values[0]) / (values[-1] - values[0] or 1))[:, None]


def _shuffled(in_order: np.ndarray, mean_key: float) -> np.ndarray:
    """With one seed for all data, each rank would always get the same path, and all fits the same simulation error."""
    rng = np.random.default_rng(int(_SEEDS * mean_key))
    if len(in_order) > _MOST_SHUFFLED:
        return np.roll(in_order, rng.integers(len(in_order)))
    rng.shuffle(in_order)
    return in_order
