"""Blocks of coefficients. Any part of a model that brings unknowns is one, and owns their names, ranges and prior.

Three words are kept apart. A *coefficient* is what the optimiser moves, in scaled units. A *level* is a linear function
of the coefficients. A *parameter* is what the user sees: unit * level^(1/power). So σ is the root of a level that is a
variance, and the user's polynomial is a linear function of the scaled one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._formula import Tree
from .features import Feature
from .scaling import Scaling


class Prior(NamedTuple):
    """Independent normal priors around 0. The data choose a strength for each group, which scales its precisions."""

    group: np.ndarray  # of each coefficient; -1 keeps its precision as it is
    precision: np.ndarray


class Block:
    """A part of a model. The defaults describe one without coefficients.

    A block names either all its coefficients or, as a network does, none.
    """

    formulas: tuple[Tree, ...] = ()  # their unknowns are shared by the whole model, in a block of their own

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return 0

    @property
    def features(self) -> frozenset[Feature]:
        """What a method must support to fit this part."""
        return frozenset()

    @property
    def prior(self) -> Prior | None:
        """The prior of coefficients that the data alone need not determine, such as a network's weights."""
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
        """Return the parameters' names, given those of the coordinates."""
        return []

    def levels(self, scaling: Scaling) -> np.ndarray:
        """Return the upper triangular matrix M for which levels = M @ coefficients."""
        return np.eye(self.size)

    def units_and_powers(self, levels: np.ndarray, scaling: Scaling) -> tuple[np.ndarray, np.ndarray]:
        """Return each parameter's unit and power."""
        return np.ones(self.size), np.ones(self.size)

    def power_slopes(self, levels: np.ndarray, scaling: Scaling) -> np.ndarray | float:
        """Return what units and powers add to d log(parameter_i) / d level_j, where they depend on the levels."""
        return 0.0

    def formula_sizes(self, scaling: Scaling) -> np.ndarray:
        """Return the size, in the user's units, at which each formula would matter to the data; NaN if any may."""
        return np.ones(len(self.formulas))


class Variances(Block):
    """A block whose coefficients are scaled variances, and whose parameters are the deviations in the user's `units`.

    No variation at all is then an ordinary end of a coefficient's range, at which the fit still has a slope.
    """

    units: np.ndarray

    @property
    def is_amplitude(self) -> np.ndarray:
        return np.ones(self.size, bool)

    def units_and_powers(self, levels: np.ndarray, scaling: Scaling) -> tuple[np.ndarray, np.ndarray]:
        return self.units, np.full(self.size, 2.0)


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
