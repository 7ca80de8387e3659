"""Small changes to an experiment that the model lacks, and what a fit's data say of them. All is in scaled units.

Each is the first-order effect of an option of the model. A criterion differentiates its residuals along them,
from what the fit has already computed, so that nothing new is compiled.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial


@dataclass(frozen=True)
class Wave:
    """The function cos(frequency * z + phase), which stays level outside a range."""

    frequency: float
    phase: float
    low: float = -np.inf
    high: float = np.inf

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return np.cos(self.frequency * z.clip(self.low, self.high) + self.phase)


@dataclass(frozen=True)
class Blur:
    """Noise of measurement, with this variance at each value."""

    axis: int
    variance: Polynomial


@dataclass(frozen=True)
class Warp:
    """Each recorded value is moved, by its snapshot's weight times this function of it, or of an `other` axis."""

    axis: int
    move: Polynomial | Wave
    weights: np.ndarray
    other: int | None = None

    @property
    def argument(self) -> int:
        """The axis whose value decides the move."""
        return self.axis if self.other is None else self.other


@dataclass(frozen=True)
class Tilt:
    """The chance that a particle is recorded rises, by its snapshot's weight times this function of its value."""

    axis: int
    rise: Wave
    weights: np.ndarray


@dataclass(frozen=True)
class Delay:
    """Each snapshot is taken later than stated, by its weight."""

    weights: np.ndarray


@dataclass(frozen=True)
class Birth:
    """Growth at the rate of one coordinate to a power. Beyond its `reach` the coordinate levels off, as a tanh does."""

    axis: int
    power: int
    reach: float = 1e6
    angle: tuple[float, float] | None = None  # if given, the rate is sin(angle[0] * z + angle[1]) instead

    def rate(self, z: np.ndarray) -> np.ndarray:
        """Return the rate at points whose coordinates are on the first axis."""
        if self.angle:
            return np.sin(self.angle[0] * z[self.axis] + self.angle[1])
        return (self.reach * np.tanh(z[self.axis] / self.reach)) ** self.power


class Push(NamedTuple):
    """A further drift, which is linear on each axis and a wave in time: (offset + slope * z) cos(frequency * √s).

    The root makes it change faster early on, as responses do. The same wave may add a share to the Brownian variance.
    """

    offset: np.ndarray
    slope: np.ndarray
    frequency: float = 0.0
    about_mean: float = 0.0  # 1 if z counts from the population's mean, and otherwise 0
    noise: float = 0.0  # that share
    fading: float = 0.0  # the rate at which the wave dies away

    def scaled(self, factor: float) -> "Push":
        return self._replace(offset=factor * self.offset, slope=factor * self.slope, noise=factor * self.noise)

    def wave(self, s: Any, xp: Any = np) -> Any:
        """`xp` is NumPy or JAX's counterpart."""
        return xp.cos(self.frequency * xp.sqrt(abs(s))) * xp.exp(-self.fading * abs(s))

    def terms(self, mean: Any, s: Any, xp: Any = np) -> tuple[Any, Any]:
        """Return the drift at z = 0 and its slope, at this time."""
        wave = self.wave(s, xp)
        return wave * (self.offset - self.about_mean * self.slope * mean), wave * self.slope


@dataclass(frozen=True)
class Spread:
    """Particles differ in a lasting trait u, which has the mean 0 and the artefact's size as its variance."""

    slope: np.ndarray  # the first derivative of the coefficients in u
    bend: np.ndarray  # and the second
    rate: float = 0.0  # the drift is multiplied by exp(rate * u)

    def at(self, coefficients: np.ndarray, trait: float) -> tuple[np.ndarray, float]:
        """Return the coefficients of the particles that have this trait, and the factor on their drift."""
        return coefficients + trait * self.slope + trait**2 / 2 * self.bend, float(np.exp(self.rate * trait))


@dataclass(frozen=True)
class Stuck:
    """A share of the particles never moves."""


@dataclass(frozen=True)
class Junk:
    """A share of the rows is even between these ends, (2, d)."""

    ends: np.ndarray


Artefact = Blur | Warp | Tilt | Delay | Birth | Push | Spread | Stuck | Junk
OfRecords = Blur | Warp | Tilt | Junk  # those that act on what is recorded, and leave the particles as they are
OfSnapshots = Warp | Tilt | Delay  # those that have a weight for each snapshot


class EfficientScore(NamedTuple):
    """With all else refitted, the log likelihood of the sizes c is `score @ c - c @ information @ c / 2`."""

    score: np.ndarray
    information: np.ndarray
    moves: np.ndarray  # (coefficients, artefacts): how the estimate changes once a size of 1 is allowed for

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in self)

    def in_units(self, units: np.ndarray) -> "EfficientScore":
        """Return the same for sizes that are counted in these units."""
        return EfficientScore(self.score * units, self.information * np.outer(units, units), self.moves * units)
