"""Correcting the maximum on finer meshes, until the correction is negligible. The last correction is the check."""

from typing import NamedTuple

import numpy as np

from ..._forward.solver import default_tolerance
from ..bins import Bins
from ..estimate import SecondRoute
from ..matrices import inverse
from .likelihood import Likelihood, Solved
from .search import Maximum, maximised
from .settings import SETTINGS

_FINEST_TRAITS = 2.25  # the factor on their nodes, whose error falls far faster than the mesh's
_MOST_NUMBERS = 5e6  # in the matrices of all layers, past which a finer mesh would not fit in memory


class Refined(NamedTuple):
    found: Maximum  # the last search, which has the derivatives
    finest: Likelihood
    solved: Solved  # at `position`, on the finest mesh
    position: np.ndarray
    second: SecondRoute | None


def refined(found: Maximum) -> Refined:
    """A correction is one Newton step, with a finer mesh's shares and the searched mesh's derivatives.

    That fails where the searched mesh cannot resolve an edge of the density. It then leaves bins all but empty that
    have rows. Their pull holds the maximum far from the true one, and their curvature makes any step from there look
    short. So the step is also taken with the finer mesh's curvature, and where the two differ, the finer mesh is
    searched anew.
    """
    base, position = found.likelihood, found.best.position
    problem, count = base.problem, base.coordinates.size
    settings, factors = SETTINGS[problem.dimension], iter(SETTINGS[problem.dimension].refinements)
    while True:
        problem.progress("grid: checking on a finer mesh")
        factor, best = next(factors), found.best
        finer, solved = on_finer_mesh(base, position, factor)
        moved, bolder, errors = _newton_steps(found, solved)
        shift, pull = ((np.abs(moved - other)[:count] / errors[:count]).max(initial=0) for other in (position, bolder))
        may_go_on, differ = best.converged and can_refine(finer, factor), pull > settings.discord
        if may_go_on and differ:
            anew = maximised(finer, solved, found.constraints, best.strengths)
            if np.isfinite(anew.best.local.matrix).all():
                found = anew.after(best.steps + anew.best.steps)
                position = found.best.position
                continue
        if not (may_go_on and settings.negligible < shift < settings.linear):
            gap = None if count else _gap(base.bins, best.local.at.shares, solved.shares)
            second = SecondRoute(
                DESCRIPTION, finer.coefficients(bolder if differ else moved), gap, _UNRESOLVED if differ else None
            )
            return Refined(found, finer, solved, position, second)
        position = moved


def on_finer_mesh(
    likelihood: Likelihood, position: np.ndarray, factor: float, present: float = 1.0
) -> tuple[Likelihood, Solved]:
    """With `factor` times the cells of the first mesh, of which this one has the `present` multiple."""
    meshes = tuple(tuple(axis.refined(factor / present) for axis in mesh) for mesh in likelihood.meshes)
    kinds = likelihood.space.kinds and likelihood.space.kinds.refined(min(factor, _FINEST_TRAITS) / present)
    tolerance = default_tolerance(likelihood.problem.dimension) / factor**2.5
    return likelihood.with_layout(meshes, kinds).adapted(position, tolerance)


def can_refine(finer: Likelihood, factor: float) -> bool:
    """Whether a still finer mesh can check this one."""
    is_small = not finer.space.kinds or len(finer.space.sites) * max(finer.space.shape[1:]) < _MOST_NUMBERS
    return is_small and factor < SETTINGS[finer.problem.dimension].refinements[-1]


DESCRIPTION = "a finer mesh and shorter time steps"
_UNRESOLVED = (
    "The mesh cannot resolve a sharp edge of the density, so the error may be larger still, and a misfit may be the "
    "solver's. Fix any unknown that moves the place where σ vanishes, smooth a step in the formula, or transform the "
    "column (log)."
)


def _newton_steps(found: Maximum, finer: Solved) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where a step leads with the searched mesh's curvature, and with the finer one's; and the standard errors."""
    likelihood, constraints, best = found
    local, position, penalty = best.local, finer.position, constraints.penalty(best.strengths)
    loose = (constraints.lower < best.position) & (best.position < constraints.upper)
    _, slope, curvature = likelihood.bins.loss(finer.shares)
    gradient = np.tensordot(slope, local.slopes, 2) + finer.sizes @ local.size_slopes + penalty * position
    weighted = (local.slopes * np.sqrt(curvature)[..., None]).reshape(curvature.size, len(position))

    def step(matrix: np.ndarray) -> np.ndarray:
        moved = position.copy()
        moved[loose] -= inverse((matrix + np.diag(penalty))[np.ix_(loose, loose)]) @ gradient[loose]
        return moved.clip(constraints.lower, constraints.upper)

    errors = np.sqrt(np.diag(inverse(local.matrix + np.diag(penalty))))
    return step(local.matrix), step(weighted.T @ weighted + local.size_slopes.T @ local.size_slopes), errors


def _gap(bins: Bins, shares: np.ndarray, finer: np.ndarray) -> float:
    """The largest difference of cumulative shares, in units of its sampling noise."""
    return float((np.abs(np.cumsum(shares - finer, axis=1)) * 2 * np.sqrt(bins.totals)).max())
