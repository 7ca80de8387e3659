"""From a case's runs to its errors, and whether it meets its target. A failed run counts as an infinite error."""

import math
from collections.abc import Iterable, Mapping
from statistics import median
from typing import Any

from .cases import Case

TARGET_TIMES = ("0.3", "1")


def largest_error(values: Mapping[str, float], truth: Mapping[str, float]) -> float:
    return max(abs(values[name] - true) for name, true in truth.items())


def relabelled(case: Case, values: Mapping[str, float]) -> dict[str, str]:
    """Name the fitted parameter that stands for each true one. Of two namings of one model, the nearer is taken."""
    namings = [{name: swap.get(name, name) for name in case.truth} for swap in ({}, case.swap)]
    return min(namings, key=lambda naming: largest_error({n: values[naming[n]] for n in naming}, case.truth))


def score_run(case: Case, seed: int, record: Mapping[str, Any]) -> dict[str, Any]:
    """Return one run's record with its error, and with how many of its intervals cover the truth."""
    run = {"seed": seed, "error": None} | {key: value for key, value in record.items() if key != "curves"}
    parameters = run.pop("parameters", {})
    if record["verdict"] == "failed":
        return run
    if case.experiment.is_known:
        return run | {"error": max(record["density_errors"][time] for time in TARGET_TIMES)}
    naming = relabelled(case, {name: entry["value"] for name, entry in parameters.items()})
    estimates = {name: parameters[fitted] for name, fitted in naming.items()}
    covered = [
        entry["low"] <= case.truth[name] <= entry["high"]
        for name, entry in estimates.items()
        if None not in (entry["low"], entry["high"])
    ]
    error = largest_error({name: entry["value"] for name, entry in estimates.items()}, case.truth)
    return run | {"error": error, "parameters": estimates, "covered": sum(covered), "intervals": len(covered)}


def score_case(case: Case, method: str, seeds: int, runs: list[dict[str, Any]]) -> dict[str, Any]:
    """Take medians over the finished `runs`, of the `seeds` that were asked for, and hold them against the targets."""
    experiment, usable = case.experiment, [run for run in runs if run["verdict"] != "failed"]
    error, by_time = _median(run["error"] for run in runs), {}
    if experiment.is_known and usable:
        for kind in ("density_errors", "kde_errors"):
            by_time[kind] = {t: _median(run.get(kind, {}).get(t) for run in runs) for t in usable[0][kind]}
        error = max(by_time["density_errors"][time] for time in TARGET_TIMES)
    drift_error = _median(run.get("drift_error") for run in runs) if experiment.is_neural else None
    pairs = ((error, case.target), (drift_error, case.drift_target))
    met = [value <= target for value, target in pairs if value is not None and target is not None]
    return {
        "case": case.name,
        "method": method,
        "seeds": seeds,
        "target_seeds": case.seeds,
        "error": error,
        "paper_error": largest_error(case.paper, case.truth) if case.paper else None,
        "target": case.target,
        "drift_error": drift_error,
        "drift_target": case.drift_target,
        "met": all(met) if met else None,
        **by_time,
        "parameters": {
            name: {
                "truth": true,
                "paper": case.paper.get(name),
                "first_seed": usable[0]["parameters"][name]["value"] if usable else None,
                "median": _median(run["parameters"][name]["value"] for run in usable),
            }
            for name, true in case.truth.items()
        },
        "covered": sum(run.get("covered", 0) for run in runs),
        "intervals": sum(run.get("intervals", 0) for run in runs),
        "seconds": _median(run["seconds"] for run in runs),
        "megabytes": max(filter(None, (run.get("megabytes") for run in runs)), default=None),
        "verdicts": {name: sum(run["verdict"] == name for run in runs) for name in ("ok", "warning", "failed")},
        "runs": runs,
    }


def _median(values: Iterable[float | None]) -> float | None:
    listed = [math.inf if value is None else value for value in values]
    return median(listed) if listed else None
