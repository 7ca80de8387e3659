"""`summary.json`: everything that is said about a fit, as plain values."""

import math
import platform
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import scipy

from .. import __version__
from .._data import Snapshots, sizes_of
from .._data.conditions import by_condition
from .._infer.estimate import Estimate
from .._infer.experiment import MOST_COUNTED
from .._infer.problem import Problem
from .._model.build import stated_drift
from .._model.column_formulas import formulas_by_column
from .._model.drifts.neural import MANY_ROWS
from .._model.equation import Equation
from .._model.initial import SampledLaw
from .._model.model import Model, in_use
from .._options import CONDITIONS
from . import instrument, population_summary
from .parameters import Parameter, Uncertainty, diffusion

if TYPE_CHECKING:
    from .._checks import Findings

MOST_CORRELATED = 100  # parameters; `fit.covariance` has no limit
_MOST_HISTORY = 400
_NEURAL_NOTE = (
    " A neural drift's prior also pulls on the noise, which can then be off by several standard errors. For intervals "
    "to quote, refit with a formula or a polynomial of the shape that it found."
)
_SHRUNK_NOTE = (
    " For an embedding the default drift is shrunk towards 0, so its intervals lean on that prior. To fit it freely, "
    "name it with --drift."
)
_CAPPED_NOTE = (
    f" A snapshot counts for at most {MOST_COUNTED:,} particles, since narrower intervals would be below the solver's "
    "own error."
)


def _of_the_prior(problem: Problem, estimate: Estimate) -> str:
    if not problem.equation.has_network:
        return _SHRUNK_NOTE * bool(problem.equation.drift.prior)
    is_calibrated = estimate.is_marginal and problem.data.counts.sum() >= MANY_ROWS  # elsewhere it is unmeasured
    return " They take the network's form and priors as right." if is_calibrated else _NEURAL_NOTE


def summarise(
    data: Snapshots,
    problem: Problem,
    estimate: Estimate,
    findings: "Findings",
    uncertainty: Uncertainty,
    parameters: Mapping[str, Parameter],
    covariance: np.ndarray,
) -> dict[str, Any]:
    warnings = [*findings.warnings, *uncertainty.warnings, *data.warnings, *_labels_as_unknowns(data, problem)]
    snapshots = snapshots_of(data, problem.model)
    for snapshot, found in zip(snapshots, findings.snapshots, strict=False):
        snapshot.update(found)
    for snapshot, size in zip(snapshots, population_summary.sizes(problem, estimate), strict=False):
        snapshot.update(size)
    coefficients = diffusion(problem.parameter_map, parameters, covariance, uncertainty.quantile)
    note = uncertainty.note + _of_the_prior(problem, estimate)
    note += _CAPPED_NOTE * bool(data.counts and sizes_of(data).max() > MOST_COUNTED)
    return plain(
        {
            "verdict": verdict(estimate, findings, warnings),
            "method": estimate.method,
            "columns": data.columns,
            "span": problem.model.span or (data.times[0], data.times[-1]),
            "snapshots": snapshots,
            **({"conditions": {each.name: each.labels for each in problem.conditions}} if problem.is_joint else {}),
            "model": describe(problem.stated, problem.equation),
            "parameters": {name: parameter._asdict() for name, parameter in parameters.items()},
            "diffusion": {name: parameter._asdict() for name, parameter in coefficients.items()},
            "correlations": correlations(list(parameters), covariance),
            "intervals": {"kind": uncertainty.kind, "note": note, **uncertainty.details},
            "checks": {
                name: {"status": check.status, "value": check.value, "message": check.message}
                for name, check in findings.checks.items()
            },
            "warnings": warnings,
            "hold_out": None,
            "assumptions": _assumptions(problem),
            "data": {"notes": data.notes, "warnings": data.warnings, "source": data.source},
            "settings": {"seed": problem.seed, "steps": problem.steps, "tune": problem.tune},
            "steps": estimate.steps,
            "history": _history(problem, estimate),
            "versions": versions(),
        }
    )


def snapshots_of(data: Snapshots, model: Model) -> list[dict[str, Any]]:
    return [
        ({"condition": ",".join(labels.values())} if labels else {}) | {"time": time, "n": size}
        for labels, own in by_condition(data, model.condition)
        for time, size in zip(own, sizes_of(own), strict=True)
    ]


def _labels_as_unknowns(data: Snapshots, problem: Problem) -> list[str]:
    unknowns = {*problem.free_names, *problem.model.each} & set(problem.equation.unknowns)
    return [
        f"{name} is a column of the data, but in the formula it is an unknown, and has been fitted. To use the "
        f"column's values add --condition {name}. Otherwise rename the unknown."
        for name in data._recording.labels
        if name in unknowns
    ]


def verdict(estimate: Estimate, findings: "Findings", warnings: list[str]) -> str:
    statuses = {check.status for check in findings.checks.values()}
    if "fail" in statuses or not estimate.is_finite:
        return "failed"
    return "ok" if statuses == {"pass"} and not warnings else "warning"


def describe(model: Model, equation: Equation) -> dict[str, Any]:
    """The model as stated, with defaults filled in. Formulas come as a list, one for each column."""
    columns, stated = equation.columns, None
    if model.potential is None:
        stated = equation.drift.label(str(stated_drift(model, len(columns))).lower().replace(" ", ""))
        if stated is None and isinstance(model.drift, str | tuple):
            stated = formulas_by_column(model.drift, columns, "--drift")
    kind = equation.brownian.kind
    parts = model.initial if isinstance(model.initial, tuple | list) and model.hidden else [model.initial]
    parts = [f"{len(part.rows):,} given rows" if isinstance(part, SampledLaw) else part for part in parts]
    return {
        "drift": stated,
        "potential": model.potential,
        "noise": model.noise,
        "sigma": formulas_by_column(model.sigma, columns, "--sigma") if kind == "formula" else kind,
        "fix": model.fix,
        "start": model.start,
        "bound": model.bound,
        "initial": parts[0] if len(parts) == 1 else ", ".join(map(str, parts)),
        **instrument.described(model, equation.seen_columns),
        **population_summary.described(model),
        **in_use(model, CONDITIONS),
    }


def versions() -> dict[str, str]:
    modules = {module.__name__: module.__version__ for module in (jax, np, scipy)}
    return {"fokkerfit": __version__, "python": platform.python_version(), **modules}


def plain(value: Any) -> Any:
    """The value as strict JSON holds it: a number that is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def correlations(names: list[str], covariance: np.ndarray) -> dict[str, Any] | None:
    known = np.flatnonzero(np.diag(covariance) > 0)
    if len(known) > MOST_CORRELATED:
        return None
    stderr = np.sqrt(np.diag(covariance)[known])
    matrix = covariance[np.ix_(known, known)] / stderr / stderr[:, None]
    return {"names": [names[row] for row in known], "matrix": matrix.clip(-1, 1).round(6)}


def _history(problem: Problem, estimate: Estimate) -> dict[str, Any] | None:
    """The unknowns along the optimiser's path, where the method kept it."""
    if estimate.history is None or not len(estimate.history):
        return None
    rows = estimate.history[np.unique(np.linspace(0, len(estimate.history) - 1, _MOST_HISTORY).astype(int))]
    with np.errstate(all="ignore"):
        values = np.array([problem.parameter_map.values(row[1:]) for row in rows])
    paths = dict(zip(problem.parameter_map.names, values.T, strict=True))
    free = {name: path for name, path in paths.items() if name not in problem.model.fix}
    return {"steps": rows[:, 0].astype(int), "parameters": free}


def _assumptions(problem: Problem) -> list[str]:
    equation = problem.equation
    sentences = [*population_summary.assumptions(problem), *instrument.assumptions(problem)]
    if not equation.depends_on_time:
        sentences.append("The equation is the same at all times.")
    if equation.brownian.varies:
        sentences.append("The state-dependent noise is read in Itô's sense.")
    if equation.has_jumps:
        sentences.append("Jumps are symmetric, α-stable and independent on each axis.")
    if problem.initial is not None:
        sentences.append("The stated initial law is exact.")
    if problem.is_joint:
        sentences.append("The conditions differ only in their labels and in their own unknowns.")
        sentences += ["All conditions begin from one law."] * problem.model.same_start
    return sentences
