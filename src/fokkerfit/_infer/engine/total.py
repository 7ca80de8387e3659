"""The sum of the criteria that a fit minimises, one for each condition."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._runtime import mapped
from ..conditions import parts_of
from ..coordinates import coordinates_around
from ..matrices import inverse
from ..optimiser import Objective, Optimum, Quadratic
from ..problem import Problem
from ..random_effects import Effects
from .criterion import Criterion, SharedStart
from .curvature import Curvature
from .point import Point, Unknowns
from .projection import Projected, Projection, Term
from .rounds import Path, Round

JOINT_LIMITS = (80, 16)  # the most steps and rounds of a search over several conditions


@dataclass(frozen=True)
class Total:
    """Its point has the unknowns that the criteria share, and each criterion has the rest of its own.

    A lone criterion shares all with the sum. The search then moves one flat vector, which takes half as long as the
    nested minimisation that several criteria need.
    """

    problem: Problem
    start: SharedStart
    criteria: list[Criterion]
    places: list[np.ndarray]  # of each criterion's shared coordinates in the sum's position
    point: Point
    path: Path
    converged: bool = False
    remaining: float = np.inf  # the length of one more step, in standard errors
    last_round: tuple[Projection, Quadratic] | None = None  # of several criteria: the objective, and its expansion

    @staticmethod
    def init(problem: Problem, start: np.ndarray, kind: type[Criterion]) -> "Total":
        if not np.isfinite(start).all():
            raise FloatingPointError
        point = Point.at_start(coordinates_around(problem, start, whiten=not problem.is_joint))
        shared = SharedStart(parts_of(problem))
        if not problem.is_joint:
            path = Path(problem, kind.NAME, problem.steps or kind.limits(problem)[0], [point.coefficients])
            return Total(problem, shared, [], [], point, path).with_criteria([kind.init(problem, point, path)])

        if problem.model.same_start and problem.initial is None:
            shared = kind.shared_start(problem, shared.parts, point.coefficients)
        point = point.with_initial(shared.unknowns)
        places, jobs = [], []
        for part in shared.parts:
            used, coordinates = part.coordinates(point.coordinates)
            places.append(np.append(used, np.flatnonzero(point.is_initial)))
            own = Point.at_start(coordinates).with_initial(Unknowns.without_priors(shared.unknowns.position))
            jobs.append((part.problem, own, None, shared.family))
        path = Path(problem, "conditions", problem.steps or JOINT_LIMITS[0], [point.coefficients])
        return Total(problem, shared, mapped(kind.init, jobs), places, point, path)

    @property
    def kind(self) -> type[Criterion]:
        return type(self.criteria[0])

    @property
    def alone(self) -> Criterion | None:
        """The only criterion, if there is just one."""
        return None if self.problem.is_joint else self.criteria[0]

    def with_criteria(self, criteria: list[Criterion]) -> "Total":
        if self.problem.is_joint:
            return replace(self, criteria=criteria)
        point = criteria[0].point
        return replace(self, criteria=criteria, point=point, places=[np.arange(len(point.position))])

    def with_point(self, point: Point) -> "Total":
        """Return the sum with other priors or a position so near that its derivatives still hold."""
        if self.alone:
            return self.with_criteria([self.alone.amended(point=point)])
        return replace(self, point=point)

    def each(self, work: str | Callable, *arguments: Any, own: Sequence[Any] | None = None) -> list[Any]:
        """Apply a function or a named method to every criterion. Each may get a last argument of its `own`."""
        extras = [()] * len(self.criteria) if own is None else [(argument,) for argument in own]
        jobs = [(criterion, *arguments, *extra) for criterion, extra in zip(self.criteria, extras, strict=True)]
        function = getattr(self.kind, work) if isinstance(work, str) else work
        return [function(*jobs[0])] if self.alone else mapped(function, jobs)

    def objective(self) -> Objective:
        """Return the sum as a function of its position."""
        if self.alone:
            return self.alone.objective
        terms = []
        for criterion, places in zip(self.criteria, self.places, strict=True):
            point, term = criterion.point, Term(criterion.objective, places)
            if len(places) < len(point.position):
                weakest = float(point.weakest.max(initial=0))
                term = term._replace(
                    private=Unknowns(point.position[len(places) :], point.initial, point.strengths, weakest)
                )
            terms.append(term)
        return Projection(terms)

    def descended(self, round_: Round) -> tuple["Total", Optimum]:
        """Take one round of steps."""
        if criterion := self.alone:
            best = self.path.descend(
                criterion.objective, self.point, round_, criterion.evaluation, criterion.linearisation
            )
            moved = replace(criterion, point=self.point.after(best)).amended(
                evaluation=best.at, linearisation=best.local
            )
            total = self.with_criteria([moved])
        else:
            projection = self.objective()
            assert isinstance(projection, Projection)
            best = self.path.descend(projection, self.point, round_)
            total = replace(self._placed(best.at), point=self.point.after(best), last_round=(projection, best.local))
        return replace(total, converged=best.converged, remaining=best.remaining), best

    def shifted(self, move: np.ndarray) -> "Total":
        """Return the sum after a move of a few standard errors at most, which the private unknowns follow."""
        total = self.with_point(self.point.at(self.point.position + move))
        return total._placed(self.last_round[0].evaluate(total.point.position)) if self.last_round else total

    def _placed(self, at: Any) -> "Total":
        assert isinstance(at, Projected)
        criteria = []
        for criterion, (shared, private, _, _) in zip(self.criteria, at.terms, strict=True):
            point = replace(criterion.point, position=np.append(shared, private.position), strengths=private.strengths)
            criteria.append(replace(criterion, point=point))
        return replace(self, criteria=criteria)

    @property
    def expansion(self) -> tuple[np.ndarray, Quadratic]:
        """The position at which the derivatives were last taken, and the sum's expansion there, without priors."""
        if self.last_round:
            return self.point.position, self.last_round[1]
        return self.criteria[0].evaluation.position, self.criteria[0].linearisation

    def expansion_at(self, position: np.ndarray) -> Quadratic:
        """Return the expansion at a position near the optimum."""
        if self.last_round:
            return self.last_round[0].evaluate(position).expansion
        objective = self.objective()
        return objective.expand(objective.evaluate(position))

    @property
    def effects(self) -> Effects | None:
        """The random effects, if the model has any."""
        if not self.problem.has_effects:
            return None
        position, local = self.expansion
        return Effects.at(
            self.problem, self.point.coordinates, position, local.gradient, local.matrix, self.point.penalty
        )


class Elimination:
    """Sums the criteria's matrices and vectors in the shared coordinates, with the private unknowns refitted.

    If a criterion's curvature with its private prior is [[A, Bᵀ], [B, C]], a shared move m takes the private unknowns
    along by -C⁻¹Bm. So with the lift L = [I; -C⁻¹B] a matrix M becomes LᵀML, and a gradient g becomes Lᵀg.
    """

    def __init__(
        self,
        total: Total,
        curvatures: Sequence[Curvature],
        felt: Callable[[np.ndarray], np.ndarray] = lambda precision: precision,
    ) -> None:
        """`felt` gives the precisions to use for the priors of an initial distribution, from those of the search."""
        self._total, self._curvatures = total, curvatures
        self.penalty = np.where(total.point.is_initial, felt(total.point.penalty), total.point.penalty)
        self.priors: list[np.ndarray] = []  # each criterion's precisions, which are 0 on its shared coordinates
        self.lifts: list[np.ndarray] = []
        if total.alone:  # nothing is private, and each sum below is its one term
            return
        for criterion, places, curvature in zip(total.criteria, total.places, curvatures, strict=True):
            count, matrix = len(places), curvature.information
            prior = felt(criterion.point.penalty[count:])
            response = -inverse(matrix[count:, count:] + np.diag(prior)) @ matrix[count:, :count]
            self.priors.append(np.pad(prior, (count, 0)))
            self.lifts.append(np.vstack([np.eye(count), response]))

    def matrix(self, matrices: Sequence[np.ndarray], with_priors: bool = True) -> np.ndarray:
        if self._total.alone:
            return matrices[0]
        total = np.zeros((len(self.penalty),) * 2)
        for matrix, places, lift, prior in zip(matrices, self._total.places, self.lifts, self.priors, strict=True):
            total[np.ix_(places, places)] += lift.T @ (matrix + np.diag(prior) if with_priors else matrix) @ lift
        return total

    def vector(self, vectors: Sequence[np.ndarray | float]) -> np.ndarray:
        total = np.zeros(len(self.penalty))
        if self._total.alone:
            return total + vectors[0]
        for vector, places, lift in zip(vectors, self._total.places, self.lifts, strict=True):
            total[places] += np.broadcast_to(vector, len(lift)) @ lift
        return total

    def gradient(self, gradients: Sequence[np.ndarray]) -> np.ndarray:
        """Return the sum's gradient, with the private priors and without the shared ones."""
        if self._total.alone:
            return gradients[0]
        positions = [criterion.point.position for criterion in self._total.criteria]
        return self.vector([g + prior * x for g, prior, x in zip(gradients, self.priors, positions, strict=True)])

    def curvature(self) -> Curvature:
        if self._total.alone:
            return self._curvatures[0]
        information = self.matrix([curvature.information for curvature in self._curvatures])
        spurious = [curvature.spurious for curvature in self._curvatures if curvature.spurious is not None]
        return Curvature(information, self.matrix(spurious, with_priors=False) if spurious else None)
