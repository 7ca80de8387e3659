"""From the end of a search to an estimate."""

import numpy as np

from ..._forward.particle_law import ParticleLaw
from ..estimate import Estimate, SecondRoute
from ..problem import Problem
from .coupling import misfit_of_axes, pair_tests, with_coupling
from .moments import Moments, features_of
from .probe import MomentProbe
from .search import HALVED, Found
from .settings import SETTINGS
from .uncertainty import assess


def assessed(found: Found, law: ParticleLaw) -> Estimate:
    (state, local, remaining, shift), problem = found, found.state.problem
    problem.progress("simulation: error bars and goodness of fit")
    coefficients, coordinates, moments = state.coefficients, state.coordinates, state.fine or state.moments
    covariance, misfit = assess(state, local)
    # A coupled model has matched its pairs already, and only the rest need an allowance for its errors.
    count = SETTINGS.error_draws if coordinates.size and moments.features.omits_pairs else 0
    errors = local.spectrum.directions @ problem.rng("pairs").normal(size=(len(local.spectrum.shares), count))
    tests = pair_tests(moments, coefficients, (coordinates.basis @ errors.clip(-0.3, 0.3)).T)
    # The deviance has the same terms for every model: each axis alone, and each pair.
    if moments.features.separable:
        of_axes = float(np.square(local.white).sum() * local.linear.weights.dispersion)
    else:
        of_axes = misfit_of_axes(moments, coefficients, features_of(problem, separable=True))
    sizes, size_noise = _size_residuals(problem, moments, coefficients)
    halved = None if shift is None else coordinates.coefficients(state.position + shift)
    return Estimate(
        "simulation",
        coefficients,
        law,
        remaining < state.close_enough,
        remaining,
        state.steps,
        errors=coordinates.errors(covariance),
        second=None if halved is None else SecondRoute(HALVED, halved),
        misfit=with_coupling(misfit, tests, moments.features),
        deviance=of_axes + float(tests.plain.sum()),
        freedom=state.freedom,
        history=np.column_stack([np.arange(len(state.history)), state.history]),
        size_residuals=sizes,
        size_noise=size_noise,
        probe=MomentProbe(state, local) if MomentProbe.suits(problem) else None,
    )


def _size_residuals(problem: Problem, moments: Moments, coefficients: np.ndarray) -> tuple[np.ndarray | None, float]:
    """Also their variance from the sampling of the rows, from which each interval's growth is taken."""
    if (measured := problem.data.sizes) is None:
        return None, 0.0
    residuals = np.append(0, np.cumsum((moments.simulated(coefficients) - moments.observed)[:, 0, -1]))
    weights = (
        next(moments.simulator.ends(coefficients, moments.clouds[k], moments.leg(k)))[-1] for k in moments.intervals
    )
    noise = sum(
        np.nanvar(own) / np.nanmean(own) ** 2 / count for own, count in zip(weights, moments.counts, strict=False)
    )
    return measured.centred(residuals[-len(measured.errors) :]), float(noise) / 2
