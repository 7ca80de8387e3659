"""What `poly:N` means where a coordinate is periodic: its Nth harmonic takes the place of its Nth power."""

from itertools import product

import jax.numpy as jnp
import numpy as np

from ..arrays import Array
from ..records import record, saved, static
from ..scaling import Place, Scaling
from .family import Drift, expansion


@saved("drift/harmonic", "periods degree is_separate")
@record
class Harmonics(Drift):
    """A sum of products, with one factor for each axis.

    Factor number k is z^k on a plain axis. On a periodic one it is 1, sin θ, cos θ, sin 2θ, cos 2θ, ..., for θ = 2πx /
    period, and its degree is that of its harmonic, (k + 1) // 2.
    """

    periods: tuple[float, ...] = static()  # in the user's units; 0 on an axis that has none
    degree: int = static()
    is_separate: bool = static()  # whether each coordinate's drift reads only that coordinate

    @property
    def _terms(self) -> list[tuple[int, np.ndarray]]:
        """For each term, the axis to whose drift it belongs, and the number of its factor on each axis."""
        counts = [2 * self.degree + 1 if period else self.degree + 1 for period in self.periods]
        is_periodic, dimension = np.array(self.periods) > 0, len(self.periods)
        if self.is_separate:
            return [(i, k * np.eye(dimension, dtype=int)[i]) for i in range(dimension) for k in range(counts[i])]

        def degree(term: np.ndarray) -> int:
            return np.where(is_periodic[: len(term)], (term + 1) // 2, term).sum()

        terms = [np.zeros(0, int)]
        for count in counts:  # one axis at a time, so that terms of too high a degree are dropped early
            longer = (np.append(term, k) for term, k in product(terms, range(count)))
            terms = [term for term in longer if degree(term) <= self.degree]
        return list(product(range(dimension), terms))

    @property
    def size(self) -> int:
        return len(self._terms)

    def velocity(self, coefficients: Array, place: Place) -> Array:
        owners, factors = map(np.array, zip(*self._terms, strict=True))
        x, terms = place.scaling.to_x(place.z), coefficients
        for axis, period in enumerate(self.periods):
            if period:
                phases = 2 * np.pi * x[axis] / period * np.arange(1, self.degree + 1)
                table = jnp.append(1.0, jnp.stack([jnp.sin(phases), jnp.cos(phases)], axis=1))
            else:
                table = jnp.stack([place.z[axis] ** power for power in range(self.degree + 1)])
            terms = terms * table[factors[:, axis]]
        return (owners == np.arange(len(self.periods))[:, None]) @ terms

    def names(self, columns: tuple[str, ...]) -> list[str]:
        def factor(column: str, period: float, k: int) -> str:
            if not period:
                return column if k == 1 else f"{column}^{k}"
            order = (k + 1) // 2
            if np.isclose(period, 2 * np.pi, 1e-9, 0):
                return f"{('cos', 'sin')[k % 2]}({f'{order}*' if order > 1 else ''}{column})"
            return f"{('cos', 'sin')[k % 2]}({2 * order}*pi*{column}/{period:.10g})"

        def term(factors: np.ndarray) -> str:
            return "*".join(
                factor(column, period, k) for column, period, k in zip(columns, self.periods, factors, strict=True) if k
            )

        return [f"drift:{columns[axis]}:{term(factors) or 1}" for axis, factors in self._terms]

    def levels(self, scaling: Scaling) -> np.ndarray:
        owners, factors = map(np.array, zip(*self._terms, strict=True))
        matrix = (owners[:, None] == owners) * scaling.speed[owners, None]
        for axis, period in enumerate(self.periods):
            # A harmonic is in the user's x already, and only a power of z needs expanding.
            expanded = np.eye(2 * self.degree + 1) if period else expansion(self.degree, scaling, axis)
            matrix *= expanded[np.ix_(factors[:, axis], factors[:, axis])]
        return matrix

    def label(self, stated: str) -> str:
        return f"{stated.partition(':')[0]}:{self.degree}"
