"""One condition's cohort, as a term of a joint fit. Its private unknowns are the tilts of its first law."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...coordinates import Coordinates
from ...joint.terms import Closed, Unknowns
from ...matrices import inverse
from ...problem import Problem
from ..search import shortening
from ..settings import SETTINGS
from ..term import MomentTerm
from .result import assessed
from .search import (
    LEAST_RIDGE,
    Found,
    Matching,
    Point,
    first_states_moved,
    halving_gap,
    linearised,
    started_on,
    work_of,
)

_CENTRINGS = 2  # of the tilts' prior, as for one condition


@dataclass(frozen=True, kw_only=True)
class CohortTerm(MomentTerm):
    objective: Matching
    problem: Problem
    centrings: int = 0

    @staticmethod
    def can_probe(problem: Problem) -> bool:
        return False

    @classmethod
    def opened(cls, problem: Problem, coordinates: Coordinates, outer: np.ndarray, law: Any) -> Self:
        return cls._at(problem, started_on(problem, replace(coordinates, start=outer)).weighted(SETTINGS.rough_ridge))

    @classmethod
    def _at(cls, problem: Problem, point: Point, centrings: int = 0) -> Self:
        objective, tilts = point.objective, point.at.position[point.objective.coordinates.size :]
        private = Unknowns(tilts, objective.cohort.first.constraints, point.strengths)
        return cls(objective=objective, private=private, problem=problem, centrings=centrings)

    def _point(self, outer: np.ndarray) -> Point:
        at = self.objective.evaluate(np.append(outer, self.private.position))
        return Point(self.objective, at, self.private.strengths).weighted(LEAST_RIDGE)

    @property
    def is_settled(self) -> bool:
        return self.centrings == _CENTRINGS

    def renewed(self, outer: np.ndarray, is_early: bool) -> Self:
        problem, point = self.problem, self._point(outer)
        if is_early and problem.initial is None and first_states_moved(problem, point):
            anew = started_on(problem, replace(self.objective.coordinates, start=outer), point)
            return self._at(problem, anew.weighted(LEAST_RIDGE))
        point = point._replace(objective=replace(point.objective, work=SETTINGS.most_slope_work))
        return self._at(problem, point if self.is_settled else point.recentred(), min(self.centrings + 1, _CENTRINGS))

    def finer(self, outer: np.ndarray) -> Self | None:
        cohort = self.objective.cohort
        if 2 * cohort.steps.max() > cohort.simulator.most_steps or 2 * work_of(cohort) > SETTINGS.path_work:
            return None
        return replace(self, objective=replace(self.objective, cohort=replace(cohort, steps=2 * cohort.steps)))

    def closed(self, outer: np.ndarray) -> Closed:
        point = self._point(outer)
        local, cohort, penalty = linearised(point), point.objective.cohort, point.felt_penalty[len(outer) :]
        linear = local.linear
        used = 1 - penalty * np.diag(inverse(linear.information[len(outer) :, len(outer) :] + np.diag(penalty)))
        white = halving_gap(self.problem, point, linear.weights)
        white = np.zeros_like(local.white) if white is None else white
        coefficients = point.objective.split(point.at.position)[0]
        estimate = assessed(
            self.problem, Found(point, local, 0.0, np.zeros(len(point.at.position)), [coefficients]), used.sum()
        )
        return Closed(
            replace(estimate, history=None),
            linear.information,
            linear.information,
            linear.scores(white[..., None])[:, 0],
            penalty,
            linear.spurious,
            is_coarse=shortening(np.zeros(0), white, work_of(cohort), cohort.steps, cohort.simulator.most_steps)
            is not None,
        )
