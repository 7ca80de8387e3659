"""The simulated method of moments: run each snapshot forward to the next, and match bounded features."""

import numpy as np

from ..._forward.particle_law import ParticleLaw
from ..estimate import Estimate
from ..problem import Problem
from .coupling import misfit_of_axes, pair_tests, with_coupling
from .moments import features_of
from .search import Search
from .size import check_size
from .uncertainty import assess

__all__ = ["check_size", "fit_simulation"]

_ERROR_DRAWS = 8


def fit_simulation(problem: Problem, start: np.ndarray) -> Estimate:
    """A fit that is not finite comes back unconverged, with NaN for its coefficients."""
    law = ParticleLaw.of(problem.times, problem.clouds, problem.initial, problem.seed)
    if len(problem.times) == 1 and problem.initial is None:
        return Estimate("simulation", start, law, True, 0.0, 0, covariance=np.zeros((len(start), len(start))))
    if np.isfinite(start).all():
        try:
            with np.errstate(all="ignore"):
                return _fit(problem, start, law)
        except (FloatingPointError, np.linalg.LinAlgError):
            pass
    return Estimate("simulation", np.full(len(start), np.nan), law, converged=False, remaining=np.inf, steps=0)


def _fit(problem: Problem, start: np.ndarray, law: ParticleLaw) -> Estimate:
    search = Search(problem, start)
    search.run()
    problem.progress("simulation: error bars and goodness of fit")
    coefficients, coordinates = search.coefficients, search.coordinates
    moments = search.sharp if search.lenient else search.moments
    covariance, misfit = assess(search)
    # A coupled model has matched its pairs already, and only the rest need an allowance for its errors.
    count = _ERROR_DRAWS if coordinates.size and moments.features.omits_pairs else 0
    errors = search.spectrum.directions @ problem.rng("pairs").normal(size=(coordinates.size, count))
    tests = pair_tests(moments, coefficients, (coordinates.basis @ errors.clip(-0.3, 0.3)).T)
    # The deviance has the same terms for every model: each axis alone, and each pair.
    if moments.features.separable:
        of_axes = float(np.square(search.white).sum() * search.linear.weights.dispersion)
    else:
        of_axes = misfit_of_axes(moments, coefficients, features_of(problem, separable=True))
    shift = search.halving_shift
    return Estimate(
        "simulation",
        coefficients,
        law,
        search.converged,
        search.remaining,
        search.steps,
        covariance=coordinates.covariance(covariance),
        second=None if shift is None else coordinates.coefficients(search.position + shift),
        second_route="a time step half as long",
        misfit=with_coupling(misfit, tests, moments.features),
        deviance=of_axes + float(tests.plain.sum()),
        freedom=search.freedom,
        history=np.array(search.history),
    )
