"""From a checked estimate to a `Fit`."""

import dataclasses
from collections.abc import Mapping
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from .._audit import audit, unaudited, with_audit
from .._clock import Clock
from .._data import Snapshots
from .._errors import FitError
from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .._model.build import stated_drift
from .._model.drifts.stated import LearnedDrift
from .._model.model import Model
from .._model.population.growth import LearnedGrowth, NeuralGrowth
from .._result.parameters import Parameter, Uncertainty, tabulate
from .._result.summary import summarise
from .fit import Fit
from .solutions import condition_fits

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
    trusted: frozenset[str],
    clock: Clock,
) -> Fit:
    """Raises `FitError` if there is no usable result."""
    coefficients = np.asarray(estimate.coefficients, float)
    parameters, covariance = tabulate(problem, coefficients, uncertainty, findings.unidentified)
    summary = summarise(data, problem, estimate, findings, uncertainty, parameters, covariance)
    if summary["verdict"] == "failed":
        causes = [check.message for check in findings.checks.values() if check.status == "fail"]
        message = f"The fit failed. {' '.join(causes) or 'Its coefficients are not finite.'}"
        raise FitError(message, summary | {"seconds": round(perf_counter() - began, 3)})
    audited = unaudited(problem, trusted, "The time limit left no time for its test.")
    with clock.stage("the audit, so there are no wide intervals"):
        if findings.is_checked:
            is_too_large = bool(findings.misfit)
            audited = audit(data, problem, estimate, parameters, uncertainty.quantile, trusted, (), is_too_large)
    summary = with_audit(summary, audited, findings.misfit)
    kept = uncertainty._replace(errors=None) if findings.unidentified else uncertainty
    conditions = condition_fits(data, held_out, problem, estimate, kept, audited.allowances)
    return Fit(_known_model(problem, coefficients, parameters), summary, covariance, conditions)


def _known_model(problem: Problem, coefficients: np.ndarray, parameters: Mapping[str, Parameter]) -> Model:
    model, equation = problem.stated, problem.equation
    drift, potential = model.drift, model.potential
    if equation.has_network:
        drift, potential = LearnedDrift(equation.drift, coefficients[equation.where("drift")], equation.scaling), None
    elif potential is None:
        drift = stated_drift(model, equation.dimension)
    growth = equation.population.growth
    if isinstance(growth, NeuralGrowth):
        model = dataclasses.replace(
            model, growth=LearnedGrowth(growth.network, coefficients[equation.where("growth")], equation.scaling)
        )
    fix = {name: parameter.value for name, parameter in parameters.items()}
    return dataclasses.replace(
        model, drift=drift, potential=potential, fix=fix, start={}, bound={}, columns=equation.seen_columns, sizes=None
    )
