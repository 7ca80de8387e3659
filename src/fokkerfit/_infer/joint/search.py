"""The joint search: rounds of Levenberg–Marquardt, between which every term is renewed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._runtime import mapped
from ..conditions import parts_of
from ..coordinates import Coordinates, coordinates_around
from ..optimiser import Constraints, Quadratic, minimise
from ..problem import Problem
from ..random_effects import Effects
from .terms import Common, Term
from .total import Total, own_coordinates

_STEPS, _ROUND_STEPS = 80, 12  # the optimiser's limit, in all and between two renewals
_ROUNDS = 16
_EARLY_ROUNDS = 4  # in which a term may still change its whole layout
_STILL = 1.0  # a round that moves less, in standard errors, has left every term as it should be


@dataclass(frozen=True)
class Search:
    """Its position is that of the joint coordinates, and then of any first law that all conditions share."""

    problem: Problem
    common: Common
    coordinates: Coordinates
    constraints: Constraints
    used: list[np.ndarray]  # by each term
    terms: list[Term]
    position: np.ndarray
    strengths: np.ndarray

    @staticmethod
    def opened(problem: Problem, start: np.ndarray, kind: type[Term]) -> "Search":
        coordinates, common = coordinates_around(problem, start, whiten=False), Common(parts_of(problem))
        if problem.model.same_start and problem.initial is None:
            common = kind.in_common(problem, common.parts, coordinates.coefficients(coordinates.start))
        position = np.append(coordinates.start, common.unknowns.position)
        own = [own_coordinates(part, coordinates) for part in common.parts]
        used = [np.append(places, np.arange(coordinates.size, len(position))) for places, _ in own]
        jobs = [
            (part.problem, each, position[places], common.law)
            for part, (_, each), places in zip(common.parts, own, used, strict=True)
        ]
        constraints = coordinates.constraints.joined(common.unknowns.constraints)
        strengths = np.append(np.ones(coordinates.constraints.groups), common.unknowns.strengths)
        return Search(problem, common, coordinates, constraints, used, mapped(kind.opened, jobs), position, strengths)

    @property
    def penalty(self) -> np.ndarray:
        return self.constraints.penalty(self.strengths)

    def coefficients(self, position: np.ndarray) -> np.ndarray:
        return self.coordinates.coefficients(position[: self.coordinates.size])

    def of_each(self, method: str, *arguments: Any, own: Sequence[tuple] | None = None) -> list[Any]:
        """What a method of every term gives at this position. Each may get arguments of its `own` too."""
        pairs = zip(self.terms, self.used, own or [()] * len(self.terms), strict=True)
        jobs = [(term, self.position[used], *arguments, *more) for term, used, more in pairs]
        return mapped(getattr(type(self.terms[0]), method), jobs)

    def effects(self, local: Quadratic) -> Effects | None:
        expansion = self.position, local.gradient, local.matrix, self.penalty
        return Effects.at(self.problem, self.coordinates, *expansion) if self.problem.has_effects else None


class Found(NamedTuple):
    search: Search
    local: Quadratic
    converged: bool
    remaining: float
    steps: int


def descended(search: Search, taken: int = 0) -> Found:
    """`taken` steps count against the limit."""
    problem, kind, round_ = search.problem, type(search.terms[0]), 0
    tolerance = max(
        kind.TOLERANCE * problem.dimension**0.5, 0.2 * problem.has_effects, 0.03 * len(search.position) ** 0.5
    )
    weakest = np.zeros(search.constraints.groups)
    weakest[search.coordinates.constraints.groups :] = search.common.unknowns.weakest
    while True:
        total, left = Total(search.terms, search.used), (problem.steps or _STEPS) - taken
        best = minimise(
            total,
            search.position,
            search.constraints,
            steps=min(left, _ROUND_STEPS),
            tolerance=tolerance,
            strengths=search.strengths,
            learn_strengths=6 * (round_ < _EARLY_ROUNDS),
            weakest=weakest,
            watch=lambda step, *_, taken=taken: problem.progress(f"conditions: step {taken + step}"),
        )
        move, taken, round_ = best.position - search.position, taken + best.steps, round_ + 1
        search = replace(search, terms=total.terms, position=best.position, strengths=best.strengths)
        if not np.isfinite(best.local.value):
            return Found(search, best.local, False, np.inf, taken)
        constraints, is_settled = search.constraints, True
        if effects := search.effects(best.local):
            constraints, is_settled = effects.with_likely_variances(constraints)
        is_settled &= round_ > 1 and all(term.is_settled for term in search.terms)
        is_still = float(move @ best.local.matrix @ move) < max(_STILL, 2 * tolerance) ** 2
        if is_settled and is_still or left <= best.steps or round_ == _ROUNDS:
            return Found(search, best.local, best.converged and (is_still or round_ == 1), best.remaining, taken)
        search = replace(search, constraints=constraints, terms=search.of_each("renewed", round_ < _EARLY_ROUNDS))
