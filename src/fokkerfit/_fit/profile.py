"""Profile-likelihood intervals: how far a parameter can move, with the rest refitted, before the data object."""

import dataclasses
from collections.abc import Collection

import numpy as np

from .._batch import Batch
from .._infer import plan
from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .._result.parameters import NORMAL_95, Uncertainty, allowed_range, tabulate

_MOST_REFITS = 10
_TOLERANCE = 0.1  # in standard errors


def profile(problem: Problem, batch: Batch, estimate: Estimate, unidentified: Collection[str]) -> Uncertainty:
    standard = Uncertainty.of(estimate)
    parameters, _ = tabulate(problem.parameter_map, problem.model, estimate.coefficients, standard, unidentified)
    names = [name for name, parameter in parameters.items() if parameter.stderr]
    jobs = {
        f"{name} {side}": (name, parameters[name].value, sign * NORMAL_95 * (parameters[name].stderr or 0))
        for name in names
        for side, sign in (("low", -1), ("high", 1))
    }
    outcomes = batch.run(_interval_end, jobs, shared=(problem, estimate.coefficients))
    missing = [f"{name} ({outcome.error})" for name, outcome in outcomes.items() if outcome.error]
    return standard._replace(
        kind="profile",
        note=f"The intervals are from the profile likelihood, which takes the model as right. {standard.note}",
        intervals={name: (outcomes[f"{name} low"].value, outcomes[f"{name} high"].value) for name in names},
        warnings=(f"The profile gave no interval end for: {'; '.join(missing)}.",) if missing else (),
    )


def _interval_end(problem: Problem, start: np.ndarray, name: str, value: float, reach: float) -> float:
    """Search the root of the deviance's rise, which is near linear in the distance from the estimate."""
    limits = allowed_range(problem.parameter_map, problem.model, name)
    limit = limits[reach > 0]
    room, distance = abs(limit - value), abs(reach)
    if room < 1e-3 * distance:
        return limit
    best, tilt, step = _deviance(problem, start, name, value), 0.0, distance / 4
    if limits[0] < value - 2 * step and value + 2 * step < limits[1]:
        # The deviance is summed over rows, and a method may have minimised it over bins. Level it at the estimate.
        below, above = (_deviance(problem, start, name, value + sign * step) for sign in (-1, 1))
        tilt = (above - below) / (2 * step)
    inner, outer = (0.0, 0.0), None
    for _ in range(_MOST_REFITS):
        distance = min(distance, room)
        trial = limit if distance == room else value + float(np.copysign(distance, reach))
        rise = np.sqrt(max(_deviance(problem, start, name, trial) - best - tilt * (trial - value), 0))
        if distance == room and rise < NORMAL_95:
            return limit
        if abs(rise - NORMAL_95) < _TOLERANCE:
            return value + (trial - value) * NORMAL_95 / rise
        inner, outer = ((distance, rise), outer) if rise < NORMAL_95 else (inner, (distance, rise))
        if outer is None:
            distance *= min(NORMAL_95 / max(rise, 1e-9), 3.0)
        else:
            distance = inner[0] + (outer[0] - inner[0]) * max((NORMAL_95 - inner[1]) / (outer[1] - inner[1]), 0.1)
    if outer is None:
        raise RuntimeError("the likelihood stays flat")
    return value + float(np.copysign(outer[0], reach))


def _deviance(problem: Problem, start: np.ndarray, name: str, value: float) -> float:
    model, equation = dataclasses.replace(problem.model, fix={**problem.model.fix, name: value}), problem.equation
    if name.startswith("epsilon:") and "alpha" not in model.fix and equation.jumps.reference_alpha is None:
        # A fixed ε needs coefficients that mean the same ε at any α.
        jumps = dataclasses.replace(equation.jumps, reference_alpha=float(equation.alpha(start)))
        equation = dataclasses.replace(equation, jumps=jumps)
    deviance = plan.refit(dataclasses.replace(problem, model=model, equation=equation), start).deviance
    if deviance is None or not np.isfinite(deviance):
        raise RuntimeError(f"the refit at {value:g} failed")
    return deviance
