"""The move to finer resolutions, until a finer one would not change the answer. The last comparison is the check."""

from typing import NamedTuple

import numpy as np

from ..estimate import SecondRoute
from .criterion import Comparison, Criterion
from .curvature import Curvature
from .search import polish, search, searched_with_new_weights
from .total import Elimination, Total

# Both in standard errors: the longest move for which one Newton step will do, and the gap between two such steps from
# which neither is trusted.
_LINEAR, _DISCORD = 10.0, 1.0
_UNRESOLVED = (
    "The mesh cannot resolve a sharp edge of the density, so the error may be larger still, and a misfit may be the "
    "solver's. Fix any unknown that moves the place where σ vanishes, smooth a step in the formula, or transform the "
    "column (log)."
)


class Refined(NamedTuple):
    total: Total
    second: SecondRoute | None  # what a still finer resolution would give
    was_refined: bool


class _Gap(NamedTuple):
    """How far the optimum at a finer resolution is from the present one."""

    move: np.ndarray
    shift: float  # its largest effect on a coordinate of the equation, in standard errors
    excess: float  # of the error over what is negligible
    is_discordant: bool
    density_error: float | None

    @property
    def matters(self) -> bool:
        return self.excess > 1 or self.is_discordant


def refine(total: Total) -> Refined:
    """Refine the criteria until a finer resolution would move no estimate by much, or would cost too much."""
    was_refined = False
    while True:
        gap = _gap(total) if total.problem.verify else None
        if (
            gap
            and gap.matters
            and _can_go_on(total)
            and (finer := _corrected(total, gap) or _searched_anew(total, gap))
        ):
            total, was_refined = finer, True
            continue
        total, is_stale = polish(total)
        if not is_stale:
            break
        # Sharper weights can also show an error of resolution that the old ones hid.
        total = searched_with_new_weights(total)
    if gap is None:
        return Refined(total, None, was_refined)
    coordinates = total.point.coordinates
    coefficients = total.point.coefficients + coordinates.basis @ gap.move[: coordinates.size]
    doubt = _UNRESOLVED if gap.is_discordant else None
    return Refined(total, SecondRoute(total.kind.FINER, coefficients, gap.density_error, doubt), was_refined)


def _can_go_on(total: Total) -> bool:
    """A search that has failed is not worth a finer resolution. One that awaits its last steps has not failed."""
    return total.converged or bool(total.alone and total.alone.polishing and total.path.left > 0)


def _compared(criterion: Criterion) -> tuple[Comparison | None, np.ndarray, Curvature]:
    return criterion.compare(), criterion.linearisation.gradient, criterion.curvature


def _gap(total: Total) -> _Gap | None:
    """Take one Newton step, with the finer resolution's residuals and the present derivatives.

    That fails where a mesh cannot resolve an edge of the density. It then leaves bins all but empty that have rows.
    Their pull holds the maximum far from the true one, and their curvature makes any step from there look short. So
    the step is also taken with the finer mesh's curvature, and the two must agree.
    """
    total.problem.progress(f"{total.path.label}: checking with {total.kind.FINER}")
    comparisons, gradients, curvatures = zip(*total.each(_compared), strict=True)
    if any(comparison is None for comparison in comparisons):
        return None
    point, summed = total.point, Elimination(total, curvatures)
    spectrum = summed.curvature().spectrum(point.penalty)
    gradient = summed.gradient([comparison.gradient for comparison in comparisons])
    # What a search has left undone is no error of resolution. Only that of a lone likelihood goes all the way.
    has_arrived = total.alone and not total.alone.polishing
    undone = 0 if has_arrived else spectrum.newton_step(summed.gradient(gradients), point)
    move = spectrum.newton_step(gradient, point) - undone

    def size(move: np.ndarray) -> float:
        return float((np.abs(move) / spectrum.rough_errors)[~point.is_initial].max(initial=0))

    shift, is_discordant = size(move), False
    if finer := [comparison.information for comparison in comparisons if comparison.information is not None]:
        bolder = Curvature(summed.matrix(finer)).spectrum(point.penalty).newton_step(gradient, point) - undone
        is_discordant = size(bolder - move) > _DISCORD
        move = bolder if is_discordant else move
    excess = max(shift / total.kind.NEGLIGIBLE, *(comparison.excess for comparison in comparisons))
    return _Gap(move, shift, excess, is_discordant, comparisons[0].density_error if total.alone else None)


def _corrected(total: Total, gap: _Gap) -> Total | None:
    """Take the Newton step itself as the finer optimum, where it can be trusted."""
    if not total.alone or gap.is_discordant or gap.shift > _LINEAR:
        return None
    criterion = total.alone.correct(total.point.at(total.point.position + gap.move))
    return criterion and total.with_criteria([criterion])


def _searched_anew(total: Total, gap: _Gap) -> Total | None:
    try:
        finer = total.each("refine", gap.excess)
        if not any(finer):
            return None
        total.path.earlier = total.path.steps
        return search(total.with_criteria([new or old for new, old in zip(finer, total.criteria, strict=True)]))
    except (np.linalg.LinAlgError, FloatingPointError):  # the coarser answer stands, with its error
        return None
