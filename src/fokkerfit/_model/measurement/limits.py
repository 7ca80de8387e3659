"""`--saturate`, `--window` and `--resolution`: what an instrument does last, with no unknowns. In the user's units."""

import numpy as np

from ..._data import Transform
from ..clouds import spread
from ..records import record, saved, static

_SLACK = 1e-9  # of a limit's size, for rounding in the scaling
_DEPTH, _STRIPS = 1.5, 6  # the rows next to a limit, from which the law is continued past it: in widths, and their bins
_WIDEST_TAIL = 1.5  # that continuation falls at least as fast as a normal law of so many widths
_MOST_MISSING = 2.0  # the rows that are supposed beyond a window, over those inside


@saved("measurement/lattice", "step offset transform")
@record
class Lattice:
    """Values are offset + k * step, on the scale before `transform`."""

    step: float
    offset: float = 0.0
    transform: tuple[str, float] = static(default=("", 1.0))

    def index(self, x: np.ndarray) -> np.ndarray:
        """k, which is whole at a value."""
        with np.errstate(over="ignore"):
            return (Transform(*self.transform).backward(x) - self.offset) / self.step

    def at(self, index: np.ndarray) -> np.ndarray:
        transform = Transform(*self.transform)
        with np.errstate(divide="ignore"):
            return transform.forward(np.maximum(self.offset + index * self.step, transform.floor))


@saved("measurement/limits", "saturation window lattices")
@record
class Limits:
    """A value is clipped to `saturation`, lost outside `window`, and rounded, in that order."""

    saturation: np.ndarray  # (2, d)
    window: np.ndarray
    lattices: tuple[Lattice | None, ...]

    @property
    def has_window(self) -> bool:
        return bool(np.isfinite(self.window).any())

    def keeps(self, x: np.ndarray) -> np.ndarray:
        """For each value (n, d), whether its own axis lets it pass."""
        clipped = x.clip(*self.saturation)
        return (self.window[0] <= clipped) & (clipped <= self.window[1])

    def values(self, x: np.ndarray) -> np.ndarray:
        """What is written down for each row, if it is kept. A recorded row stays, but for its rounding errors."""
        slack = _SLACK * np.abs(np.nan_to_num(self.saturation, posinf=0, neginf=0)) + _SLACK * np.abs(x).mean(axis=0)
        low, high = self.saturation
        x = np.where(x <= low + slack[0], low, np.where(x >= high - slack[1], high, x))
        pairs = zip(self.lattices, x.T, strict=True)
        return np.column_stack([own if each is None else each.at(np.round(each.index(own))) for each, own in pairs])

    def recorded(self, x: np.ndarray) -> np.ndarray:
        """The rows that are written down, which with a window are fewer."""
        kept = x[self.keeps(x).all(axis=1)]
        return self.values(kept) if len(kept) else kept

    def thresholds(self, axis: int, cuts: np.ndarray) -> np.ndarray:
        """For each cut: a row is recorded below it if its value lay between the thresholds of -inf and of the cut."""
        if lattice := self.lattices[axis]:
            cuts = lattice.at(np.ceil(lattice.index(cuts)) - 0.5)
        return self._unclipped(axis, cuts)

    def cells(self, axis: int, values: np.ndarray) -> np.ndarray:
        """The least and the greatest value (2, n) for which each of these is recorded. They are equal if it is exact."""
        ends = np.array([values, values])
        if lattice := self.lattices[axis]:
            ends = lattice.at(np.round(lattice.index(values)) + np.array([[-0.5], [0.5]]))
        ends = ends.clip(*self.window[:, axis])
        low, high = self.saturation[:, axis]
        return np.array([np.where(ends[0] <= low, -np.inf, ends[0]), np.where(ends[1] >= high, np.inf, ends[1])])

    def _unclipped(self, axis: int, cuts: np.ndarray) -> np.ndarray:
        (low, high), (first, last) = self.saturation[:, axis], self.window[:, axis]
        cuts = cuts.clip(first, np.inf if last >= high else last)
        return np.where(cuts <= low, -np.inf, np.where(cuts > high, np.inf, cuts))

    def undone(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Values that look like those from which these rows came: spread over their cells, and continued past limits."""
        x = self.values(x)
        ends = [self.cells(axis, values) for axis, values in enumerate(x.T)]
        for axis, lattice in enumerate(self.lattices):
            if lattice:
                x[:, axis] = lattice.at(lattice.index(x[:, axis]) + rng.uniform(-0.49, 0.49, len(x)))
        for axis, side in np.argwhere(np.isfinite(self.saturation).T):
            is_piled, limit = np.isinf(ends[axis][side]), self.saturation[side, axis]
            if is_piled.any():
                x[is_piled, axis] = limit
                beyond, _ = _continued(x[~is_piled, axis], limit, 2 * side - 1, spread(x)[axis], rng)
                x[is_piled, axis] = beyond[np.arange(is_piled.sum()) % len(beyond)]
        # A window that ends beyond the saturation cuts nothing off.
        for axis, side in np.argwhere(((self.saturation[0] < self.window) & (self.window < self.saturation[1])).T):
            x = np.concatenate([x, _missing(x, axis, self.window[side, axis], 2 * side - 1, rng)])
        return x


def _continued(
    values: np.ndarray, limit: float, outward: int, width: float, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Draws from a normal tail that joins the values at a limit, and how many rows it would hold."""
    width = width or abs(limit) * 1e-3 or 1.0
    counts, edges = np.histogram(outward * (values - limit) / width, _STRIPS, (-_DEPTH, 0))
    design, weights = np.vander((edges[1:] + edges[:-1]) / 2, 3), np.sqrt(counts + 0.5)
    logarithms = np.log((counts + 0.5) / (_DEPTH / _STRIPS))
    bend = np.linalg.lstsq(design * weights[:, None], logarithms * weights, rcond=None)[0][0]
    bend = np.clip(bend, -2, -0.5 / _WIDEST_TAIL**2)
    line = np.linalg.lstsq(design[:, 1:] * weights[:, None], (logarithms - bend * design[:, 0]) * weights, rcond=None)[0]
    distances = np.linspace(0, 6 * _WIDEST_TAIL, 400)
    density = np.exp(np.polyval([bend, min(line[0], 1.0), line[1]], distances))
    total = np.append(0, np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(distances)))
    draws = np.interp(rng.uniform(0, total[-1], max(int(_MOST_MISSING * len(values)), 2000)), total, distances)
    return limit + outward * width * draws, float(total[-1])


def _missing(x: np.ndarray, axis: int, limit: float, outward: int, rng: np.random.Generator) -> np.ndarray:
    """Rows beyond one end of a window. On the other axes they follow those that are nearest to it."""
    beyond, count = _continued(x[:, axis], limit, outward, spread(x)[axis], rng)
    beyond = beyond[: int(min(count, _MOST_MISSING * len(x)))]
    nearest = x[np.argsort(-outward * x[:, axis])[: max(len(x) // 4, 2)]]
    offsets = nearest - nearest.mean(axis=0)
    slopes = offsets.T @ offsets[:, axis] / (offsets[:, axis] @ offsets[:, axis] or 1.0)
    donors = nearest[rng.integers(len(nearest), size=len(beyond))]
    rows = donors + np.outer(beyond - donors[:, axis], slopes)
    rows[:, axis] = beyond
    return rows
