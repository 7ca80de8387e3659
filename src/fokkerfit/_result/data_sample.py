"""As much of the data as plots need, so that a saved fit can draw itself."""

from dataclasses import replace

import numpy as np

from .._data import Snapshots, sizes_of
from .._model.clouds import drawn, in_order
from .._model.measurement.apply import stages_before
from .._model.records import record, saved
from .solution import Solution


@saved("data-sample", "times counts rows levels quantiles")
@record
class DataSample:
    """Some rows and many quantiles of each snapshot, in the user's units."""

    times: np.ndarray
    counts: np.ndarray
    rows: tuple[np.ndarray, ...]  # a few thousand each, (n, d)
    levels: tuple[np.ndarray, ...]  # (q,): shares of all rows, dense in the tails
    quantiles: tuple[np.ndarray, ...]  # (q, d): each column's values at those levels

    @staticmethod
    def of(data: Snapshots) -> "DataSample":
        """Keep part of the data: less of each snapshot if there are many snapshots or columns."""
        most_rows, most_ranks = (3000, 1500) if len(data.columns) <= 5 and len(data) <= 50 else (1000, 200)
        sizes, pairs = sizes_of(data), list(zip(data.points, data.counts or [None] * len(data), strict=True))
        ranks = [_ranks(size, most_ranks) for size in sizes]
        return DataSample(
            times=np.array(data.times),
            counts=sizes,
            rows=tuple(np.array(drawn(*pair, most_rows)) for pair in pairs),
            levels=tuple((rank + 0.5) / size for rank, size in zip(ranks, sizes, strict=True)),
            quantiles=tuple(_at_ranks(*pair, rank) for rank, pair in zip(ranks, pairs, strict=True)),
        )

    def behind(self, solution: Solution, unseen: bool) -> "DataSample":
        """Guess the true states behind the rows. With `unseen` it includes those beyond a window or a saturation."""
        equation, scaling, rng = solution.equation, solution.equation.seen_scaling, np.random.default_rng(0)
        if not unseen:
            equation = replace(equation, measurement=replace(equation.measurement, limits=None))
        if equation.measurement.is_ideal:
            return self
        states = {
            time: scaling.to_x(
                stages_before(equation, solution.coefficients, scaling.to_z(rows), scaling.to_s(time), rng)[0]
            )
            for time, rows in zip(self.times, self.rows, strict=True)
        }
        return DataSample.of(Snapshots(states))

    def histogram(self, snapshot: int, axis: int, edges: np.ndarray) -> np.ndarray:
        """Return the density of all that snapshot's rows in each bin. Rows outside the edges count in the total."""
        values, levels, count = self.quantiles[snapshot][:, axis], self.levels[snapshot], self.counts[snapshot]
        below = np.round(np.interp(edges, values, levels, left=0, right=1) * count) / count
        return np.diff(below) / np.diff(edges)


def _at_ranks(cloud: np.ndarray, counts: np.ndarray | None, ranks: np.ndarray) -> np.ndarray:
    """Return each column's order statistics of these ranks, where a row may stand for `counts` particles."""
    if counts is None:
        return in_order(cloud)[ranks]
    rows = [order[np.searchsorted(counts[order].cumsum(), ranks, "right")] for order in np.argsort(cloud.T)]
    return np.take_along_axis(cloud, np.transpose(rows), axis=0)


def _ranks(count: int, most: int) -> np.ndarray:
    """Choose about `most` evenly spaced ranks, and more in both tails."""
    if count <= 2 * most:
        return np.arange(count)
    tail = np.geomspace(1, count / 10, most // 4) - 1
    return np.unique(np.concatenate([tail, np.linspace(0, count - 1, most), count - 1 - tail]).round().astype(int))
