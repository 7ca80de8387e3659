"""Named parameters in the user's units, with standard errors and 95% intervals."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .._model.parameter_map import ParameterMap

NORMAL_95 = 1.959963984540054


class _Estimated(NamedTuple):
    value: float
    stderr: float | None
    low: float | None
    high: float | None
    fixed: bool


class Parameter(_Estimated):
    """`low` and `high` are a 95% interval. They and `stderr` are None if it is fixed, or no honest figure exists.

    `wide_low` and `wide_high` also allow for what the audit cannot rule out. They are no part of the tuple, which
    programs may unpack.
    """

    wide_low: float | None = None
    wide_high: float | None = None

    @staticmethod
    def of(entry: Mapping[str, Any]) -> "Parameter":
        """From the summary."""
        parameter = Parameter(*(entry[name] for name in Parameter._fields))
        parameter.wide_low, parameter.wide_high = entry.get("wide_low"), entry.get("wide_high")
        return parameter


class Uncertainty(NamedTuple):
    """Where the error bars come from."""

    # Independent errors of the coefficients, as columns: a root of their covariance. Unlike the covariance, it keeps
    # its precision where large terms cancel.
    errors: np.ndarray | None
    kind: str = "standard"  # or bootstrap, profile, replicates
    note: str = (
        "The intervals hold counting error only. Variation between wells or runs is usually larger; "
        "--replicate counts it."
    )
    quantile: float = NORMAL_95
    intervals: Mapping[str, tuple[float | None, float | None]] = {}  # in place of value ± quantile * stderr
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = {}  # for the summary

    @staticmethod
    def of(estimate: Estimate) -> "Uncertainty":
        """The method's own. Where it borrows another's evidence, the gap between the two counts as error as well."""
        exact = estimate.evidence
        if exact.errors is None or not np.isfinite(exact.errors).all():
            return Uncertainty(None)
        gap = [estimate.coefficients - exact.coefficients] * (exact is not estimate)
        return Uncertainty(np.column_stack([exact.errors, *gap]), intervals=exact.intervals)


def tabulate(
    problem: Problem, coefficients: np.ndarray, uncertainty: Uncertainty, unidentified: Collection[str]
) -> tuple[dict[str, Parameter], np.ndarray]:
    """The parameters and their covariance, which is 0 for a fixed one and NaN where no honest figure exists."""
    parameter_map, model = problem.parameter_map, problem.model
    with np.errstate(all="ignore"):
        values = parameter_map.values(coefficients)
        covariance, lows, highs = _errors(parameter_map, coefficients, uncertainty)
    blind = np.array([name in unidentified for name in parameter_map.names], bool) | ~(np.diag(covariance) > 0)
    fixed = np.array([name in model.fix for name in parameter_map.names], bool)
    covariance[blind] = covariance[:, blind] = np.nan
    covariance[fixed] = covariance[:, fixed] = 0
    parameters = {}
    for row, name in enumerate(parameter_map.names):
        if fixed[row]:
            parameters[name] = Parameter(model.fix[name], None, None, None, True)
            continue
        least, most = problem.allowed(name)
        value = float(np.clip(values[row], least, most))
        if blind[row] or not np.isfinite([covariance[row, row], lows[row], highs[row]]).all():
            parameters[name] = Parameter(value, None, None, None, False)
            continue
        ends = uncertainty.intervals.get(name, (lows[row], highs[row]))
        low, high = (None if end is None else float(np.clip(end, least, most)) for end in ends)
        parameters[name] = Parameter(value, float(np.sqrt(covariance[row, row])), low, high, False)
    shown = [row for row, name in enumerate(parameters) if name not in problem.stand_ins]
    return {parameter_map.names[row]: parameters[parameter_map.names[row]] for row in shown}, covariance[
        np.ix_(shown, shown)
    ]


def _errors(parameter_map: ParameterMap, coefficients: np.ndarray, uncertainty: Uncertainty) -> tuple[np.ndarray, ...]:
    count = len(parameter_map.names)
    if uncertainty.errors is None or not np.isfinite(coefficients).all():
        return np.full((count, count), np.nan), np.full(count, np.nan), np.full(count, np.nan)
    amplitude = parameter_map.is_amplitude
    is_level = parameter_map.levels[amplitude].any(axis=0)
    coefficients = np.where(is_level, np.maximum(coefficients, 1e-12), coefficients)
    values, jacobian, powers = (
        parameter_map.values(coefficients),
        parameter_map.jacobian(coefficients),
        parameter_map.powers(coefficients),
    )
    errors = jacobian @ uncertainty.errors
    covariance = errors @ errors.T
    stderr = np.sqrt(np.diag(covariance))

    def moved(steps: float) -> np.ndarray:
        """The likelihood is near normal in a variance or a jump rate, not in its root."""
        on_level = values * np.maximum(1 + steps * powers * stderr / values, 0) ** (1 / powers)
        return np.where(amplitude, on_level, values + steps * stderr)

    lows, highs = moved(-uncertainty.quantile), moved(uncertainty.quantile)
    # At 0 the root's slope is infinite. The distance to one standard error of the level stands in.
    shrink = np.where(amplitude & (lows <= 0), (moved(1.0) - values) / stderr, 1.0)
    return covariance * np.outer(shrink, shrink), lows, highs


def diffusion(
    parameter_map: ParameterMap, parameters: Mapping[str, Parameter], covariance: np.ndarray, quantile: float
) -> dict:
    """D = σσᵀ/2 for a constant σ, as parameters named `D`, `D:x` and `D:x:y`."""
    brownian, columns = parameter_map.equation.brownian, parameter_map.equation.columns
    names = brownian.names(columns)
    if brownian.kind != "full":
        own = [each for name in names for each in parameters if each == name or each.startswith(f"{name}[")]
        return {"D" + name.removeprefix("sigma"): _half_square(parameters[name]) for name in own}
    if not set(names) <= set(parameters):  # some differ between conditions
        return {}
    rows = [list(parameters).index(name) for name in names]
    first, second = (np.concatenate([np.arange(len(columns)), index]) for index in brownian.pairs)
    sigma = np.zeros((len(columns),) * 2)
    sigma[first, second] = [parameters[name].value for name in names]
    table = {}
    for name, i, j in zip(names, first, second, strict=True):
        slope = ((first == i) * sigma[j, second] + (first == j) * sigma[i, second]) / 2
        value, stderr = (
            float(sigma[i] @ sigma[j] / 2),
            float(abs(slope @ covariance[np.ix_(rows, rows)] @ slope) ** 0.5),
        )
        low = max(value - quantile * stderr, 0.0 if i == j else -np.inf)
        errors = (stderr, low, value + quantile * stderr) if stderr > 0 else (None, None, None)
        table["D" + name.removeprefix("sigma")] = Parameter(value, *errors, fixed=stderr == 0)
    return table


def _half_square(sigma: Parameter) -> Parameter:
    low, high = (None if end is None else end**2 / 2 for end in (sigma.low, sigma.high))
    stderr = None if sigma.stderr is None else sigma.stderr * (sigma.value + (0 if sigma.low else sigma.stderr / 2))
    return Parameter(sigma.value**2 / 2, stderr, low, high, sigma.fixed)
