"""What an estimator gives the driver for one condition: residuals and their derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..artefacts import Artefact
from ..conditions import Part
from ..coordinates import coordinates_around
from ..estimate import Estimate
from ..optimiser import Evaluation, Objective, Quadratic
from ..problem import Problem
from .curvature import Curvature
from .point import NO_UNKNOWNS, Point, Unknowns
from .rounds import Outcome, Path, Round


class SharedStart(NamedTuple):
    """What `--same-start` makes of the conditions."""

    parts: list[Part]
    family: Any = None  # the estimator's own family of initial distributions, for all conditions
    unknowns: Unknowns = NO_UNKNOWNS  # of that family
    misfit: tuple[float, float] | None = None  # of the first snapshots against each other, if no criterion counts it


class Comparison(NamedTuple):
    """A criterion's gradient with residuals from a finer resolution, and its own derivatives."""

    gradient: np.ndarray
    information: np.ndarray | None = None  # with the finer resolution's weights on the residuals, if they differ
    excess: float = 0.0  # the finer resolution's effect on the test of fit, over what is negligible
    density_error: float | None = None  # the gap between the two distributions, in units of sampling noise


class Evidence(NamedTuple):
    """What a criterion says at the optimum, in all its coordinates and without their priors."""

    # Its test of fit has lost the freedom of the unknowns that it does not share. Its distribution has one error for
    # each coordinate, which the driver combines.
    estimate: Estimate
    curvature: Curvature
    scatter: np.ndarray  # the covariance of the gradient
    bias: np.ndarray | float = 0.0  # the mean of the gradient
    wants_observed_curvature: bool = False  # whether a misfit makes Fisher's information a poor guide
    doubt: str | None = None  # why agreement with a finer resolution would prove nothing


class ArtefactSlopes(NamedTuple):
    """A criterion's derivatives along its coordinates, and then along some artefacts."""

    gradient: np.ndarray
    jacobian: np.ndarray  # of the whitened residuals
    noise: np.ndarray  # what simulation has added to that; it has no rows if the derivatives are exact
    dispersion: float = 1.0  # the factor by which a misfit has widened the residuals' variances


class Polishing(NamedTuple):
    """The Newton steps that end the search of a criterion whose derivatives are too dear to take at each step."""

    passes: tuple[int, ...]  # the most steps in each
    tolerance: float  # the length of a last step, in standard errors
    close_enough: float  # the length within which the fit counts as converged


@dataclass(frozen=True, kw_only=True)
class Criterion:
    """One condition's term of the sum that a fit minimises, standing at one point.

    Its values are in units of a negative log likelihood. Whatever it holds still so that its objective is smooth,
    such as a mesh, time steps or weights, is chosen by `init` and chosen anew by `update`.
    """

    problem: Problem
    objective: Objective[Any, Any]
    point: Point
    path: Path | None  # the search's steps, if this criterion is the whole sum
    shared: int = 0  # the leading coordinates that other criteria have too
    round: Round = Round(0, 0.0)  # how its next round should go, if it is the whole sum
    is_settled: bool = False  # whether it needs no further round

    NAME: ClassVar[str]  # of its method
    FINER: ClassVar[str]  # finishes the sentence "Compared with ..."
    IS_LIKELIHOOD: ClassVar[bool]
    NEGLIGIBLE: ClassVar[float]  # what a finer resolution may do to an estimate, in standard errors
    JOINT_TOLERANCE: ClassVar[float]  # the length of a joint search's last step, in standard errors
    FELT_PRIOR: ClassVar[float] = 1.0  # the share of the initial distribution's prior that acts on the estimate
    ROUGH_PRIOR: ClassVar[float | None] = None  # the precision of a prior that lets the initial distribution be rough

    @staticmethod
    def check(problem: Problem) -> None:
        """Raise `InputError` for a problem that is too large, before any work is done."""

    @staticmethod
    def without_search(problem: Problem, start: np.ndarray) -> Estimate | None:
        """Return the estimate of a problem that leaves it no residuals at all, and otherwise None."""
        return None

    @staticmethod
    def limits(problem: Problem) -> tuple[int, int]:
        """Return the most steps and the most rounds of a search."""
        raise NotImplementedError

    @staticmethod
    def shared_start(problem: Problem, parts: list[Part], start: np.ndarray) -> SharedStart:
        """Give all conditions one initial distribution."""
        raise NotImplementedError

    @classmethod
    def init(cls, problem: Problem, point: Point, path: Path | None, family: Any = None) -> "Criterion":
        """Lay the criterion out around a start. Only one with a `path` may first move the equation's unknowns."""
        raise NotImplementedError

    def update(self, outcome: Outcome) -> "Criterion":
        """Choose anew what was held still during the round that has led to this point."""
        raise NotImplementedError

    def compare(self) -> Comparison | None:
        """Take the residuals at a finer resolution. The answer is None if they are not finite."""
        raise NotImplementedError

    def refine(self, excess: float) -> Self | None:
        """Move to a resolution that is finer by enough for this excess of error, unless that would cost too much."""
        raise NotImplementedError

    def correct(self, point: Point) -> Self | None:
        """Move to a finer resolution's optimum and keep the derivatives, if those hold at any resolution."""
        return None

    def finalise(self) -> Evidence:
        raise NotImplementedError

    def slopes_along(self, artefacts: Sequence[Artefact]) -> ArtefactSlopes:
        raise NotImplementedError

    def rows_beyond(self, ends: np.ndarray) -> np.ndarray:
        """Return how many rows it expects below and above these ends, as an array (snapshots, 2, axes)."""
        raise NotImplementedError

    @property
    def polishing(self) -> Polishing | None:
        """None if the rounds end at the optimum. Otherwise the next three methods serve the last steps."""
        return None

    def ready_to_polish(self) -> Self:
        raise NotImplementedError

    def advance(self, position: np.ndarray) -> Self:
        """Move to a position, with the residuals of that place and the derivatives of this one."""
        raise NotImplementedError

    def is_stale(self) -> bool:
        """Say whether its weights still allow for a misfit that the last steps have removed."""
        raise NotImplementedError

    @cached_property
    def evaluation(self) -> Evaluation:
        return self.objective.evaluate(self.point.position)

    @cached_property
    def linearisation(self) -> Quadratic:
        return self.objective.expand(self.evaluation)

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature(self.linearisation.matrix)

    @property
    def is_alone(self) -> bool:
        return self.path is not None

    @property
    def own_freedom(self) -> float:
        """The effective number of the unknowns that it does not share with another criterion."""
        own = slice(self.shared, None)
        penalty = self.point.penalty * np.where(self.point.is_initial, self.FELT_PRIOR, 1)
        return float(Curvature(self.curvature.information[own, own]).spectrum(penalty[own]).decided.sum())

    def fresh_point(self, problem: Problem) -> Point:
        """Return the point from which to lay it out anew. Alone, it also gets coordinates that suit that place."""
        if self.is_alone:
            return Point.at_start(coordinates_around(problem, self.point.coefficients))
        shared_initial = self.point.position[self.point.coordinates.size : self.shared]
        return self.point.with_initial(Unknowns.without_priors(shared_initial))

    def amended(self, **changes: Any) -> Self:
        """Return a copy that, unlike one by `replace`, keeps what has been worked out. That can be set here too."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **changes)
        return copy

    def __getstate__(self) -> dict[str, Any]:
        """Send one condition's criterion to a worker without its derivatives, which are quicker to take anew."""
        return vars(self) if self.is_alone else {field.name: getattr(self, field.name) for field in fields(self)}
