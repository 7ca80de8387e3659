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
        """Make a parameter from its entry in the summary."""
        parameter = Parameter(*(entry[name] for name in Parameter._fields))
        parameter.wide_low, parameter.wide_high = entry.get("wide_low"), entry.get("wide_high")
        return parameter


class Uncertainty(NamedTuple):
    """Where the error bars come from."""

    # E, whose columns are independent errors of the coefficients, so that their covariance is E Eᵀ. Unlike the
    # covariance, it keeps its precision where large terms cancel.
    errors: np.ndarray | None
    kind: str = "standard"  # or bootstrap, profile, replicates
    note: str = ""  # how the intervals were made, if they are not the standard ones
    quantile: float = NORMAL_95
    intervals: Mapping[str, tuple[float | None, float | None]] = {}  # in place of value ± quantile * stderr
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = {}  # for the summary

    @staticmethod
    def by_counting(estimate: Estimate) -> "Uncertainty":
        """Take the method's own errors. Where it borrows another's, the gap between the two counts as error as well."""
        reference = estimate.evidence
        errors = reference.errors
        if errors is None or not np.isfinite(errors).all():
            return Uncertainty(None)
        if reference is not estimate:
            errors = np.column_stack([errors, estimate.coefficients - reference.coefficients])
        return Uncertainty(errors, intervals=reference.intervals)

    @staticmethod
    def of(estimate: Estimate) -> "Uncertainty":
        """Return the standard uncertainty: counting error, and the snapshots' scatter where it exceeds that."""
        counting, scatter = Uncertainty.by_counting(estimate), estimate.scatter
        if counting.errors is None or scatter is None:
            return counting
        return counting._replace(errors=np.hstack([counting.errors, scatter.errors]))

    def with_scatter(self, problem: Problem, estimate: Estimate) -> "Uncertainty":
        """Add the snapshots' scatter to an uncertainty that holds counting error. The reaches add in quadrature."""
        if self.errors is None or estimate.scatter is None:
            return self
        alone = tabulate(problem, estimate.coefficients, Uncertainty(estimate.scatter.errors), ())[0]

        def widened(own: Parameter, end: float | None, other: float | None, sign: int) -> float | None:
            if end is None or other is None:
                return end
            return own.value + sign * float(np.hypot(end - own.value, other - own.value))

        intervals = {
            name: (widened(alone[name], low, alone[name].low, -1), widened(alone[name], high, alone[name].high, 1))
            for name, (low, high) in self.intervals.items()
            if name in alone
        }
        return self._replace(errors=np.hstack([self.errors, estimate.scatter.errors]), intervals=intervals)


def tabulate(
    problem: Problem, coefficients: np.ndarray, uncertainty: Uncertainty, unidentified: Collection[str]
) -> tuple[dict[str, Parameter], np.ndarray]:
    """Return the parameters and their covariance, which is 0 for a fixed one and NaN where no honest figure exists."""
    names, fixed = problem.parameter_map.names, problem.model.fix
    with np.errstate(all="ignore"):
        values = problem.parameter_map.values(coefficients)
        covariance, lows, highs = _wald(problem.parameter_map, coefficients, uncertainty)
    is_blind = np.isin(names, list(unidentified)) | ~(np.diag(covariance) > 0)
    is_fixed = np.isin(names, list(fixed))
    covariance[is_blind] = covariance[:, is_blind] = np.nan
    covariance[is_fixed] = covariance[:, is_fixed] = 0

    def parameter(row: int, name: str) -> Parameter:
        if name in fixed:
            return Parameter(fixed[name], None, None, None, True)
        least, most = problem.allowed(name)
        value = float(np.clip(values[row], least, most))
        if not np.isfinite([covariance[row, row], lows[row], highs[row]]).all():
            return Parameter(value, None, None, None, False)
        ends = uncertainty.intervals.get(name, (lows[row], highs[row]))
        low, high = (None if end is None else float(np.clip(end, least, most)) for end in ends)
        return Parameter(value, float(np.sqrt(covariance[row, row])), low, high, False)

    shown = [row for row, name in enumerate(names) if name not in problem.stand_ins]
    return {names[row]: parameter(row, names[row]) for row in shown}, covariance[np.ix_(shown, shown)]


def _wald(parameter_map: ParameterMap, coefficients: np.ndarray, uncertainty: Uncertainty) -> tuple[np.ndarray, ...]:
    """Return the parameters' covariance J E (J E)ᵀ by the delta method, and the ends of their Wald intervals."""
    count = len(parameter_map.names)
    if uncertainty.errors is None or not np.isfinite(coefficients).all():
        return np.full((count, count), np.nan), *np.full((2, count), np.nan)
    is_amplitude = parameter_map.is_amplitude
    is_level = parameter_map.levels[is_amplitude].any(axis=0)
    coefficients = np.where(is_level, np.maximum(coefficients, 1e-12), coefficients)
    values = parameter_map.values(coefficients)
    errors = parameter_map.jacobian(coefficients) @ uncertainty.errors
    stderr = np.linalg.norm(errors, axis=1)
    steps = np.array([[-uncertainty.quantile], [uncertainty.quantile], [1]])
    lows, highs, one_higher = moved(values, steps * stderr, parameter_map.powers(coefficients), is_amplitude)
    # At 0 a root's slope is infinite. The distance to one standard error of its variance or jump rate stands in.
    errors *= np.where(is_amplitude & (lows <= 0), (one_higher - values) / stderr, 1.0)[:, None]
    return errors @ errors.T, lows, highs


def moved(values: np.ndarray, shifts: np.ndarray, powers: np.ndarray, is_amplitude: np.ndarray) -> np.ndarray:
    """Return the parameters moved by these first-order shifts.

    The likelihood is near normal in a variance σ² or a jump rate ε^α, and not in its root. So an amplitude v with the
    power p moves as v^p does, to v (1 + p shift / v)^(1/p), and stops at 0.
    """
    through_power = values * np.maximum(1 + powers * shifts / values.clip(1e-300), 0) ** (1 / powers)
    return np.where(is_amplitude, through_power, values + shifts)


def diffusion(
    parameter_map: ParameterMap, parameters: Mapping[str, Parameter], covariance: np.ndarray, quantile: float
) -> dict:
    """Return D = σσᵀ/2 for a constant σ, as parameters named `D`, `D:x` and `D:x:y`."""
    brownian, columns = parameter_map.equation.brownian, parameter_map.equation.columns
    names = brownian.names(columns)
    if brownian.kind != "full":  # in a joint fit each condition may have its own, named as in sigma:x[treated]
        sigmas = [other for name in names for other in parameters if other == name or other.startswith(f"{name}[")]
        return {"D" + name.removeprefix("sigma"): _half_square(parameters[name]) for name in sigmas}
    if not set(names) <= set(parameters):  # some differ between conditions
        return {}
    positions = [list(parameters).index(name) for name in names]
    covariance = covariance[np.ix_(positions, positions)]
    rows, cols = (np.concatenate([np.arange(len(columns)), index]) for index in brownian.pairs)
    sigma = np.zeros((len(columns), len(columns)))
    sigma[rows, cols] = [parameters[name].value for name in names]
    table = {}
    for name, i, j in zip(names, rows, cols, strict=True):
        # ∂D_ij / ∂σ_rc = (δ_ri σ_jc + δ_rj σ_ic) / 2
        gradient = ((rows == i) * sigma[j, cols] + (rows == j) * sigma[i, cols]) / 2
        value = float(sigma[i] @ sigma[j] / 2)
        stderr = float(abs(gradient @ covariance @ gradient) ** 0.5)
        low = max(value - quantile * stderr, 0.0 if i == j else -np.inf)
        errors = (stderr, low, value + quantile * stderr) if stderr > 0 else (None, None, None)
        table["D" + name.removeprefix("sigma")] = Parameter(value, *errors, fixed=stderr == 0)
    return table


def _half_square(sigma: Parameter) -> Parameter:
    """Return σ²/2. Where σ may be 0, its error has the second-order term too, since the first vanishes there."""
    low, high = (None if end is None else end**2 / 2 for end in (sigma.low, sigma.high))
    stderr = None if sigma.stderr is None else sigma.stderr * (sigma.value + (0 if sigma.low else sigma.stderr / 2))
    return Parameter(sigma.value**2 / 2, stderr, low, high, sigma.fixed)
