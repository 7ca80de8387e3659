"""The simulated method of moments: run each snapshot forward to the next, and match bounded features."""

from collections.abc import Callable

import numpy as np

from ..._forward.particle_law import ParticleLaw
from ..estimate import Estimate, SecondRoute
from ..problem import Problem
from . import cohort
from .coupling import misfit_of_axes, pair_tests, with_coupling
from .moments import features_of
from .profile import score_test
from .search import search
from .settings import SETTINGS
from .size import check
from .uncertainty import assess

__all__ = ["TUNABLE", "check", "fit", "profile"]

TUNABLE = ()


def fit(problem: Problem, start: np.ndarray) -> Estimate:
    """A fit that is not finite comes back unconverged, with NaN for its coefficients."""
    rows = problem.data.rows if problem.restarts else problem.data.typical
    law = ParticleLaw.of(problem.data.times, rows, problem.initial, problem.seed)
    if len(problem.data.times) == 1 and problem.initial is None and problem.restarts:
        return Estimate("simulation", start, law, True, 0.0, 0, errors=np.zeros((len(start), 0)))
    if np.isfinite(start).all():
        try:
            with np.errstate(all="ignore"):
                return _fit(problem, start, law) if problem.restarts else cohort.fit(problem, start)
        except (FloatingPointError, np.linalg.LinAlgError):
            pass
    return Estimate("simulation", np.full(len(start), np.nan), law, converged=False, remaining=np.inf, steps=0)


def profile(problem: Problem, best: np.ndarray, name: str) -> Callable[[float], float]:
    return (score_test if problem.restarts else cohort.score_test)(problem, best, name)


def _fit(problem: Problem, start: np.ndarray, law: ParticleLaw) -> Estimate:
    state, local, remaining, shift = search(problem, start)
    problem.progress("simulation: error bars and goodness of fit")
    coefficients, coordinates, moments = state.coefficients, state.coordinates, state.fine or state.moments
    covariance, misfit = assess(state, local)
    # A coupled model has matched its pairs already, and only the rest need an allowance for its errors.
    count = SETTINGS.error_draws if coordinates.size and moments.features.omits_pairs else 0
    errors = local.spectrum.directions @ problem.rng("pairs").normal(size=(coordinates.size, count))
    tests = pair_tests(moments, coefficients, (coordinates.basis @ errors.clip(-0.3, 0.3)).T)
    # The deviance has the same terms for every model: each axis alone, and each pair.
    if moments.features.separable:
        of_axes = float(np.square(local.white).sum() * local.linear.weights.dispersion)
    else:
        of_axes = misfit_of_axes(moments, coefficients, features_of(problem, separable=True))
    halved = None if shift is None else coordinates.coefficients(state.position + shift)
    return Estimate(
        "simulation",
        coefficients,
        law,
        remaining < state.close_enough,
        remaining,
        state.steps,
        errors=coordinates.errors(covariance),
        second=None if halved is None else SecondRoute("a time step half as long", halved),
        misfit=with_coupling(misfit, tests, moments.features),
        deviance=of_axes + float(tests.plain.sum()),
        freedom=state.freedom,
        history=np.column_stack([np.arange(len(state.history)), state.history]),
    )
