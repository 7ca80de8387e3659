"""The four checks. They weigh an estimate's evidence, and never ask which method made it."""

import numpy as np

from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .check import Check, Findings
from .conditions import joint_checks
from .goodness import data_warnings, goodness_of_fit
from .identifiable import identifiable
from .numerics import bound_warnings, converged, numerical_error
from .population import population_warnings

__all__ = ["Check", "Findings", "run_checks"]


def run_checks(problem: Problem, estimate: Estimate) -> Findings:
    checks = {"converged": converged(problem, estimate)}
    if checks["converged"].status == "fail":
        skipped = Check("skipped", None, "There is no result to check.")
        checks |= dict.fromkeys(("numerical_error", "identifiable", "goodness_of_fit"), skipped)
        blank: list[dict[str, float | None]] = [{"distance": None, "expected": None} for _ in problem.data.times]
        return Findings(
            checks,
            blank,
            [] if problem.is_joint else data_warnings(problem, estimate.coefficients),
            set(problem.parameter_map.names),
        )
    with np.errstate(all="ignore"):
        if problem.is_joint:
            return joint_checks(problem, estimate)
        problem = problem.with_states_guessed(estimate.coefficients)
        checks["numerical_error"] = numerical_error(problem, estimate)
        exact = estimate.evidence
        is_inexact = (
            checks["numerical_error"] if exact is estimate else numerical_error(problem, exact)
        ).status == "warn"
        checks["identifiable"], unidentified = identifiable(problem, estimate)
        checks["goodness_of_fit"], snapshots = goodness_of_fit(problem, estimate, is_inexact)
    return Findings(
        checks,
        snapshots,
        data_warnings(problem, estimate.coefficients)
        + bound_warnings(problem, estimate)
        + population_warnings(problem, estimate),
        unidentified,
    )
