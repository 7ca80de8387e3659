"""Profile intervals: how far a parameter can move, with the rest refitted, before the data object."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from .._batch import Batch
from .._infer.estimate import Estimate
from .._infer.plan import Plan
from .._infer.problem import Problem
from .._result.parameters import NORMAL_95, Uncertainty, tabulate

_MOST_REFITS = 10  # for one end
_TOLERANCE = 0.1  # in standard errors; the rest of the way is interpolated

Ends = tuple[float | None, float | None]


def profile(problem: Problem, plan: Plan, batch: Batch, estimate: Estimate, blind: Collection[str]) -> Uncertainty:
    reference, standard = estimate.evidence, Uncertainty.by_counting(estimate)
    parameters, _ = tabulate(problem, reference.coefficients, Uncertainty.by_counting(reference), blind)
    jobs = {name: (name, each.value, each.stderr) for name, each in parameters.items() if each.stderr}
    jobs = {name: job for name, job in jobs.items() if name not in reference.intervals}
    outcomes = batch.run(
        _interval, jobs, shared=(replace(problem, verify=reference.was_refined), plan, reference.coefficients)
    )
    own, intervals = problem.parameter_map.named(estimate.coefficients), dict[str, Ends](reference.intervals)
    for name, outcome in outcomes.items():
        # As in the standard intervals, a method that borrows its evidence counts its gap from it as error.
        gap = NORMAL_95 * (own[name] - parameters[name].value)
        low, high = (
            None if end is None else own[name] + sign * float(np.hypot(end - parameters[name].value, gap))
            for sign, end in zip((-1, 1), outcome.value or (None, None), strict=True)
        )
        intervals[name] = low, high
    missing = [
        f"{name} ({outcomes[name].error or 'it stays flat'})" for name, ends in intervals.items() if None in ends
    ]
    borrowed = (
        "" if reference is estimate else f" It is that of the {reference.method} method, widened by the gap to it."
    )
    return standard._replace(
        kind="profile",
        note=f"The intervals are from the profile of {plan.reference.minimises}.{borrowed}",
        intervals=intervals,
        warnings=(f"The profile gave no interval end for: {'; '.join(missing)}.",) if missing else (),
    ).with_scatter(problem, estimate)


def _interval(problem: Problem, plan: Plan, best: np.ndarray, name: str, value: float, stderr: float) -> Ends:
    root_of_ratio, (low, high) = plan.profile(problem, best, name), problem.allowed(name)
    return _end(root_of_ratio, value, -NORMAL_95 * stderr, low), _end(root_of_ratio, value, NORMAL_95 * stderr, high)


def _end(root_of_ratio: Callable[[float], float], value: float, reach: float, limit: float) -> float | None:
    """Find where the root of the likelihood ratio, which is near linear in the value, reaches the 95% level."""
    room, distance = abs(limit - value), abs(reach)
    if room < 1e-3 * distance:
        return limit
    inner, outer = (0.0, 0.0), None
    for _ in range(_MOST_REFITS):
        distance = min(distance, room)
        trial = limit if distance == room else value + float(np.copysign(distance, reach))
        if not np.isfinite(rise := root_of_ratio(trial)):
            raise RuntimeError(f"the refit at {trial:g} failed")
        if distance == room and rise < NORMAL_95:
            return limit
        if abs(rise - NORMAL_95) < _TOLERANCE:
            return value + (trial - value) * NORMAL_95 / rise
        inner, outer = ((distance, rise), outer) if rise < NORMAL_95 else (inner, (distance, rise))
        if outer is None:
            distance *= min(NORMAL_95 / max(rise, 1e-9), 3.0)
        else:
            distance = inner[0] + (outer[0] - inner[0]) * max((NORMAL_95 - inner[1]) / (outer[1] - inner[1]), 0.1)
    return None if outer is None else value + float(np.copysign(outer[0], reach))
