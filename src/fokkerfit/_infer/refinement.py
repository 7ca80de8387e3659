"""The exact methods as a second opinion: refining a start, choosing among starts, and vouching for another method."""

from dataclasses import replace

import numpy as np

from .._errors import InputError
from .._forward.distances import ks_between
from .diagnostics import MISFIT_LEVEL, central_probes, drift_band, has_collapsed, misfit_probability
from .estimate import Estimate
from .grid import fit_grid
from .pilot import travels_far
from .problem import Problem

_RIVAL_DEVIANCE = 6.0


def exact_method(problem: Problem) -> str:
    return "grid" if problem.dimension <= 2 and not travels_far(problem) else "simulation"


def exact_fit(problem: Problem, start: np.ndarray, method: str, verify: bool = True) -> Estimate:
    if method == "grid":
        return fit_grid(problem, start, verify)
    from .simulation import fit_simulation

    return fit_simulation(problem, start)


def best_refinement(problem: Problem, candidates: list[np.ndarray], method: str | None = None) -> Estimate:
    """Refine the first candidate, and further ones while there is reason to doubt it."""
    method = method or exact_method(problem)
    cheap = problem.dimension == 1 and method == "grid"
    # A linear model has at most two starts besides the PINN's answer.
    several_basins = bool(problem.equation.unknowns) and len(candidates) > 2
    found: list[Estimate] = []
    fits = False
    for start in candidates[: 5 if cheap else 3 if problem.dimension <= 2 else 2]:
        # Once one start fits, another gets its full run only if a short one comes near.
        if fits:
            start = (trial := exact_fit(replace(problem, steps=12), start, method, verify=False)).coefficients
            if not _rank(trial) < min(map(_rank, found)) + 10 * _RIVAL_DEVIANCE:
                continue
        found.append(exact_fit(problem, start, method))
        best = min(found, key=_rank)
        # A second simulation costs as much as the first, and is only worth it where the model has other basins.
        settled = best.converged or problem.steps is not None or (method != "grid" and not several_basins)
        sound = np.isfinite(best.coefficients).all() and settled
        fits = misfit_probability(best) >= MISFIT_LEVEL and sound and not has_collapsed(problem, best.coefficients)
        if sound and not (cheap and several_basins) and (fits or not (several_basins or cheap and len(found) < 2)):
            break
    best = min(found, key=_rank)
    rivals = [other.coefficients for other in found if other is not best and _is_rival(problem, best, other)]
    return replace(best, rivals=tuple(rivals))


def _rank(estimate: Estimate) -> float:
    if estimate.deviance is None or not np.isfinite(estimate.coefficients).all():
        return np.inf
    return float(np.nan_to_num(estimate.deviance + 2 * estimate.freedom + 2 * (not estimate.converged), nan=np.inf))


def _is_rival(problem: Problem, best: Estimate, other: Estimate) -> bool:
    """As good, yet another drift. A mere relabelling of the unknowns is none."""
    if best.covariance is None or not other.converged or not _rank(other) < _rank(best) + _RIVAL_DEVIANCE:
        return False
    own, rival = (problem.equation.velocities(each.coefficients, *central_probes(problem)) for each in (best, other))
    return np.sqrt(np.mean((own - rival) ** 2)) > 5 * drift_band(problem, best.coefficients, best.covariance)


def checked_against(problem: Problem, own: Estimate, exact: Estimate) -> Estimate:
    """A method's own answer, with the exact one's evidence."""
    if exact.covariance is None or not np.isfinite([own.coefficients, exact.coefficients]).all():
        return own
    return replace(
        own,
        covariance=exact.covariance,
        errors=exact.errors,
        second=exact.coefficients,
        second_route="the exact likelihood on a grid" if exact.method == "grid" else "the simulation method",
        borrowed=True,
        density_error=density_gap(problem, own, exact),
        misfit=exact.misfit,
        predictions=exact.law,
        deviance=exact.deviance,
        freedom=exact.freedom,
        rivals=exact.rivals,
    )


def density_gap(problem: Problem, own: Estimate, exact: Estimate) -> float | None:
    """How far apart two laws are at the ends and in the longest gaps, in units of what noise explains."""
    stops = np.unique(np.append(problem.times, 1.0))
    longest = np.argsort(np.diff(stops))[-2:]
    times = np.unique([*(stops[longest] + stops[longest + 1]) / 2, stops[0], stops[-1]])
    try:
        pairs = zip(*(each.law.at(problem.equation, each.coefficients, times) for each in (own, exact)), strict=True)
        gap = max(ks_between(first.cloud(), second.cloud()).max() for first, second in pairs)
    except InputError:
        return None
    # A law of particles has the noise of one snapshot and of its own paths.
    noise = (
        0.87 / np.sqrt(problem.counts.mean())
        if exact.method == "grid"
        else 2 / np.sqrt(min(problem.counts.min(), 10_000))
    )
    return float(gap / max(noise, 0.005))
