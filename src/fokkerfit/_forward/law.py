"""What a result needs of a fitted distribution, whether a grid, a network or particles hold it. Units are scaled."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from .._model.equation import Equation

END_OF_SPAN = 1 + 1e-9  # in scaled time, with room for rounding


class Density(Protocol):
    """The population's distribution at one time."""

    def pdf(self, points: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        """Return the density of the coordinates `axes` (in increasing order) at points (n, len(axes))."""
        ...

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw rows of all coordinates, which may go on as whole particles of equal weight."""
        ...

    def cloud(self) -> tuple[np.ndarray, np.ndarray]:
        """Return points and weights that stand for the distribution in sums."""
        ...


class Law:
    """The population's distribution at all times. A subclass is a `record` with a tag, so that it can be saved."""

    @property
    def restarts(self) -> bool:
        """Whether it starts afresh from each snapshot."""
        return False

    @property
    def earliest(self) -> float:
        """The first time at which it is known."""
        return 0.0

    def at(self, equation: Equation, coefficients: np.ndarray, times: np.ndarray) -> list[Density]:
        """Return the density at each of the increasing times, from 0 on. Past 1 it is a forecast."""
        raise NotImplementedError

    def with_errors(self, of_coefficients: np.ndarray, mixing: np.ndarray) -> "Law":
        """Replace the coefficients' errors, if it holds any, and combine its others by the columns of `mixing`."""
        return self

    def restarted(self, equation: Equation, coefficients: np.ndarray, others: "Sequence[Law]") -> "Law":
        """Return the distribution under other coefficients, from the start that this one shares with the `others`."""
        raise NotImplementedError

    def sizes(
        self, equation: Equation, coefficients: np.ndarray, times: np.ndarray, errors: np.ndarray | None
    ) -> np.ndarray:
        """Return the logarithm of the size at each increasing time over that at the start, and its standard error."""
        raise NotImplementedError

    def share_errors(
        self,
        equation: Equation,
        coefficients: np.ndarray,
        times: np.ndarray,
        inside: Callable[[np.ndarray], np.ndarray],
        errors: np.ndarray | None,
    ) -> np.ndarray | None:
        """Return the standard error of the share for which `inside(points)` holds at each time, or None if unknown.

        `errors` are the coefficients', if they are not just those of this distribution's own counting.
        """
        return None
