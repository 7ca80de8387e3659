"""The exact likelihood through the forward solver, in one or two dimensions."""

import numpy as np
from scipy.special import chdtrc

from ..._errors import InputError
from ..._forward.grid_law import GridDensity, GridLaw
from ..estimate import Estimate
from ..matrices import covariance_root, inverse
from ..problem import Problem
from .profile import profile
from .refinement import Refined, refined
from .search import maximum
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
    found = maximum(problem, start)
    likelihood, best = found.likelihood, found.best
    if not np.isfinite(best.local.value) or not np.isfinite(best.local.matrix).all():
        masses = likelihood.first_masses(best.position)
        nothing = GridLaw(likelihood.space.mesh, masses, np.zeros((len(start), 0)), np.zeros(0))
        return Estimate("grid", start * np.nan, nothing, False, np.inf, best.steps)
    answer = refined(found) if problem.verify else Refined(found, likelihood, best.local.at, best.position, None)
    (likelihood, constraints, best), final, solved, position, second = answer
    coordinates, count, penalty = (
        likelihood.coordinates,
        likelihood.coordinates.size,
        constraints.penalty(best.strengths),
    )
    # How much of each coordinate the data decide, rather than its prior.
    used = 1 - penalty * np.diag(inverse(best.local.matrix + np.diag(penalty)))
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
        was_corrected=not np.array_equal(position, found.best.position),
        misfit=misfit,
        deviance=_deviance(problem, densities),
        freedom=float(used[:count].sum()),
    )


def _triangular_root(matrix: np.ndarray) -> np.ndarray:
    return np.linalg.qr(covariance_root(matrix).T).R.T if len(matrix) else matrix


def _deviance(problem: Problem, densities: list[GridDensity]) -> float:
    """From the rows themselves, so that models on different meshes can be compared."""
    axes = tuple(range(problem.dimension))
    total = 0.0
    for cloud, density in zip(problem.data.ordered, densities, strict=True):
        floor = 1e-3 / len(cloud) / (1 + cloud**2).prod(axis=1)  # bounds what a stray row costs
        total -= 2 * np.log(density.pdf(cloud, axes) + floor).sum()
    return float(total)
