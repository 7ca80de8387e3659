"""What a method brings to a joint fit: one term of the sum for each condition."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..artefacts import Artefact
from ..conditions import Part
from ..coordinates import Coordinates
from ..estimate import Estimate
from ..matrices import inverse
from ..optimiser import Constraints, Objective, Quadratic
from ..problem import Problem


class Unknowns(NamedTuple):
    """Those of a first law."""

    position: np.ndarray
    constraints: Constraints
    strengths: np.ndarray
    weakest: float = 0.0

    @staticmethod
    def none() -> "Unknowns":
        return Unknowns(np.zeros(0), Constraints.unbounded(np.zeros(0, int), np.zeros(0)), np.zeros(0))

    @property
    def penalty(self) -> np.ndarray:
        return self.constraints.penalty(self.strengths)


class Common(NamedTuple):
    """What `--same-start` makes of the conditions."""

    parts: list[Part]
    law: Any = None  # the method's own family of first laws, for all of them
    unknowns: Unknowns = Unknowns.none()
    misfit: tuple[float, float] = (0.0, 0.0)  # of the first snapshots against each other, if no term counts it


class Closed(NamedTuple):
    """One term's evidence at the joint optimum, in all its coordinates and without priors."""

    # Its misfit has lost the freedom of the private unknowns only, and its law has one error for each coordinate.
    estimate: Estimate
    information: np.ndarray
    scatter: np.ndarray  # the covariance of the gradient
    change: np.ndarray  # of the gradient, at a finer resolution
    penalty: np.ndarray  # the precision of the private unknowns' prior
    spurious: np.ndarray | float = 0.0  # the part of the information that is only noise of simulation
    bias: np.ndarray | float = 0.0  # the mean of the gradient
    is_coarse: bool = False  # whether the resolution shows in its test of fit


class Gram(NamedTuple):
    """A term's expansion in its outer coordinates and then in some artefacts, with its private ones refitted."""

    gradient: np.ndarray
    matrix: np.ndarray
    spurious: np.ndarray
    dispersion: float = 1.0  # by which a misfit has widened its weights


@dataclass(frozen=True)
class Term:
    """A function of the `outer` coordinates, which the joint search moves, and then of the `private` ones."""

    objective: Objective[Any, Quadratic]
    private: Unknowns = field(default_factory=Unknowns.none)

    NAME: ClassVar[str] = ""
    KINDS: ClassVar[tuple[type, ...]] = ()  # of the artefacts that it can differentiate along
    FINER: ClassVar[str] = ""  # finishes the sentence "Compared with ..."
    NEGLIGIBLE: ClassVar[float] = 0.25  # what that may do to an estimate, in standard errors
    TOLERANCE: ClassVar[float] = 0.1  # the length of a last step, likewise
    ROUGH: ClassVar[float | None] = None  # the precision of a prior that lets a first law be rough

    @staticmethod
    def in_common(problem: Problem, parts: list[Part], start: np.ndarray) -> Common:
        raise NotImplementedError

    @classmethod
    def opened(cls, problem: Problem, coordinates: Coordinates, outer: np.ndarray, law: Any) -> Self:
        """For one condition. `law` is that of `in_common`, whose unknowns end `outer`; or None."""
        raise NotImplementedError

    def renewed(self, outer: np.ndarray, is_early: bool) -> Self:
        """With whatever it holds still during a search, such as time steps or weights, chosen anew."""
        raise NotImplementedError

    @property
    def is_settled(self) -> bool:
        """False if it must be renewed again, even where nothing has moved."""
        return True

    def finer(self, outer: np.ndarray) -> Self | None:
        """None if that would cost too much."""
        raise NotImplementedError

    def closed(self, outer: np.ndarray) -> Closed:
        raise NotImplementedError

    def gram(self, outer: np.ndarray, artefacts: Sequence[Artefact]) -> Gram:
        raise NotImplementedError

    def rows_beyond(self, outer: np.ndarray, ends: np.ndarray) -> np.ndarray | None:
        return None

    @staticmethod
    def can_probe(problem: Problem) -> bool:
        """Whether it has a `gram`."""
        return True

    @staticmethod
    def real(score: np.ndarray, information: np.ndarray, spurious: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is left of a score and its information without the noise of simulation."""
        return score, information

    @staticmethod
    def bread(information: np.ndarray, spurious: np.ndarray, penalty: np.ndarray) -> np.ndarray:
        """The inverse of the real information and the prior."""
        return inverse(information + np.diag(penalty))
