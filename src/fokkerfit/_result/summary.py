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
from .._infer.engine.modes import Kind
from .._infer.engine.scatter import Deviations
from .._infer.estimate import Estimate
from .._infer.experiment import MOST_COUNTED
from .._infer.problem import Problem
from .._model.drifts.neural import MANY_ROWS
from .._model.model import Model
from .._text import those_that_hold
from .description import assumptions, describe
from .parameters import Parameter, Uncertainty, diffusion

if TYPE_CHECKING:
    from .._checks import Findings

MOST_CORRELATED = 100  # parameters; `fit.covariance` has no limit
_MOST_HISTORY = 400


def deviations_in(summary: Mapping[str, Any]) -> Deviations | None:
    """Return the scatter that a summary records. Older fits did not estimate it."""
    scatter = summary["intervals"].get("scatter")
    return scatter and {Kind[name.upper()]: size for name, size in scatter.items()}


def is_audited(summary: Mapping[str, Any]) -> bool:
    """Say whether any cause was tested, without which there are no wide intervals."""
    return any(finding["p"] is not None or finding["intervals"] for finding in summary.get("audit", {}).values())


def summarise(
    data: Snapshots,
    problem: Problem,
    estimate: Estimate,
    findings: "Findings",
    uncertainty: Uncertainty,
    parameters: Mapping[str, Parameter],
    covariance: np.ndarray,
) -> dict[str, Any]:
    """Return the summary of a fit, before its audit and its held-out scores are added."""
    warnings = [*findings.warnings, *uncertainty.warnings, *data.warnings, *_labels_as_unknowns(data, problem)]
    snapshots = snapshots_of(data, problem.model)
    for details in (findings.snapshots, _sizes(problem, estimate)):
        for snapshot, detail in zip(snapshots, details, strict=False):
            snapshot.update(detail)
    coefficients = diffusion(problem.parameter_map, parameters, covariance, uncertainty.quantile)
    sentences = [uncertainty.note, _of_scatter(problem, estimate, uncertainty), *_caveats(data, problem, estimate)]
    scatter = estimate.scatter and {kind.name.lower(): size for kind, size in estimate.scatter.deviations.items()}
    intervals = {"kind": uncertainty.kind, "note": " ".join(filter(None, sentences)), "scatter": scatter}
    conditions = {condition.name: condition.labels for condition in problem.conditions}
    return plain(
        {
            "verdict": verdict(estimate, findings, warnings),
            "method": estimate.method,
            "columns": data.columns,
            "span": problem.model.span or (data.times[0], data.times[-1]),
            "snapshots": snapshots,
            **({"conditions": conditions} if problem.is_joint else {}),
            "model": describe(problem.stated, problem.equation),
            "parameters": {name: parameter._asdict() for name, parameter in parameters.items()},
            "diffusion": {name: parameter._asdict() for name, parameter in coefficients.items()},
            "correlations": correlations(list(parameters), covariance),
            "intervals": {**intervals, **uncertainty.details},
            "checks": {name: check._asdict() for name, check in findings.checks.items()},
            "warnings": warnings,
            "hold_out": None,
            "assumptions": assumptions(problem),
            "data": {"notes": data.notes, "warnings": data.warnings, "source": data.source},
            "settings": {
                "seed": problem.seed,
                "steps": problem.steps,
                "tune": problem.tune,
                "tolerance": problem.tolerance,
            },
            "steps": estimate.steps,
            "history": _history(problem, estimate),
            "versions": versions(),
        }
    )


def _of_scatter(problem: Problem, estimate: Estimate, uncertainty: Uncertainty) -> str:
    """Say by how much the snapshots' scatter has widened the intervals."""
    counting = estimate.evidence.errors
    if counting is None:
        return ""
    if estimate.scatter is None:
        is_all = uncertainty.kind == "standard" and not problem.has_effects
        rest = ", so the intervals hold counting error only" if is_all else ""
        return f"The snapshots show no scatter about the model beyond chance{rest}."
    levels = problem.parameter_map.levels[np.isin(problem.parameter_map.names, problem.free_names)]
    alone, added = (np.linalg.norm(levels @ errors, axis=1) for errors in (counting, estimate.scatter.errors))
    factors = np.hypot(1, added[added > 0] / alone[added > 0]) if added.any() else np.sqrt([estimate.widening])
    factors *= np.sqrt(estimate.scatter.counted)
    ends = " to ".join(dict.fromkeys(f"{factor:.1f}" for factor in (min(factors), max(factors))))
    return (
        f"The snapshots scatter about the model by more than counting error. The intervals count that, which makes the "
        f"standard errors {ends} times those of counting alone."
    )


def _caveats(data: Snapshots, problem: Problem, estimate: Estimate) -> list[str]:
    """Say what else the intervals rest on."""
    has_network = problem.equation.has_network
    # Elsewhere the coverage is unmeasured.
    is_calibrated = estimate.is_marginal and not problem.is_joint and problem.data.counts.sum() >= MANY_ROWS
    sentences = {
        "For an embedding the default drift is shrunk towards 0, so its intervals lean on that prior. To fit it "
        "freely, name it with --drift.": problem.equation.drift.prior and not has_network,
        "They take the network's form and priors as right.": has_network and is_calibrated,
        "A neural drift's prior also pulls on the noise, which can then be off by several standard errors. For "
        "intervals to quote, refit with a formula or a polynomial of the shape that it found.": (
            has_network and not is_calibrated
        ),
        f"A snapshot counts for at most {MOST_COUNTED:,} particles, since narrower intervals would be below the "
        "solver's own error.": data.counts and sizes_of(data).max() > MOST_COUNTED,
    }
    return those_that_hold(sentences)


def snapshots_of(data: Snapshots, model: Model) -> list[dict[str, Any]]:
    """List each snapshot's time and number of particles, and its condition if there are several."""
    return [
        ({"condition": ",".join(labels.values())} if labels else {}) | {"time": time, "n": size}
        for labels, snapshots in by_condition(data, model.condition)
        for time, size in zip(snapshots, sizes_of(snapshots), strict=True)
    ]


def _sizes(problem: Problem, estimate: Estimate) -> list[dict[str, float]]:
    """List each snapshot's measured size with its error, and the model's on the same scale, if there are sizes."""
    measured, residuals = problem.data.sizes, estimate.size_residuals
    if measured is None or residuals is None:
        return []
    return [
        {"size": size, "size_stderr": size * error, "fitted_size": size * np.exp(residual)}
        for size, error, residual in zip(np.exp(measured.logarithms), measured.errors, residuals, strict=True)
    ]


def _labels_as_unknowns(data: Snapshots, problem: Problem) -> list[str]:
    """Warn of each column of the data that a formula has taken for an unknown."""
    unknowns = {*problem.free_names, *problem.model.each} & set(problem.equation.unknowns)
    return [
        f"{name} is a column of the data, but in the formula it is an unknown, and has been fitted. To use the "
        f"column's values add --condition {name}. Otherwise rename the unknown."
        for name in data._recording.labels
        if name in unknowns
    ]


def verdict(estimate: Estimate, findings: "Findings", warnings: list[str]) -> str:
    """Return "failed" if there is no usable result, "ok" if nothing is in doubt, and otherwise "warning"."""
    statuses = {check.status for check in findings.checks.values()}
    if "fail" in statuses or not estimate.is_finite:
        return "failed"
    return "ok" if statuses == {"pass"} and not warnings else "warning"


def versions() -> dict[str, str]:
    modules = {module.__name__: module.__version__ for module in (jax, np, scipy)}
    return {"fokkerfit": __version__, "python": platform.python_version(), **modules}


def plain(value: Any) -> Any:
    """Return the value as strict JSON holds it: a number that is not finite becomes None."""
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
    """Return the correlations of the parameters that have an error, unless they are too many."""
    known = np.flatnonzero(np.diag(covariance) > 0)
    if len(known) > MOST_CORRELATED:
        return None
    stderr = np.sqrt(np.diag(covariance)[known])
    matrix = covariance[np.ix_(known, known)] / stderr / stderr[:, None]
    return {"names": [names[row] for row in known], "matrix": matrix.clip(-1, 1).round(6)}


def _history(problem: Problem, estimate: Estimate) -> dict[str, Any] | None:
    """Return the unknowns along the optimiser's path, where the method kept it."""
    if estimate.history is None or not len(estimate.history):
        return None
    rows = estimate.history[np.unique(np.linspace(0, len(estimate.history) - 1, _MOST_HISTORY).astype(int))]
    with np.errstate(all="ignore"):
        values = np.array([problem.parameter_map.values(row[1:]) for row in rows])
    paths = dict(zip(problem.parameter_map.names, values.T, strict=True))
    free = {name: path for name, path in paths.items() if name not in problem.model.fix}
    return {"steps": rows[:, 0].astype(int), "parameters": free}
