"""One model fitted to each condition, and the differences between the conditions."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from scipy.special import stdtrit

from .._batch import Batch, Outcome
from .._clock import Clock
from .._data import Snapshots
from .._errors import FitError, InputError
from .._fit.fit import Fit
from .._fit.request import data_and_model
from .._fit.saving import from_parts, parts_of, result_files
from .._fit.verb import FIT_OPTIONS, fit, unknowns
from .._infer.problem import scaled_problem
from .._model.model import Model
from .._progress import Progress, reporter
from .._report.studies import groups_text
from .._result.parameters import NORMAL_95
from .._result.summary import plain, versions
from .._runtime import in_double_precision
from .._spelling import summary_for_caller
from .._store.folder import MODEL, REPORT, SUMMARY, as_json, as_path, check_destination, holds_fit, write_files

MOST_GROUPS = 2000


@dataclass(frozen=True, eq=False)
class GroupFits(Mapping[str, Fit]):
    """The fit of each group that has one, by the group's label."""

    _fits: Mapping[str, Fit]
    _failures: Mapping[str, dict[str, Any]]  # the summaries of failed fits
    _summary: dict[str, Any]

    @property
    def summary(self) -> dict[str, Any]:
        """Each group's verdict and parameters, and `differences` from the first group with 95% intervals."""
        return summary_for_caller(self._summary)

    def save(self, path: str | os.PathLike, *, force: bool = False, report: bool = True) -> Path:
        """Write `summary.json`, and a folder for each group as `Fit.save` would."""
        folder, files, whole = as_path(path), {}, self.summary
        check_destination(folder, force)
        for entry in whole["groups"]:
            if entry["folder"]:
                if entry["name"] not in self._fits and holds_fit(folder / entry["folder"]):
                    entry["folder"] += "-failed"  # so that a failure never replaces an earlier fit
                check_destination(folder / entry["folder"], force)
                fitted = self._fits.get(entry["name"])
                summary = fitted.summary if fitted else summary_for_caller(self._failures[entry["name"]])
                for name, content in result_files(fitted, summary, report).items():
                    files[f"{entry['folder']}/{name}"] = content
        write_files(folder, files | {MODEL: None, REPORT: None, SUMMARY: (as_json(whole) + "\n").encode()}, force)
        return folder

    def __getitem__(self, label: str) -> Fit:
        return self._fits[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return groups_text(self.summary)


@in_double_precision
def fit_groups(
    data: Any,
    model: Model | None = None,
    *,
    group: str,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: str | os.PathLike | None = None,
    progress: bool | Progress = False,
    **keywords: Any,
) -> GroupFits:
    """Fit one model to each condition apart, and tabulate the differences from the first.

    Args:
        data: As for `fit`. Snapshots must have been read with `labels=[group]`.
        model: As for `fit`.
        group: The label column that names the conditions.
        workers, scheduler, resume, progress: As for `fit`, with one job for each group.
        **keywords: The other arguments of `fit`. A `time_limit` is for all groups together.

    Returns:
        A mapping from each label to its `Fit`, with a `summary` and `save`. A group that fails is in the summary only.

    Raises:
        InputError: The data, the model or an option cannot be used.
        FitError: The fit failed in every group.

    Example:
        >>> import fokkerfit as ff
        >>> fits = ff.fit_groups("wells.csv", drift="-k*x", group="dose")  # doctest: +SKIP
        >>> fits.summary["differences"]["treated"]["k"]  # doctest: +SKIP
    """
    began, batch = perf_counter(), Batch(workers, scheduler, resume, reporter(progress))
    clock = Clock(keywords.pop("time_limit", None))
    options = {name: keywords.pop(name) for name in FIT_OPTIONS if name in keywords}
    data, model = data_and_model(data, model, keywords, [group, options.get("replicate")])
    parts = data.split(group)
    if not 2 <= len(parts) <= MOST_GROUPS:
        raise InputError(f"--group {group} has {len(parts):,} value(s). Choose a label with 2 to {MOST_GROUPS:,}.")
    batch.progress(unknowns(scaled_problem(data, model)))
    with clock.running():
        jobs = {name: (part,) for name, part in parts.items()}
        outcomes = batch.run(_fit_group, jobs, shared=(model, options), may_be_cut=True)
    if all(isinstance(outcome.error, InputError) for outcome in outcomes.values()):
        name, outcome = next(iter(outcomes.items()))
        raise InputError(f"No group can be fitted. For {group} = {name}: {outcome.error}")
    fits = {name: from_parts(Fit, *outcome.value) for name, outcome in outcomes.items() if outcome.error is None}
    failures = {name: error.summary for name, (_, error, *_) in outcomes.items() if isinstance(error, FitError)}
    summary = plain(_summary(group, data, outcomes) | {"seconds": round(perf_counter() - began, 3)})
    if not fits:
        raise FitError("The fit failed in every group.", summary)
    return GroupFits(fits, failures, summary)


def _fit_group(model: Model, options: dict[str, Any], data: Snapshots) -> tuple[dict[str, Any], dict[str, Any]]:
    """Fit one group, and return the fit in a form that can be sent between processes and kept on the disk."""
    fitted = fit(data, model, workers=1, **options)
    return fitted._summary, parts_of(fitted)


def _summary(group: str, data: Snapshots, outcomes: Mapping[str, Outcome]) -> dict[str, Any]:
    """Return what `summary.json` holds: each group's result, and its differences from the first that has one."""
    entries = []
    for position, (name, outcome) in enumerate(outcomes.items()):
        summary = outcome.value[0] if outcome.value else getattr(outcome.error, "summary", {})
        # The number keeps folders apart whose labels differ only in case or in punctuation.
        folder = f"{position + 1}-{re.sub(r'[^A-Za-z0-9.+-]+', '_', name)[:60].rstrip('.')}" if summary else None
        kept = {key: summary.get(key) for key in ("parameters", "intervals", "checks", "warnings", "audit")}
        error = outcome.error and str(outcome.error)
        entries.append(
            {"name": name, "verdict": summary.get("verdict", "failed"), "folder": folder, **kept, "error": error}
        )
    usable = [entry for entry in entries if entry["error"] is None]
    return {
        "verdict": "failed" if not usable else "ok" if {e["verdict"] for e in entries} == {"ok"} else "warning",
        "group": group,
        "columns": data.columns,
        "groups": entries,
        "reference": usable[0]["name"] if usable else None,
        "differences": {entry["name"]: _differences(entry, usable[0]) for entry in usable[1:]},
        "versions": versions(),
    }


def _differences(entry: dict[str, Any], reference: dict[str, Any]) -> dict[str, dict[str, float | None]]:
    """Return each free parameter's difference from the reference group's. They are independent, so variances add."""
    replicates = np.array([len(side["intervals"].get("replicates", ())) for side in (entry, reference)])
    table = {}
    for name, parameter in entry["parameters"].items():
        if parameter["fixed"]:
            continue
        other = reference["parameters"][name]
        value = parameter["value"] - other["value"]
        variances = np.array([parameter["stderr"], other["stderr"]], float) ** 2
        quantile = NORMAL_95
        if replicates.min() > 1:  # Student's t, with the Welch–Satterthwaite degrees of freedom
            quantile = stdtrit(variances.sum() ** 2 / (variances**2 / (replicates - 1)).sum(), 0.975)
        stderr = np.sqrt(variances.sum())
        half_width = quantile * stderr
        table[name] = {"value": value, "stderr": stderr, "low": value - half_width, "high": value + half_width}
    return table
