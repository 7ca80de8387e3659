"""Robust widths and subsets of a cloud of rows."""

from collections.abc import Sequence

import numpy as np

_ONE_DEVIATION = (0.1587, 0.8413)  # the quantiles of a normal distribution at ±1
_SHARPEST = 12  # a peak counts as at least this fraction of the whole width, or tied values would have none


def in_order(cloud: np.ndarray) -> np.ndarray:
    """Each column sorted, which is much faster once it lies in one piece."""
    ordered = np.array(cloud, order="F")
    ordered.sort(axis=0)
    return ordered


def quantiles(cloud: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """As `np.quantile` along the rows, whose selection takes several times as long as a vectorised sort."""
    ordered, places = in_order(cloud), np.multiply(levels, len(cloud) - 1)
    below, above = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    return np.where(np.isnan(ordered[-1]), np.nan, below + ((above - below).T * (places % 1)).T)


def spread(cloud: np.ndarray) -> np.ndarray:
    """A robust width on each axis: the standard deviation, for a normal distribution."""
    low, high = quantiles(cloud, _ONE_DEVIATION)
    return np.where(wide := high > low, (high - low) / 2, 0 if wide.all() else cloud.std(axis=0))


def thinned(cloud: np.ndarray, most: int) -> np.ndarray:
    """At most `most` rows. They are drawn with a fixed seed, since files are often sorted or periodic."""
    if len(cloud) <= most:
        return cloud
    return cloud[np.random.default_rng(0).choice(len(cloud), most, replace=False, shuffle=True)]


def drawn(cloud: np.ndarray, counts: np.ndarray | None, most: int) -> np.ndarray:
    """At most `most` of the particles, where each row may stand for several."""
    if counts is None:
        return thinned(cloud, most)
    rng, total = np.random.default_rng(0), counts.sum()
    taken = np.round(counts).astype(int) if total <= most else rng.multinomial(most, counts / total)
    return rng.permutation(np.repeat(cloud, taken, axis=0))


def peak_width(cloud: np.ndarray) -> np.ndarray:
    """The width of the sharpest peak on each axis: the standard deviation, for a normal distribution."""
    # From the shortest stretch that holds a share of the rows; a larger share where they are few.
    share = 0.2 if len(cloud) >= 500 else 0.4
    ordered, count = in_order(cloud), max(1, int(share * len(cloud)))
    shortest = (ordered[count:] - ordered[: len(cloud) - count]).min(axis=0) if len(cloud) > count else 0
    return np.maximum(shortest / (2.55 * share), spread(cloud) / _SHARPEST)
