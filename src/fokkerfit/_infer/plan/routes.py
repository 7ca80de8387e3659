"""The routes that a plan can take: an exact method from several starts, after a PINN, or as a check on another."""

from dataclasses import replace

import numpy as np

from ..._errors import InputError
from ..._forward.distances import MEAN_KS, ks_distances
from ..._forward.particle_law import ParticleLaw
from ..._runtime import in_threads
from ..basins import suits_basins
from ..diagnostics import MISFIT_LEVEL, central_probes, drift_band, has_collapsed, misfit_probability
from ..estimate import Estimate, SecondRoute
from ..problem import Problem
from ..start import starts, with_positive_sigma
from .methods import Method

_RIVAL_DEVIANCE = 6.0  # odds of 20 to 1
_RIVAL_BANDS = 5  # the distance, in standard errors of the drift, from which an optimum is another one
_TRIAL_STEPS = 12  # enough to tell which basin a start is in
_ASTRAY = 0.5  # a gap between two drifts, over their size, that no numerical error explains
_JOINT_LAW_GAP = 1.5  # in units of sampling noise
_DESCRIPTIONS = {"grid": "the exact likelihood on a grid"}


def best_refinement(problem: Problem, exact: Method, candidates: list[np.ndarray]) -> Estimate:
    """Refine the first candidate, and further ones while there is reason to doubt it."""
    cheap = problem.dimension == 1 and exact.is_likelihood
    # A linear model has at most two starts besides the PINN's answer.
    several_basins = bool(problem.equation.unknowns) and len(candidates) > (1 if problem.model.states else 2)
    found: list[Estimate] = []
    fits = False
    for start in candidates[: 5 if cheap else 3 if problem.dimension <= 2 else 2]:
        # Once one start fits, another gets its full run only if a short one comes near. So too in a joint fit.
        if (fits or found and problem.is_joint) and not (problem.model.hidden and not exact.is_likelihood):
            trial = exact.fit(replace(problem, steps=_TRIAL_STEPS, verify=False, is_trial=True), start)
            start = trial.coefficients
            if not _rank(trial) < min(map(_rank, found)) + 10 * _RIVAL_DEVIANCE:
                continue
        found.append(exact.fit(problem, start))
        best = min(found, key=_rank)
        # A second simulation costs as much as the first, and is only worth it where the model has other basins.
        settled = best.converged or problem.steps is not None or (not exact.is_likelihood and not several_basins)
        sound = best.is_finite and settled
        fits = misfit_probability(best) >= MISFIT_LEVEL and sound and not has_collapsed(problem, best.coefficients)
        if problem.model.hidden and problem.steps is None:
            continue  # a rough fit has found each of these starts about as good
        # The weak form can give a network a false rotation, from which the likelihood does not find back.
        has_second_try = (cheap or exact.is_likelihood and problem.equation.has_network) and len(found) < 2
        if sound and not (cheap and several_basins) and (fits or not (several_basins or has_second_try)):
            break
    best = min(found, key=_rank)
    rivals = [other.coefficients for other in found if other is not best and _is_rival(problem, best, other)]
    return replace(best, rivals=tuple(rivals))


def searched(problem: Problem, exact: Method) -> Estimate:
    """Where a quick rough search gave the starts, a misfit may be its fault, and a more thorough one follows."""
    best = best_refinement(problem, exact, starts(problem))
    is_quick = suits_basins(problem) and not problem.model.hidden and problem.steps is None and not problem.is_joint
    if not is_quick or best.is_finite and best.converged and misfit_probability(best) >= MISFIT_LEVEL:
        return best
    again = best_refinement(problem, exact, starts(replace(problem, attempt=1)))
    best, other = sorted([best, again], key=_rank)
    return replace(best, rivals=(*best.rivals, other.coefficients)) if _is_rival(problem, best, other) else best


def _rank(estimate: Estimate) -> float:
    """Akaike's criterion, with a small price for not having converged."""
    if estimate.deviance is None or not estimate.is_finite:
        return np.inf
    return float(np.nan_to_num(estimate.deviance + 2 * estimate.freedom + 2 * (not estimate.converged), nan=np.inf))


def _is_rival(problem: Problem, best: Estimate, other: Estimate) -> bool:
    """As good, yet another drift. A mere relabelling of the unknowns is none."""
    if best.errors is None or not other.converged or not _rank(other) < _rank(best) + _RIVAL_DEVIANCE:
        return False
    own, rival = (problem.equation.velocities(each.coefficients, *central_probes(problem)) for each in (best, other))
    return np.sqrt(np.mean((own - rival) ** 2)) > _RIVAL_BANDS * drift_band(problem, best.coefficients, best.errors)


def guided(problem: Problem, exact: Method, candidates: list[np.ndarray]) -> Estimate:
    """A short PINN run finds the neighbourhood, and the exact method the answer."""
    from ..pinn import solved_for, trained

    ideal = problem.idealised()
    rough = trained(ideal, candidates[0], rough=ideal.free_count > 0)
    if _is_usable(problem, rough.estimate):
        candidates = [with_positive_sigma(problem, rough.coefficients), *candidates]
    refined = best_refinement(problem, exact, candidates)
    result = replace(refined, method=f"pinn+{refined.method}", steps=rough.estimate.steps + refined.steps)
    if problem.dimension <= 2 or not refined.is_finite:
        return result
    problem.progress("pinn: solving for the density of the refined equation")
    solved = solved_for(rough, refined.coefficients).estimate
    gap = _density_gap(problem, solved, refined) if solved.is_finite else np.inf
    # A joint density that disagrees with the equation's own particles is worse than none.
    return result if gap is not None and gap > _JOINT_LAW_GAP else replace(result, joint_law=solved.law)


def cross_checked(problem: Problem, method: Method, exact: Method, candidates: list[np.ndarray]) -> Estimate:
    """A method's own answer, with an exact one's evidence.

    One that has several attempts starts again if it fails, collapses, or sits in a worse basin than another start's.
    """
    start, attempt = candidates[0], 0
    while True:
        own = method.fit(replace(problem, attempt=attempt), start)
        usable = _is_usable(problem, own)
        # The user's step limit is the method's own: a reference that was cut short could vouch for nothing.
        leads = [own.coefficients] * (usable and method.attempts > 1)
        reference = best_refinement(replace(problem, steps=None), exact, leads + candidates)
        if not reference.is_finite:
            return own
        gaps = [_drift_gap(problem, each, reference.coefficients) for each in (own.coefficients, *candidates)]
        astray = len(candidates) > 2 and usable and gaps[0] > _ASTRAY
        attempt += 1
        if attempt == method.attempts or (usable or has_collapsed(problem, reference.coefficients)) and not astray:
            return with_reference(problem, own, reference)
        problem.progress(f"{method.name}: the run went astray; starting again")
        start = candidates[np.argmin(gaps[1:])]


def with_reference(problem: Problem, own: Estimate, reference: Estimate) -> Estimate:
    if reference.errors is None or not own.is_finite:
        return own
    description = _DESCRIPTIONS.get(reference.method, f"the {reference.method} method")
    doubt = reference.second and reference.second.doubt
    if not reference.converged:
        doubt = f"That route did not converge itself. Try --method {reference.method} with --start or more --steps."
    gap = _density_gap(problem, own, reference)
    return replace(own, second=SecondRoute(description, reference.coefficients, gap, doubt, reference))


def _is_usable(problem: Problem, estimate: Estimate) -> bool:
    return estimate.is_finite and not has_collapsed(problem, estimate.coefficients)


def _drift_gap(problem: Problem, coefficients: np.ndarray, reference: np.ndarray) -> float:
    own, other = (problem.equation.velocities(each, *problem.data.probes()) for each in (coefficients, reference))
    return float(np.median(np.abs(own - other)) / (np.median(np.abs(other)) + 0.1))


def _density_gap(problem: Problem, own: Estimate, exact: Estimate) -> float | None:
    """How far apart two laws are at the ends and in the longest gaps, in units of what noise explains."""
    stops, counts = np.unique(np.append(problem.data.times, 1.0)), problem.data.counts
    longest = np.argsort(np.diff(stops))[-2:]
    times = np.unique([*(stops[longest] + stops[longest + 1]) / 2, stops[0], stops[-1]])
    try:
        pairs = zip(*(each.law.at(problem.equation, each.coefficients, times) for each in (own, exact)), strict=True)
        gap = max(in_threads(lambda pair: ks_distances(pair[0].cloud(), pair[1].cloud()).max(), pairs))
    except InputError:
        return None
    # A law that starts from rows has their noise, and that of its own paths.
    is_noisy = isinstance(exact.law, ParticleLaw)
    noise = 2 / np.sqrt(min(counts.min(), 10_000)) if is_noisy else MEAN_KS / np.sqrt(counts.mean())
    return float(gap / max(noise, 0.005))
