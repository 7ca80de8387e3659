"""The exact likelihood through the forward solver, in one or two dimensions."""

import numpy as np
from scipy.special import chdtrc

from ..._errors import InputError
from ..._forward.grid_law import GridDensity, GridLaw
from ..._forward.solver import default_tolerance
from ..bins import Bins
from ..estimate import Estimate, SecondRoute
from ..matrices import inverse
from ..problem import Problem
from .likelihood import Likelihood, Solved
from .profile import profile
from .search import Maximum, maximum
from .settings import SETTINGS
from .uncertainty import covariance, pearson

__all__ = ["TUNABLE", "check", "fit", "profile"]

TUNABLE = ()


def check(problem: Problem) -> None:
    named, rows = len(problem.parameter_map.names_in("drift")), problem.data.counts.sum()
    if named and problem.equation.size > rows * problem.dimension / 2:
        raise InputError(
            f"The model has {problem.equation.size} unknowns, too many for {rows} rows. Use a lower degree."
        )


def fit(problem: Problem, start: np.ndarray) -> Estimate:
    likelihood, constraints, best = found = maximum(problem, start)
    coordinates, count = likelihood.coordinates, likelihood.coordinates.size
    if not np.isfinite(best.local.value) or not np.isfinite(best.local.matrix).all():
        masses = likelihood.first_masses(best.position)
        nothing = GridLaw(likelihood.space.mesh, masses, np.zeros((len(start), 0)), np.zeros(0))
        return Estimate("grid", start * np.nan, nothing, False, np.inf, best.steps)
    penalty = constraints.penalty(best.strengths)
    bread = inverse(best.local.matrix + np.diag(penalty))
    used = 1 - penalty * np.diag(bread)  # how much of each coordinate the data decide, rather than its prior
    final, solved, position, second = (
        _refined(found, bread) if problem.verify else (likelihood, best.local.at, best.position, None)
    )
    densities = [GridDensity(final.space.mesh, each) for each in solved.masses]
    misfit = pearson(likelihood.bins, densities, float(used.sum()))
    misfits = chdtrc(misfit[1], misfit[0]) < SETTINGS[problem.dimension].misfit_level
    root = _triangular_root(covariance(likelihood, best.local, penalty, misfits))
    errors = coordinates.basis @ root[:count, :count]
    mass_errors = (final.first_slopes(position) @ root[count:]).astype(np.float32)
    return Estimate(
        method="grid",
        coefficients=likelihood.coefficients(position),
        law=GridLaw(final.space.mesh, final.first_masses(position), errors, mass_errors),
        converged=best.converged,
        remaining=best.remaining,
        steps=best.steps,
        errors=errors,
        second=second,
        misfit=misfit,
        deviance=_deviance(problem, densities),
        freedom=float(used[:count].sum()),
    )


def _refined(found: Maximum, bread: np.ndarray) -> tuple[Likelihood, Solved, np.ndarray, SecondRoute]:
    """Correct the position on finer and finer meshes until the correction is negligible. The last one is the check."""
    likelihood, constraints, best = found
    problem, count, bins = likelihood.problem, likelihood.coordinates.size, likelihood.bins
    settings, penalty, position = SETTINGS[problem.dimension], constraints.penalty(best.strengths), best.position
    loose = (constraints.lower < position) & (position < constraints.upper)
    newton = inverse((best.local.matrix + np.diag(penalty))[np.ix_(loose, loose)])
    factors = iter(settings.refinements)
    while True:
        problem.progress("grid: checking on a finer mesh")
        factor = next(factors)
        mesh = tuple(axis.refined(factor) for axis in likelihood.space.mesh)
        finer = Likelihood.on(mesh, problem, likelihood.coordinates, bins, likelihood.first)
        finer, solved = finer.adapted(position, default_tolerance(problem.dimension) / factor**2.5)
        gradient = np.tensordot(bins.loss(solved.shares)[1], best.local.slopes, 2) + penalty * position
        moved = position.copy()
        moved[loose] -= newton @ gradient[loose]
        moved = moved.clip(constraints.lower, constraints.upper)
        shift = (np.abs(moved - position)[:count] / np.sqrt(np.diag(bread)[:count])).max(initial=0)
        if (
            factor == settings.refinements[-1]
            or not best.converged
            or not settings.negligible < shift < settings.linear
        ):
            gap = None if count else _gap(bins, best.local.at.shares, solved.shares)
            second = SecondRoute("a finer mesh and shorter time steps", finer.coefficients(moved), gap)
            return finer, solved, position, second
        position = moved


def _gap(bins: Bins, shares: np.ndarray, finer: np.ndarray) -> float:
    """The largest difference of cumulative shares, in units of its sampling noise."""
    return float((np.abs(np.cumsum(shares - finer, axis=1)) * 2 * np.sqrt(bins.totals)).max())


def _triangular_root(matrix: np.ndarray) -> np.ndarray:
    if not len(matrix):
        return matrix
    scale = np.sqrt(np.diag(matrix))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return scale[:, None] * np.linalg.qr((vectors * np.sqrt(values.clip(0))).T).R.T


def _deviance(problem: Problem, densities: list[GridDensity]) -> float:
    """From the rows themselves, so that models on different meshes can be compared."""
    axes = tuple(range(problem.dimension))
    total = 0.0
    for cloud, density in zip(problem.data.ordered, densities, strict=True):
        floor = 1e-3 / len(cloud) / (1 + cloud**2).prod(axis=1)  # bounds what a stray row costs
        total -= 2 * np.log(density.pdf(cloud, axes) + floor).sum()
    return float(total)
