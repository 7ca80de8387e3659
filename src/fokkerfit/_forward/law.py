"""What a result needs of a law, whether it is held on a grid, in a network or as particles. All in scaled units."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .._model.equation import Equation


class Density(Protocol):
    """The law at one time."""

    def pdf(self, points: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        """The density of the coordinates `axes` (in increasing order) at points (n, len(axes))."""
        ...

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray: ...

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

    def share_errors(
        self,
        equation: Equation,
        coefficients: np.ndarray,
        times: np.ndarray,
        inside: Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray | None:
        """The standard error of the share for which `inside(points)` holds at each time, if the law can tell."""
        return None
