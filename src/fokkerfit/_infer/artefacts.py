"""Small changes to an experiment that the model lacks, and what a fit's data say of them. All is in scaled units.

Each is the first-order effect of an option of the model. An exact method differentiates its own criterion along them,
from what the fit has already computed, so that nothing new is compiled.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import Polynomial


@dataclass(frozen=True)
class Blur:
    """Noise of measurement, with this variance at each value."""

    axis: int
    variance: Polynomial


@dataclass(frozen=True)
class Warp:
    """Each recorded value is moved, by its snapshot's weight times this function of it."""

    axis: int
    move: Polynomial
    weights: np.ndarray


@dataclass(frozen=True)
class Delay:
    snapshot: int


@dataclass(frozen=True)
class Birth:
    """Growth at the rate of one coordinate to a power. Beyond its `reach` the coordinate levels off, as a tanh does."""

    axis: int
    power: int
    reach: float = 1e6

    def rate(self, z: np.ndarray) -> np.ndarray:
        """For coordinates on the first axis."""
        return (self.reach * np.tanh(z[self.axis] / self.reach)) ** self.power


@dataclass(frozen=True)
class Spread:
    """Particles differ. Those at ± `step` deviations have these coefficients, and these factors on the drift."""

    step: float
    coefficients: tuple[np.ndarray, np.ndarray]
    paces: tuple[float, float] = (1.0, 1.0)


@dataclass(frozen=True)
class Stuck:
    """A share of the particles never moves."""


@dataclass(frozen=True)
class Junk:
    """A share of the rows is even between these ends, (2, d)."""

    ends: np.ndarray


Artefact = Blur | Warp | Delay | Birth | Spread | Stuck | Junk


class Pull(NamedTuple):
    """With all else refitted, the log likelihood of the sizes c is `score @ c - c @ information @ c / 2`."""

    score: np.ndarray
    information: np.ndarray
    moves: np.ndarray  # (coefficients, artefacts): how the estimate changes once a size of 1 is allowed for


class Probe(Protocol):
    @property
    def kinds(self) -> tuple[type, ...]:
        """The artefacts that it can differentiate along."""
        ...

    def pulls(self, groups: Sequence[Sequence[Artefact]]) -> list[Pull]: ...

    def rows_beyond(self, ends: np.ndarray) -> np.ndarray | None:
        """How many the fit expects below and above these ends, (snapshots, 2, d), if it can say."""
