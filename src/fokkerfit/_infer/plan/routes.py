"""The routes of a plan: a reference estimator from several starts, after a PINN, or as a check on another method."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._clock import offering, unhurried
from ..._errors import InputError
from ..._forward.distances import MEAN_KS, ks_distances
from ..._forward.particle_law import ParticleLaw
from ..._runtime import in_threads
from ..basins import suits_basins
from ..diagnostics import MISFIT_LEVEL, central_probes, drift_band, has_collapsed, misfit_probability
from ..estimate import Estimate, SecondRoute
from ..guesses import with_positive_sigma
from ..problem import Problem
from ..start import plain_start, starts
from .methods import Method

_RIVAL_DEVIANCE = 6.0  # odds of 20 to 1
_RIVAL_BANDS = 5  # the distance, in standard errors of the drift, from which an optimum is another one
_TRIAL_STEPS = 12  # enough to tell which basin a start is in
_ASTRAY = 0.5  # a gap between two drifts, over their size, that no numerical error explains
_JOINT_LAW_GAP = 1.5  # in units of sampling noise

_Search = Callable[[], list[np.ndarray]]


def best_of_starts(problem: Problem, method: Method, candidates: list[np.ndarray]) -> Estimate:
    """Fit from the first start, and from further ones while there is reason to doubt the best so far."""
    estimates = list[Estimate]()
    with offering(lambda: min((own for own in estimates if own.is_finite), key=_rank, default=None)):
        _try_starts(problem, method, candidates, estimates)
        return _with_rivals(problem, estimates)


def _try_starts(problem: Problem, method: Method, candidates: list[np.ndarray], estimates: list[Estimate]) -> None:
    """Add each whole fit to the `estimates`."""
    is_hidden = bool(problem.equation.population.hidden)
    is_cheap = _is_cheap(problem, method)
    # A model that is linear in its unknowns has at most two starts besides the PINN's answer.
    has_basins = bool(problem.equation.unknowns) and len(candidates) > (1 if problem.equation.population.states else 2)
    # The weak form can give a network a false rotation, from which the likelihood does not find back.
    has_second_try = is_cheap or method.is_likelihood and problem.equation.has_network
    # All starts are tried where that is cheap, or where a rough fit of hidden coordinates found them about as good.
    tries_all = is_cheap and has_basins or is_hidden and problem.steps is None
    fits = False
    for start in candidates[: 5 if is_cheap else 3 if problem.dimension <= 2 else 2]:
        # Once one start fits, another gets its full run only if a short one comes near. So too in a joint fit.
        if estimates and (fits or problem.is_joint) and (method.is_likelihood or not is_hidden):
            trial = method.fit(replace(problem, steps=_TRIAL_STEPS, verify=False, is_trial=True), start)
            start = trial.coefficients
            if not _rank(trial) < min(map(_rank, estimates)) + 10 * _RIVAL_DEVIANCE:
                continue
        estimates.append(method.fit(problem, start))
        best = min(estimates, key=_rank)
        problem = replace(problem, bar=min(best.bar, problem.bar))
        # A second simulation costs as much as the first, and is only worth it where the model has other basins.
        is_settled = best.converged or problem.steps is not None or not (method.is_likelihood or has_basins)
        is_sound = best.is_finite and is_settled
        fits = is_sound and misfit_probability(best) >= MISFIT_LEVEL and not has_collapsed(problem, best.coefficients)
        may_do_better = has_basins or has_second_try and len(estimates) < 2
        if not tries_all and (fits or is_sound and not may_do_better):
            break


def searched(problem: Problem, method: Method) -> Estimate:
    """Fit from the data's own starts. Where a quick search gave those, a misfit leads to a more thorough one."""
    quick, thorough = _searches(problem, method)
    best = best_of_starts(problem, method, quick())
    if thorough is None or best.is_finite and best.converged and misfit_probability(best) >= MISFIT_LEVEL:
        return best
    with offering(lambda: best.is_finite and best):
        return _with_rivals(problem, [best, best_of_starts(replace(problem, bar=best.bar), method, thorough())])


def _searches(problem: Problem, method: Method) -> tuple[_Search, _Search | None]:
    """Return the search for the first starts, and any search for further ones."""
    population, usual = problem.equation.population, partial(starts, problem)
    if problem.steps is not None or problem.is_joint or population.hidden:
        return usual, None
    if method.is_likelihood and problem.dimension == 2 and problem.equation.has_network and population.growth:
        # A regression takes all growth for motion, and a network that has learnt that is slow to unlearn it.
        return lambda: [plain_start(problem)], lambda: usual()[:1]
    if not suits_basins(problem):
        return usual, None
    # A likelihood on a line is quicker than a search for basins. But a regression cannot tell states apart.
    is_regression_enough = _is_cheap(problem, method) and not population.states
    return partial(usual, is_thorough=not is_regression_enough), partial(starts, replace(problem, attempt=1))


def _is_cheap(problem: Problem, method: Method) -> bool:
    return problem.dimension == 1 and method.is_likelihood


def _rank(estimate: Estimate) -> float:
    """Return Akaike's criterion, with a small price for not having converged."""
    if estimate.deviance is None or not estimate.is_finite:
        return np.inf
    return float(np.nan_to_num(estimate.deviance + 2 * estimate.freedom + 2 * (not estimate.converged), nan=np.inf))


def _with_rivals(problem: Problem, estimates: list[Estimate]) -> Estimate:
    """Return the best, with the others that are as good and yet have another drift. A mere relabelling is no rival."""
    best, rivals = min(estimates, key=_rank), []
    for other in estimates:
        if other is best or best.errors is None or not other.converged or _rank(other) >= _rank(best) + _RIVAL_DEVIANCE:
            continue
        drifts = [problem.equation.velocities(own.coefficients, *central_probes(problem)) for own in (best, other)]
        gap = np.sqrt(np.mean((drifts[0] - drifts[1]) ** 2))
        if gap > _RIVAL_BANDS * drift_band(problem, best.coefficients, best.errors):
            rivals.append(other.coefficients)
    return replace(best, rivals=(*best.rivals, *rivals))


def guided(problem: Problem, reference: Method, candidates: list[np.ndarray]) -> Estimate:
    """Let a short PINN run find the neighbourhood, and the reference estimator the answer."""
    from ..pinn import solved_for, trained

    ideal = problem.idealised()
    with offering(lambda: None if problem.is_direct else Estimate.unfinished("pinn", candidates[:1])):
        rough = trained(ideal, candidates[0], rough=ideal.free_count > 0)
    with unhurried():
        if _is_usable(problem, rough.estimate):
            candidates = [with_positive_sigma(problem, rough.coefficients), *candidates]
    refined = best_of_starts(problem, reference, candidates)
    result = replace(refined, method=f"pinn+{refined.method}", steps=rough.estimate.steps + refined.steps)
    if problem.dimension <= 2 or not refined.is_finite:
        return result
    problem.progress("pinn: solving for the density of the refined equation")
    with offering(lambda: result):
        solved = solved_for(rough, refined.coefficients).estimate
        gap = _density_gap(problem, solved, refined) if solved.is_finite else np.inf
    # A joint density that disagrees with the equation's own particles is worse than none.
    return result if gap is not None and gap > _JOINT_LAW_GAP else replace(result, joint_law=solved.law)


def cross_checked(problem: Problem, method: Method, reference: Method, candidates: list[np.ndarray]) -> Estimate:
    """Return a method's own answer, with a reference estimator's evidence.

    One that has several attempts starts again if it fails, collapses, or sits in a worse basin than another start's.
    """
    start, attempt = candidates[0], 0
    while True:
        own = method.fit(replace(problem, attempt=attempt), start)
        with offering(lambda own=own: own.is_finite and own):
            is_usable = _is_usable(problem, own)
            leads = [own.coefficients] if is_usable and method.attempts > 1 else []
            # The user's step limit is the method's own: a reference that was cut short could confirm nothing.
            second = best_of_starts(replace(problem, steps=None), reference, leads + candidates)
            if not second.is_finite:
                return own
            own_gap, *gaps = (
                _drift_gap(problem, other, second.coefficients) for other in (own.coefficients, *candidates)
            )
            is_astray = len(candidates) > 2 and own_gap > _ASTRAY if is_usable else _is_usable(problem, second)
            attempt += 1
            if attempt == method.attempts or not is_astray:
                return with_reference(problem, own, second)
            problem.progress(f"{method.name}: the run went astray; starting again")
            start = candidates[np.argmin(gaps)]


def with_reference(problem: Problem, own: Estimate, reference: Estimate) -> Estimate:
    if reference.errors is None or not own.is_finite:
        return own
    description = "the exact likelihood on a grid" if reference.is_likelihood else f"the {reference.method} method"
    doubt = reference.second and reference.second.doubt
    if not reference.converged:
        doubt = f"That route did not converge itself. Try --method {reference.method} with --start or more --steps."
    gap = _density_gap(problem, own, reference)
    return replace(own, second=SecondRoute(description, reference.coefficients, gap, doubt, reference))


def _is_usable(problem: Problem, estimate: Estimate) -> bool:
    return estimate.is_finite and not has_collapsed(problem, estimate.coefficients)


def _drift_gap(problem: Problem, coefficients: np.ndarray, reference: np.ndarray) -> float:
    """Return the typical gap between two drifts, over the size of the second."""
    drift, other = (problem.equation.velocities(own, *problem.data.probes()) for own in (coefficients, reference))
    return float(np.median(np.abs(drift - other)) / (np.median(np.abs(other)) + 0.1))


def _density_gap(problem: Problem, estimate: Estimate, reference: Estimate) -> float | None:
    """Return how far apart two distributions are at the ends and in the longest gaps, in units of sampling noise."""
    stops, counts = np.unique(np.append(problem.data.times, 1.0)), problem.data.counts
    longest = np.argsort(np.diff(stops))[-2:]
    times = np.unique([*(stops[longest] + stops[longest + 1]) / 2, stops[0], stops[-1]])
    try:
        pairs = zip(
            *(own.law.at(problem.equation, own.coefficients, times) for own in (estimate, reference)), strict=True
        )
        gap = max(in_threads(lambda pair: ks_distances(pair[0].cloud(), pair[1].cloud()).max(), pairs))
    except InputError:
        return None
    # A distribution that starts from rows has their noise, and that of its own paths.
    is_noisy = isinstance(reference.law, ParticleLaw)
    noise = 2 / np.sqrt(min(counts.min(), 10_000)) if is_noisy else MEAN_KS / np.sqrt(counts.mean())
    return float(gap / max(noise, 0.005))
