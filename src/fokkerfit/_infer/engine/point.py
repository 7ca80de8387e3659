"""Where a search stands: the values of the unknowns, with their bounds and priors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..coordinates import Coordinates
from ..optimiser import Constraints, Optimum


class Unknowns(NamedTuple):
    """The unknowns of an initial distribution, which follow those of the equation in a position."""

    position: np.ndarray
    constraints: Constraints
    strengths: np.ndarray  # of each group's prior
    weakest: float = 0.0  # the strength below which no such prior may fall

    @staticmethod
    def without_priors(position: np.ndarray) -> "Unknowns":
        return Unknowns(position, Constraints.free(len(position)), np.zeros(0))


NO_UNKNOWNS = Unknowns.without_priors(np.zeros(0))


@dataclass(frozen=True)
class Point:
    """A position holds the equation's coordinates, and then any unknowns of the initial distribution."""

    coordinates: Coordinates
    initial: Constraints  # on the unknowns of the initial distribution
    position: np.ndarray
    strengths: np.ndarray  # of each group's prior
    weakest: np.ndarray  # the least strength of each

    @staticmethod
    def at_start(coordinates: Coordinates) -> "Point":
        groups = coordinates.constraints.groups
        return Point(coordinates, Constraints.free(0), coordinates.start, np.ones(groups), np.zeros(groups))

    def with_initial(self, unknowns: Unknowns) -> "Point":
        """Return the point with these unknowns of an initial distribution, in place of any that it has."""
        groups = self.coordinates.constraints.groups
        return Point(
            self.coordinates,
            unknowns.constraints,
            np.append(self.position[: self.coordinates.size], unknowns.position),
            np.append(self.strengths[:groups], unknowns.strengths),
            np.append(self.weakest[:groups], np.full(len(unknowns.strengths), unknowns.weakest)),
        )

    def at(self, position: np.ndarray) -> "Point":
        return replace(self, position=position)

    def after(self, optimum: Optimum) -> "Point":
        return replace(self, position=optimum.position, strengths=optimum.strengths)

    @cached_property
    def constraints(self) -> Constraints:
        return self.coordinates.constraints.joined(self.initial)

    @property
    def penalty(self) -> np.ndarray:
        """The precision of the normal prior on each coordinate, which is 0 where there is none."""
        return self.constraints.penalty(self.strengths)

    @property
    def is_initial(self) -> np.ndarray:
        """Whether each coordinate belongs to the initial distribution."""
        return np.arange(len(self.position)) >= self.coordinates.size

    @property
    def is_loose(self) -> np.ndarray:
        """Whether each coordinate is off its bounds."""
        return (self.constraints.lower < self.position) & (self.position < self.constraints.upper)

    def allows(self, position: np.ndarray) -> bool:
        return bool(np.all((self.constraints.lower <= position) & (position <= self.constraints.upper)))

    @property
    def coefficients(self) -> np.ndarray:
        return self.coefficients_at(self.position)

    def coefficients_at(self, position: np.ndarray) -> np.ndarray:
        return self.coordinates.coefficients(position[: self.coordinates.size])
