"""`--saturate`, `--window` and `--resolution`: what an instrument does last, with no unknowns. In the user's units."""

import numpy as np

from ..._data import Transform
from ..records import record, saved, static
from .step import narrowed
from .tails import missing, unpiled

_SLACK = 1e-9  # of a limit's size, for rounding in the scaling


@saved("measurement/lattice", "step offset transform")
@record
class Lattice:
    """Values are offset + k * step, on the scale before `transform`."""

    step: float
    offset: float = 0.0
    transform: tuple[str, float] = static(default=("", 1.0))

    def __repr__(self) -> str:
        return f"<steps of {self.step:g}>"

    def index(self, x: np.ndarray) -> np.ndarray:
        """Return k, which is a whole number at a value that can be recorded."""
        with np.errstate(over="ignore"):
            return (Transform(*self.transform).backward(x) - self.offset) / self.step

    def at(self, index: np.ndarray) -> np.ndarray:
        """Return the value at k, on the fitted scale."""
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
    def seen(self) -> np.ndarray:
        """The range (2, d) within which values are told apart."""
        return np.array(
            [np.maximum(self.saturation[0], self.window[0]), np.minimum(self.saturation[1], self.window[1])]
        )

    def steps(self, axis: int, values: np.ndarray) -> np.ndarray:
        """Return the distance from each value to the next that can be recorded; 0 where nothing is rounded."""
        lattice = self.lattices[axis]
        return 0 * values if lattice is None else lattice.at(lattice.index(values) + 1) - values

    def keeps(self, x: np.ndarray) -> np.ndarray:
        """Return for each value (n, d) whether it passes its own axis's window."""
        clipped = x.clip(*self.saturation)
        return (self.window[0] <= clipped) & (clipped <= self.window[1])

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return what is written down for each row, if it is kept. A row that is recorded already does not change."""
        slack = _SLACK * np.abs(np.nan_to_num(self.saturation, posinf=0, neginf=0)) + _SLACK * np.abs(x).mean(axis=0)
        low, high = self.saturation
        x = np.where(x <= low + slack[0], low, np.where(x >= high - slack[1], high, x))
        for axis, lattice in enumerate(self.lattices):
            if lattice:
                x[:, axis] = lattice.at(np.round(lattice.index(x[:, axis])))
        return x

    def recorded(self, x: np.ndarray) -> np.ndarray:
        """Return the rows that are written down, which with a window are fewer."""
        kept = x[self.keeps(x).all(axis=1)]
        return self.values(kept) if len(kept) else kept

    def thresholds(self, axis: int, cuts: np.ndarray) -> np.ndarray:
        """Turn cuts in the recorded values into thresholds of the values before the limits.

        A row is recorded below a cut if its value lay between the threshold of -inf and the threshold of that cut.
        """
        lattice = self.lattices[axis]
        if lattice:
            cuts = lattice.at(np.ceil(lattice.index(cuts)) - 0.5)
        (low, high), (first, last) = self.saturation[:, axis], self.window[:, axis]
        cuts = cuts.clip(first, np.inf if last >= high else last)
        return np.where(cuts <= low, -np.inf, np.where(cuts > high, np.inf, cuts))

    def cells(self, axis: int, values: np.ndarray) -> np.ndarray:
        """Return the least and the greatest value (2, n) that is recorded as each of these. Exact ones are equal."""
        ends, lattice = np.array([values, values]), self.lattices[axis]
        if lattice:
            ends = lattice.at(np.round(lattice.index(values)) + np.array([[-0.5], [0.5]]))
        ends = ends.clip(*self.window[:, axis])
        low, high = self.saturation[:, axis]
        return np.array([np.where(ends[0] <= low, -np.inf, ends[0]), np.where(ends[1] >= high, np.inf, ends[1])])

    def undone(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Guess the values from which these rows came: spread over their cells, and continued past the limits."""
        x = self.values(x)
        ends = [self.cells(axis, values) for axis, values in enumerate(x.T)]
        for axis, lattice in enumerate(self.lattices):
            if lattice:
                x[:, axis] = lattice.at(lattice.index(x[:, axis]) + rng.uniform(-0.49, 0.49, len(x)))
        for axis, side in np.argwhere(np.isfinite(self.saturation).T):
            is_piled, limit = np.isinf(ends[axis][side]), float(self.saturation[side, axis])
            if is_piled.any():
                x[is_piled, axis] = limit
                x[is_piled, axis] = unpiled(x, axis, is_piled, limit, 2 * side - 1, rng)
        # A window that ends beyond the saturation cuts nothing off.
        for axis, side in np.argwhere(((self.saturation[0] < self.window) & (self.window < self.saturation[1])).T):
            x = np.concatenate([x, missing(x, axis, float(self.window[side, axis]), 2 * side - 1, rng)])
        # Evenly filled cells make a stepped density, which a second spread smooths. The rounding and the two spreads
        # each add the variance step²/12, which is then taken off.
        steps = np.column_stack([self.steps(axis, values) for axis, values in enumerate(x.T)])
        return narrowed(x + steps * rng.uniform(-0.5, 0.5, x.shape), np.diag(np.median(steps, axis=0) ** 2 / 4))
