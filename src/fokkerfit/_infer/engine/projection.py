"""Variable projection: a sum of terms, with each term's private unknowns refitted at every position.

No matrix holds the private unknowns of two conditions, so the work grows only as the number of conditions does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._runtime import mapped
from ..matrices import solve_positive
from ..optimiser import Constraints, Evaluation, Objective, Quadratic, minimise
from .point import NO_UNKNOWNS, Unknowns

_NEAR = 1.0  # in standard errors: from here the private unknowns' last step is taken on their paraboloid
_STEPS_AT_FIRST, _STEPS_LATER = 25, 4  # of the private unknowns, at the start of a round and at a trial position


class Term(NamedTuple):
    """A function of some shared coordinates, and then of private ones."""

    objective: Objective
    places: np.ndarray  # of its shared coordinates, among those of the sum
    private: Unknowns = NO_UNKNOWNS


class Profiled(NamedTuple):
    """A term at the best private position for one shared position."""

    shared: np.ndarray
    private: Unknowns
    response: np.ndarray  # the derivative of the best private position in the shared one
    expansion: Quadratic  # in the shared coordinates


def profiled(term: Term, shared: np.ndarray, near: Profiled | None) -> Profiled:
    """Refit a term's private unknowns. Without a point `near`, the strengths of their priors are chosen too."""
    count, private = len(shared), term.private
    if near:
        private = near.private._replace(position=near.private.position + near.response @ (shared - near.shared))
    held = Constraints.free(count)._replace(lower=shared, upper=shared)
    try:
        best = minimise(
            term.objective,
            np.append(shared, private.position),
            held.joined(private.constraints),
            steps=_STEPS_LATER if near else _STEPS_AT_FIRST,
            tolerance=_NEAR,
            strengths=private.strengths,
            learn_strengths=0 if near else 6,
            weakest=private.weakest,
        )
    except (np.linalg.LinAlgError, FloatingPointError):
        nothing = Quadratic(np.inf, np.zeros(count), np.zeros((count, count)))
        return Profiled(shared, private, np.zeros((len(private.position), count)), nothing)

    # With the curvature [[A, Bᵀ], [B, C]] and the private gradient g, the private step is -C⁻¹g, the response is
    # -C⁻¹B, and the curvature that is left is the Schur complement A - BᵀC⁻¹B.
    local, position = best.local, best.position[count:]
    penalty = private.constraints.penalty(best.strengths)
    private_gradient = local.gradient[count:] + penalty * position
    cross = local.matrix[count:, :count]
    solved = solve_positive(local.matrix[count:, count:] + np.diag(penalty), np.column_stack([private_gradient, cross]))
    step, response = -solved[:, 0], -solved[:, 1:]
    gain = min(-private_gradient @ step, _NEAR**2) / 2  # far from its optimum the paraboloid promises too much
    value = local.value + penalty @ position**2 / 2 - gain
    gradient = local.gradient[:count] + step @ cross
    matrix = local.matrix[:count, :count] + cross.T @ response
    is_sound = np.isfinite(value + gradient.sum() + matrix.sum())
    expansion = Quadratic(float(value) if is_sound else np.inf, gradient, (matrix + matrix.T) / 2)
    private = private._replace(position=position + step if best.converged else position, strengths=best.strengths)
    return Profiled(shared, private, response, expansion)


@dataclass(frozen=True)
class Projected(Evaluation):
    terms: list[Profiled]
    expansion: Quadratic


class Projection:
    """The objective in the shared coordinates. It guesses a trial's private unknowns from the last accepted point."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._terms = terms
        self._near: Sequence[Profiled | None] = [None] * len(terms)

    def evaluate(self, position: np.ndarray) -> Projected:
        jobs = [(term, position[term.places], near) for term, near in zip(self._terms, self._near, strict=True)]
        results = mapped(profiled, jobs)
        gradient, matrix = np.zeros(len(position)), np.zeros((len(position),) * 2)
        for term, result in zip(self._terms, results, strict=True):
            gradient[term.places] += result.expansion.gradient
            matrix[np.ix_(term.places, term.places)] += result.expansion.matrix
        value = sum(result.expansion.value for result in results)
        return Projected(position, value, results, Quadratic(value, gradient, matrix))

    def expand(self, at: Projected) -> Quadratic:
        self._near = at.terms
        return at.expansion
