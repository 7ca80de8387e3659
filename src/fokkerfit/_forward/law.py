"""What a result needs of a law, whether it is held on a grid, in a network or as particles. All in scaled units."""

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


class Law(Protocol):
    """A law is a `record`, so that it can be saved."""

    def at(self, equation: Equation, coefficients: np.ndarray, times: np.ndarray) -> list[Density]:
        """The density at each of the increasing times, from 0 on. Past 1 it is a forecast."""
        ...
