"""What a result needs of a law, whether it is held on a grid, in a network or as particles. All in scaled units."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from .._model.equation import Equation


class Density(Protocol):
    """The law at one time."""

    def pdf(self, points: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        """The density of the coordinates `axes` (in increasing order) at points (n, len(axes))."""
        ...

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of all coordinates, which may go on as whole particles of equal weight."""
        ...

    def cloud(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights that stand for the law in sums."""
        ...


class Law:
    """A subclass is a `record` with a tag, so that it can be saved."""

    @property
    def restarts(self) -> bool:
        """Whether it starts afresh from each snapshot."""
        return False

    @property
    def earliest(self) -> float:
        """The first time at which it is known."""
        return 0.0

    def at(self, equation: Equation, coefficients: np.ndarray, times: np.ndarray) -> list[Density]:
        """The density at each of the increasing times, from 0 on. Past 1 it is a forecast."""
        raise NotImplementedError

    def with_errors(self, of_coefficients: np.ndarray, mixing: np.ndarray) -> "Law":
        """If it holds errors: with these of the coefficients, and its others combined by the columns of `mixing`."""
        return self

    def restarted(self, equation: Equation, coefficients: np.ndarray, others: "Sequence[Law]") -> "Law":
        """The law of other coefficients, from the start that this one shares with the `others`."""
        raise NotImplementedError

    def sizes(
        self, equation: Equation, coefficients: np.ndarray, times: np.ndarray, errors: np.ndarray | None
    ) -> np.ndarray:
        """The logarithm of the size at each increasing time over that at the start, and its standard error."""
        raise NotImplementedError

    def share_errors(
        self,
        equation: Equation,
        coefficients: np.ndarray,
        times: np.ndarray,
        inside: Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray | None:
        """The standard error of the share for which `inside(points)` holds at each time, if the law can tell."""
        return None
