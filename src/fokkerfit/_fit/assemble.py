"""From a checked estimate to a `Fit`."""

import dataclasses
from collections.abc import Mapping
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from .._data import Snapshots
from .._errors import FitError
from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .._model.build import stated_drift
from .._model.drifts.stated import LearnedDrift
from .._model.model import Model
from .._result.data_sample import DataSample
from .._result.hold_out import score_hold_out
from .._result.parameters import Parameter, Uncertainty, tabulate
from .._result.solution import Solution
from .._result.summary import plain, summarise
from .fit import Fit

if TYPE_CHECKING:
    from .._checks import Findings


def assemble(
    data: Snapshots,
    held_out: Snapshots | None,
    problem: Problem,
    estimate: Estimate,
    findings: "Findings",
    uncertainty: Uncertainty,
    began: float,
) -> Fit:
    """Raises `FitError` if there is no usable result."""
    coefficients = np.asarray(estimate.coefficients, float)
    parameters, covariance = tabulate(problem, coefficients, uncertainty, findings.unidentified)
    summary = summarise(data, problem, estimate, findings, uncertainty, parameters, covariance)
    if summary["verdict"] == "failed":
        causes = [check.message for check in findings.checks.values() if check.status == "fail"]
        message = f"The fit failed. {' '.join(causes) or 'Its coefficients are not finite.'}"
        raise FitError(message, summary | {"seconds": round(perf_counter() - began, 3)})
    solution = Solution(
        problem.equation,
        coefficients,
        estimate.joint_law or estimate.law,
        None if findings.unidentified else uncertainty.errors,
        uncertainty.quantile,
        counting_only=uncertainty.kind != "replicates",
    )
    if held_out:
        problem.progress("Scoring the prediction of the held-out snapshot")
        summary["hold_out"] = plain(score_hold_out(solution, data, held_out, problem.rng("hold-out")))
    data_samples = DataSample.of(data), DataSample.of(held_out) if held_out else None
    summary["seconds"] = round(perf_counter() - began, 3)
    return Fit(_known_model(problem, coefficients, parameters), summary, covariance, solution, *data_samples)


def _known_model(problem: Problem, coefficients: np.ndarray, parameters: Mapping[str, Parameter]) -> Model:
    model, equation = problem.model, problem.equation
    drift, potential = model.drift, model.potential
    if equation.drift.prior:
        drift, potential = LearnedDrift(equation.drift, coefficients[equation.where("drift")], equation.scaling), None
    elif potential is None:
        drift = stated_drift(model, equation.dimension)
    fix = {name: parameter.value for name, parameter in parameters.items()}
    return dataclasses.replace(
        model, drift=drift, potential=potential, fix=fix, start={}, bound={}, columns=equation.columns
    )
