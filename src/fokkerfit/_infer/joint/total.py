"""The sum of the terms, with each one's private unknowns refitted at every position: variable projection.

No matrix holds the private unknowns of two conditions, so the work grows as the number of conditions does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._runtime import mapped
from ..conditions import Part
from ..coordinates import Coordinates
from ..matrices import solve_positive
from ..optimiser import Constraints, Evaluation, Quadratic, minimise
from .terms import Term

_NEAR = 1.0  # in standard errors: from here the private unknowns' last step is taken on their paraboloid
_INNER_STEPS = (4, 25)  # at a trial position, and at the start of a round


def own_coordinates(part: Part, joint: Coordinates) -> tuple[np.ndarray, Coordinates]:
    """Those that move this condition, with their places. Their bounds and priors stay with the joint search."""
    basis = part.moves(joint.basis)
    used = np.flatnonzero(basis.any(axis=0))
    free = Constraints.unbounded(np.full(len(used), -1), np.zeros(len(used)))
    return used, Coordinates(part.coefficients(joint.origin), basis[:, used], joint.start[used], free)


class Reduced(NamedTuple):
    """A term at the best private position for one outer one."""

    outer: np.ndarray
    private: np.ndarray
    slopes: np.ndarray  # of the one in the other
    strengths: np.ndarray
    local: Quadratic


def reduced(term: Term, outer: np.ndarray, near: Reduced | None = None) -> Reduced:
    """Without a point `near`, the strengths of the private prior are chosen too."""
    count, own = len(outer), term.private
    if near:
        own = own._replace(position=near.private + near.slopes @ (outer - near.outer), strengths=near.strengths)
    limits = Constraints(outer, outer, np.full(count, -1), np.zeros(count)).joined(own.constraints)
    try:
        best = minimise(
            term.objective,
            np.append(outer, own.position),
            limits,
            steps=_INNER_STEPS[near is None],
            tolerance=_NEAR,
            strengths=own.strengths,
            learn_strengths=0 if near else 6,
            weakest=own.weakest,
        )
    except (np.linalg.LinAlgError, FloatingPointError):
        nothing = Quadratic(np.inf, np.zeros(count), np.zeros((count, count)))
        return Reduced(outer, own.position, np.zeros((len(own.position), count)), own.strengths, nothing)
    local, penalty, private = best.local, own.constraints.penalty(best.strengths), best.position[count:]
    pull, cross = local.gradient[count:] + penalty * private, local.matrix[count:, :count]
    solved = solve_positive(local.matrix[count:, count:] + np.diag(penalty), np.column_stack([pull, cross]))
    step, slopes = -solved[:, 0], -solved[:, 1:]
    # Far from its optimum the paraboloid promises what it may not keep.
    value = local.value + penalty @ private**2 / 2 + max(pull @ step, -(_NEAR**2)) / 2
    gradient, matrix = local.gradient[:count] + step @ cross, local.matrix[:count, :count] + cross.T @ slopes
    is_sound = np.isfinite(value + gradient.sum() + matrix.sum())
    local = Quadratic(float(value) if is_sound else np.inf, gradient, (matrix + matrix.T) / 2)
    return Reduced(outer, private + step * best.converged, slopes, best.strengths, local)


@dataclass(frozen=True)
class Summed(Evaluation):
    each: list[Reduced]


class Total:
    """It remembers the last point that was expanded, from which the private unknowns of a trial are guessed."""

    def __init__(self, terms: Sequence[Term], used: Sequence[np.ndarray]) -> None:
        self._terms, self._used = terms, used
        self._near: Sequence[Reduced | None] = [None] * len(terms)

    def evaluate(self, position: np.ndarray) -> Summed:
        outers = [position[used] for used in self._used]
        each = mapped(reduced, list(zip(self._terms, outers, self._near, strict=True)))
        return Summed(position, sum(own.local.value for own in each), each)

    def expand(self, at: Summed) -> Quadratic:
        self._near, size = at.each, len(at.position)
        gradient, matrix = np.zeros(size), np.zeros((size, size))
        for own, used in zip(at.each, self._used, strict=True):
            gradient[used] += own.local.gradient
            matrix[np.ix_(used, used)] += own.local.matrix
        return Quadratic(at.value, gradient, matrix)

    @property
    def terms(self) -> list[Term]:
        """With their private unknowns as at that point."""
        return [
            replace(term, private=term.private._replace(position=own.private, strengths=own.strengths)) if own else term
            for term, own in zip(self._terms, self._near, strict=True)
        ]
