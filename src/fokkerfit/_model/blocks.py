"""Blocks of coefficients. Any part of a model that brings unknowns is one, and owns their names, ranges and prior."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .features import Feature
from .formula import Tree
from .scaling import Scaling


class Prior(NamedTuple):
    """Independent normal laws around 0. The data choose a strength for each group, which multiplies its precisions."""

    group: np.ndarray  # of each coefficient; -1 keeps its precision as it is
    precision: np.ndarray


class Block:
    """The defaults describe a part without coefficients.

    Coefficients are in scaled units. The user sees each as the parameter `unit * level^(1/power)`, where the levels are
    linear in the coefficients. A block names either all its coefficients or, as a network does, none.
    """

    formulas: tuple[Tree, ...] = ()  # their unknowns are shared by the whole model, in a block of their own

    @property
    def size(self) -> int:
        return 0

    @property
    def features(self) -> frozenset[Feature]:
        """What a method must support to fit this part."""
        return frozenset()

    @property
    def prior(self) -> Prior | None:
        """For coefficients that the data alone need not determine, as those without names."""
        return None

    @property
    def is_amplitude(self) -> np.ndarray:
        """For each parameter, whether it is the size of a noise: never negative, and the root of its level."""
        return np.zeros(self.size, bool)

    @property
    def ranges(self) -> np.ndarray:
        """The least and the greatest value of each parameter: (size, 2)."""
        return np.where(self.is_amplitude[:, None], [0, np.inf], [-np.inf, np.inf])

    @property
    def neutral(self) -> np.ndarray:
        """Coefficients from which a search can start."""
        return np.zeros(self.size)

    def names(self, columns: tuple[str, ...]) -> list[str]:
        return []

    def levels(self, scaling: Scaling) -> np.ndarray:
        """The upper triangular matrix from the coefficients to the levels."""
        return np.eye(self.size)

    def units_and_powers(self, levels: np.ndarray, scaling: Scaling) -> tuple[np.ndarray, np.ndarray]:
        return np.ones(self.size), np.ones(self.size)

    def power_slopes(self, levels: np.ndarray, scaling: Scaling) -> np.ndarray | float:
        """Where the units and powers depend on the levels: what that adds to d log(parameter) / d level."""
        return 0.0

    def formula_sizes(self, scaling: Scaling) -> np.ndarray:
        """The size, in the user's units, at which each formula would matter to the data; NaN if any size may."""
        return np.ones(len(self.formulas))


@dataclass(frozen=True)
class SharedUnknowns(Block):
    """The unknowns of all formulas and functions, in the user's units."""

    unknowns: tuple[str, ...]
    never_negative: frozenset[str] = frozenset()

    @property
    def ranges(self) -> np.ndarray:
        return np.array([(0 if name in self.never_negative else -np.inf, np.inf) for name in self.unknowns])

    @property
    def size(self) -> int:
        return len(self.unknowns)

    def names(self, columns: tuple[str, ...]) -> list[str]:
        return list(self.unknowns)
