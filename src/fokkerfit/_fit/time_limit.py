"""What is left of a fit that the time limit has cut short: an equation to ask, and no claim on its errors."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._checks import Check, Findings, run_checks
from .._checks.goodness import no_distances
from .._clock import Clock, OutOfTime, heed
from .._data.wording import counted
from .._errors import FitError
from .._forward.law import Law
from .._forward.particle_law import ParticleLaw
from .._infer.conditions import parts_of
from .._infer.estimate import Estimate
from .._infer.pilot import cloud_at_start
from .._infer.problem import Problem

_NOT_CHECKED = Check("skipped", None, "The time limit left no time for this check.")


def checked_in_time(clock: Clock, problem: Problem, search: Callable[[], Estimate]) -> tuple[Estimate, Findings]:
    """Search, and check what was found. If the search is cut short, the best estimate so far takes its place."""
    try:
        with clock.running():
            estimate = search()
    except OutOfTime as stop:
        heed()
        if stop.best is None:
            raise out_of_time(clock) from None
        if stop.best.evidence.errors is None:
            clock.cut.append("the search, so the estimates may be far off, and have no intervals")
            return unchecked(problem, stop.best, is_searched=False)
        clock.cut.append("the search's last stages, so a better optimum may have been missed")
        estimate = stop.best
    with clock.stage("the checks, so there are no intervals", has_overtime=True):
        return estimate, run_checks(problem, estimate)
    return unchecked(problem, estimate, is_searched=estimate.converged)


def out_of_time(clock: Clock) -> FitError:
    return FitError(f"The time limit of {clock.limit:g} s ended before there was any estimate. Raise --time-limit.")


def unchecked(problem: Problem, estimate: Estimate, is_searched: bool) -> tuple[Estimate, Findings]:
    """Return the estimate without any errors or tests, and findings that say so."""
    steps = counted(estimate.steps, "step")
    convergence = (
        _NOT_CHECKED if is_searched else Check("warn", None, f"The time limit ended the search, after {steps}.")
    )
    checks = {"converged": convergence} | dict.fromkeys(
        ("numerical_error", "identifiable", "goodness_of_fit"), _NOT_CHECKED
    )
    findings = Findings(checks, no_distances(problem), [], set(problem.parameter_map.names), is_checked=False)
    return _bare(problem, estimate), findings


def _bare(problem: Problem, estimate: Estimate) -> Estimate:
    """An estimate that has no distribution yet gets particles, which the equation carries from the span's start."""
    parts, law = [], estimate.joint_law or estimate.law
    for number, part in enumerate(parts_of(problem) if problem.is_joint else ()):
        own = estimate.parts[number] if estimate.parts else estimate
        parts.append(_bare(part.problem, replace(own, coefficients=part.coefficients(estimate.coefficients))))
    if type(law) is Law and not parts:
        guessed = problem.with_states_guessed(estimate.coefficients)
        first = cloud_at_start(guessed, estimate.coefficients)[:, : problem.equation.seen]
        law = ParticleLaw.of(0 * problem.data.times[:1], [first], None, problem.seed)
    kept = {"steps": estimate.steps, "history": estimate.history, "parts": tuple(parts)}
    return Estimate(estimate.method, estimate.coefficients, law, estimate.converged, **kept)


def with_limit(summary: dict[str, Any], clock: Clock) -> dict[str, Any]:
    """Return the summary with the limit among its settings, and with a warning of whatever was cut short."""
    summary = summary | {"settings": summary["settings"] | {"time_limit": clock.limit}}
    return summary | {"verdict": "warning", "warnings": [clock.warning, *summary["warnings"]]} if clock.cut else summary
