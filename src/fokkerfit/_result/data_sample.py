"""As much of the data as plots need, so that a saved fit can draw itself."""

import numpy as np

from .._data import Snapshots
from .._model.clouds import thinned
from .._model.records import record, saved


@saved("data-sample", "times counts rows levels quantiles")
@record
class DataSample:
    """One entry for each snapshot, in the user's units."""

    times: np.ndarray
    counts: np.ndarray
    rows: tuple[np.ndarray, ...]  # a few thousand each, (n, d)
    levels: tuple[np.ndarray, ...]  # (q,): shares of all rows, dense in the tails
    quantiles: tuple[np.ndarray, ...]  # (q, d): each column's values at those levels

    @staticmethod
    def of(data: Snapshots) -> "DataSample":
        most_rows, most_ranks = (3000, 1500) if len(data.columns) <= 5 and len(data) <= 50 else (1000, 200)
        ranks = [_ranks(len(cloud), most_ranks) for cloud in data.points]
        return DataSample(
            times=np.array(data.times),
            counts=np.array([len(cloud) for cloud in data.points]),
            rows=tuple(np.array(thinned(cloud, most_rows)) for cloud in data.points),
            levels=tuple((rank + 0.5) / len(cloud) for rank, cloud in zip(ranks, data.points, strict=True)),
            quantiles=tuple(np.sort(cloud.T)[:, rank].T for rank, cloud in zip(ranks, data.points, strict=True)),
        )

    def histogram(self, snapshot: int, axis: int, edges: np.ndarray) -> np.ndarray:
        """The density of all that snapshot's rows in each bin. Rows outside the edges count in the total."""
        values, levels, count = self.quantiles[snapshot][:, axis], self.levels[snapshot], self.counts[snapshot]
        below = np.round(np.interp(edges, values, levels, left=0, right=1) * count) / count
        return np.diff(below) / np.diff(edges)


def _ranks(count: int, most: int) -> np.ndarray:
    if count <= 2 * most:
        return np.arange(count)
    tail = np.geomspace(1, count / 10, most // 4) - 1
    return np.unique(np.concatenate([tail, np.linspace(0, count - 1, most), count - 1 - tail]).round().astype(int))
