"""One fit of one case, and what is measured on it."""

from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from scipy.stats import gaussian_kde

from ..._data import Snapshots
from ..._errors import FitError
from ..._fit.fit import Fit
from ..._fit.verb import fit
from ..._forward.mesh import tensor_points
from ..._model.model import Model
from . import data as sources
from .cases import CaseSetup
from .memory import peak_megabytes, reset_peak

SCORED_TIMES = tuple(step / 10 for step in range(1, 11))


def run_experiment(folder: str, experiment: CaseSetup, method: str, seed: int) -> dict[str, Any]:
    """Fit one seed, and return its record as plain values and arrays. The first seed keeps its curves too."""
    store = Path(folder) / "data"
    data = sources.snapshots(experiment, seed, store)
    reset_peak()
    began = perf_counter()
    try:
        model = Model(**experiment.model)
        options = {"method": method, "seed": seed, "steps": experiment.steps, "tune": experiment.tune}
        result = fit(data, model, **options, workers=1, trust="all")  # the paper's data have no artefacts
        summary, message = result.summary, None
    except FitError as failure:
        result, summary, message = None, failure.summary, str(failure)
    record = {
        "seconds": perf_counter() - began,
        "megabytes": peak_megabytes(),
        "verdict": summary.get("verdict", "failed"),
        "message": message,
        "doubts": {
            name: check["message"] for name, check in summary.get("checks", {}).items() if check["status"] != "pass"
        },
        "parameters": summary.get("parameters", {}),
    }
    if result is not None:
        if experiment.is_known:
            record |= _density_errors(experiment, data, result, store)
        if experiment.is_neural:
            record["drift_error"] = _drift_error(experiment, data, result)
        if seed == 0:
            record["curves"] = _curves(experiment, data, result, store)
    return record


def relative_error(fitted: np.ndarray, true: np.ndarray) -> float:
    return float(np.linalg.norm(fitted - true) / np.linalg.norm(true))


def _kernel_estimates(data: Snapshots) -> dict[float, np.ndarray]:
    return {float(time): gaussian_kde(cloud.T, "silverman")(sources.axis_nodes(1)) for time, cloud in data.items()}


def _density_errors(experiment: CaseSetup, data: Snapshots, result: Fit, store: Path) -> dict[str, Any]:
    true = dict(zip(SCORED_TIMES, sources.reference(experiment.system, SCORED_TIMES, store), strict=True))
    fitted = dict(zip(SCORED_TIMES, result.density(sources.nodes(1), SCORED_TIMES), strict=True))
    return {
        name: {f"{time:g}": relative_error(values, true[time]) for time, values in densities.items()}
        for name, densities in (("density_errors", fitted), ("kde_errors", _kernel_estimates(data)))
    }


def _drift_error(experiment: CaseSetup, data: Snapshots, result: Fit) -> float:
    """Return the drift's relative L2 error, over the data within |x| < 2."""
    rows = np.concatenate([cloud[:20_000] for cloud in data.points])
    rows = rows[np.linalg.norm(rows, axis=1) < 2]
    return relative_error(result.drift(rows), sources.true_drift(experiment.system, rows))


def _curves(experiment: CaseSetup, data: Snapshots, result: Fit, store: Path) -> dict[str, Any]:
    """Return what the case's figure draws."""
    dimension, curves = experiment.dimension, {"history": result.summary.get("history")}
    if dimension <= 2:
        times = (0.1, 0.3, 0.5, 0.7, 1.0) if experiment.is_known else experiment.times if dimension == 1 else (1.0,)
        curves |= {
            "times": times,
            "density": result.density(sources.nodes(dimension), times),
            "true_density": sources.reference(experiment.system, times, store),
            "kde": _kernel_estimates(data) if dimension == 1 else {},
        }
    if not experiment.is_known:
        # Above 2D the axes are independent, so the diagonal shows each one's drift.
        diagonal = np.linspace(-2, 2, 81)[:, None].repeat(dimension, axis=1)
        places = tensor_points([np.linspace(-2, 2, 13)] * 2) if dimension == 2 else diagonal
        true = sources.true_drift(experiment.system, places)
        curves |= {"places": places, "drift": result.drift(places), "true_drift": true}
    return curves
