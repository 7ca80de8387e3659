"""The four checks. They weigh an estimate's evidence, and never ask which method made it."""

from typing import NamedTuple

import numpy as np

from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .check import Check
from .goodness import data_warnings, goodness_of_fit
from .identifiable import identifiable
from .numerics import bound_warnings, converged, numerical_error

__all__ = ["Check", "Findings", "run_checks"]


class Findings(NamedTuple):
    checks: dict[str, Check]
    snapshots: list[dict[str, float | None]]  # each one's `distance` from the model, and the `expected` one
    warnings: list[str]
    unidentified: set[str]  # parameters for which no honest interval exists


def run_checks(problem: Problem, estimate: Estimate) -> Findings:
    checks = {"converged": converged(problem, estimate)}
    if checks["converged"].status == "fail":
        skipped = Check("skipped", None, "There is no result to check.")
        checks |= dict.fromkeys(("numerical_error", "identifiable", "goodness_of_fit"), skipped)
        blank: list[dict[str, float | None]] = [{"distance": None, "expected": None} for _ in problem.data.times]
        return Findings(checks, blank, data_warnings(problem, estimate.coefficients), set(problem.parameter_map.names))
    with np.errstate(all="ignore"):
        problem = problem.restaged(estimate.coefficients)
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
        data_warnings(problem, estimate.coefficients) + bound_warnings(problem, estimate),
        unidentified,
    )
