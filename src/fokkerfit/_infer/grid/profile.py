"""The profile likelihood of one parameter."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..coordinates import coordinates_around
from ..matrices import inverse
from ..optimiser import minimise
from ..problem import Problem
from .refinement import refined
from .search import maximum
from .settings import SETTINGS
from .uncertainty import covariance


def likelihood_profile(problem: Problem, best: np.ndarray, name: str) -> Callable[[float], float]:
    """The root of the deviance's rise. All values share one mesh, its time steps and the priors, so it is smooth."""
    found = maximum(problem, best)
    likelihood, constraints, optimum = found = refined(found).found if problem.verify else found
    count, settings, strengths = likelihood.coordinates.size, SETTINGS[problem.dimension], optimum.strengths
    penalty, centre = constraints.penalty(strengths), likelihood.coefficients(optimum.position)
    least = optimum.local.value + penalty @ optimum.position**2 / 2
    bread, row = inverse(optimum.local.matrix + np.diag(penalty)), problem.parameter_map.names.index(name)
    slope = np.pad(problem.parameter_map.levels[row] @ likelihood.coordinates.basis, (0, len(penalty) - count))
    errors = covariance(likelihood, optimum.local, penalty, False)
    if effects := found.effects:
        centre[effects.places] = effects.variances(penalty)
        errors = effects.widened(errors, effects.posterior(centre[effects.places], problem.rng("variances")))
    # Overlapping bins blur the rows, so the loss is flatter than a likelihood, by the ratio of these two variances.
    # Holding the variances of random effects still makes it steeper, likewise.
    sharpening = slope @ bread @ slope / (slope @ errors @ slope)
    # This mesh is coarser than the one that the estimate was corrected on.
    offset = problem.parameter_map.values(centre)[row] - problem.parameter_map.values(best)[row]

    def objection(value: float) -> float:
        low, high = problem.allowed(name)
        pinned = problem.pinned(name, float(np.clip(value + offset, low, high)), centre)
        coordinates = coordinates_around(pinned, centre)
        held = replace(likelihood, problem=pinned, coordinates=coordinates)
        limits = coordinates.constraints
        if likelihood.first:
            limits = limits.joined(likelihood.first.constraints)
        refit = minimise(
            held,
            np.append(coordinates.start, optimum.position[count:]),
            limits,
            steps=settings.steps,
            tolerance=2 * settings.tolerance,
            strengths=strengths,
            learn_strengths=0,
        )
        rise = refit.local.value + limits.penalty(strengths) @ refit.position**2 / 2 - least
        return float(np.sqrt(max(2 * sharpening * rise - refit.converged * refit.remaining**2, 0)))

    return objection
