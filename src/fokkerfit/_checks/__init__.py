"""The four checks. They weigh an estimate's evidence, and never ask which method made it."""

import numpy as np

from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .check import Check, Findings
from .conditions import merged_checks
from .goodness import data_warnings, no_distances
from .numerics import converged

__all__ = ["Check", "Findings", "run_checks"]


def run_checks(problem: Problem, estimate: Estimate) -> Findings:
    convergence = converged(problem, estimate)
    if convergence.status != "fail":
        with np.errstate(all="ignore"):
            return merged_checks(problem, estimate, convergence)
    skipped = Check("skipped", None, "There is no result to check.")
    checks = {"converged": convergence} | dict.fromkeys(("numerical_error", "identifiable", "goodness_of_fit"), skipped)
    warnings = [] if problem.is_joint else data_warnings(problem, estimate.coefficients)
    return Findings(checks, no_distances(problem), warnings, set(problem.parameter_map.names))
