"""The exact likelihood through the forward solver, in one or two dimensions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._errors import InputError
from ..._forward.grid_law import GridLaw
from ..._forward.layers import Kinds
from .. import joint
from ..estimate import Estimate
from ..matrices import inverse, triangular_root
from ..problem import Problem
from .deviance import deviance
from .marginal import marginal_move
from .probe import GridProbe
from .profile import likelihood_profile
from .refinement import Refined, refined
from .search import Maximum, maximum
from .term import GridTerm
from .uncertainty import ROUGH, covariance, distances, expected_rows, is_misfit, pearson

__all__ = ["TUNABLE", "check", "fit", "profile"]

TUNABLE = ()


def check(problem: Problem) -> None:
    if kinds := Kinds.of(problem.equation):
        kinds.check(problem.dimension)
    named, rows = len(problem.parameter_map.names_in("drift")), problem.data.counts.sum()
    if named and problem.equation.size > rows * problem.dimension / 2:
        raise InputError(
            f"The model has {problem.equation.size} unknowns, too many for {rows} rows. Use a lower degree."
        )


def profile(problem: Problem, best: np.ndarray, name: str) -> Callable[[float], float]:
    return joint.profile(problem, best, name, GridTerm) if problem.is_joint else likelihood_profile(problem, best, name)


def fit(problem: Problem, start: np.ndarray) -> Estimate:
    if problem.is_joint:
        return joint.fit(problem, start, GridTerm)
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
    expected = expected_rows(final, solved)
    misfit = pearson(likelihood.bins, expected, float(used.sum()))
    misfits = is_misfit(problem, misfit) and not problem.is_trial
    was_corrected = not np.array_equal(position, found.best.position)
    if (move := marginal_move(answer.found)).any():
        position = position + move
        second = second and replace(second, coefficients=second.coefficients + coordinates.basis @ move[:count])
    matrix, coefficients = covariance(likelihood, best.local, penalty, misfits), likelihood.coefficients(position)
    effects, posterior = answer.found.effects, None
    if effects:
        posterior = effects.posterior(effects.variances(penalty), problem.rng("variances"))
        matrix, used[effects.coordinates] = effects.widened(matrix, posterior), 0
    root = triangular_root(matrix)
    errors = coordinates.basis @ root[:count, :count]
    mass_errors = (final.first_slopes(position) @ root).astype(np.float32)
    kinds, measured = final.space.kinds, problem.data.sizes
    is_loose = (constraints.lower < best.position) & (best.position < constraints.upper)
    estimate = Estimate(
        method="grid",
        coefficients=coefficients,
        law=GridLaw(final.space.mesh, final.first_masses(position), errors, mass_errors, kinds.nodes if kinds else ()),
        converged=best.converged,
        remaining=best.remaining,
        steps=best.steps,
        errors=errors,
        second=second,
        was_corrected=was_corrected,
        is_marginal=bool(move.any()),
        misfit=misfit,
        deviance=deviance(final, solved),
        freedom=float(used[:count].sum()),
        distances=None if problem.is_direct and problem.dimension == 1 else distances(likelihood.bins, expected),
        unsmoothed_errors=None if problem.equation.measurement.is_ideal else _unsmoothed_errors(answer.found),
        size_residuals=measured and solved.sizes * measured.errors,
        probe=GridProbe(likelihood, best.local, penalty, is_loose, solved, final.last_mesh),
    )
    return effects.applied(problem, estimate, posterior) if effects and posterior else estimate


def _unsmoothed_errors(found: Maximum) -> np.ndarray:
    """The factor by which each parameter's error would grow if the first density were allowed to be rough."""
    likelihood, constraints, best = found
    penalty, count = constraints.penalty(best.strengths), likelihood.coordinates.size
    looser = np.where(np.arange(len(penalty)) < count, penalty, np.minimum(penalty, ROUGH))
    levels = likelihood.problem.parameter_map.levels @ likelihood.coordinates.basis
    tight, loose = (inverse(best.local.matrix + np.diag(each))[:count, :count] for each in (penalty, looser))
    return np.sqrt(np.sum(levels @ loose * levels, axis=1) / np.sum(levels @ tight * levels, axis=1).clip(1e-300))
