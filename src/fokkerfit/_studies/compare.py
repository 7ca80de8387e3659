"""Rank rival models on the same data."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from .._batch import Batch, Outcome
from .._checks import run_checks
from .._data import Snapshots, sizes_of
from .._errors import FitError, InputError
from .._fit.recording import with_recording
from .._fit.request import data_and_model
from .._fit.verb import checked_options
from .._infer.experiment import MOST_COUNTED
from .._infer.plan import Plan, plan_for
from .._infer.problem import scaled_problem
from .._model.features import Feature
from .._model.model import Model
from .._progress import Progress, reporter
from .._report.studies import comparison_text
from .._result.description import options_in_use
from .._result.parameters import Uncertainty, tabulate
from .._result.summary import plain, snapshots_of, summarise, versions
from .._runtime import in_double_precision
from .._spelling import summary_for_caller
from .artefacts import CLEAR_LEAD, artefacts_as_good
from .rivals import instrument_of, name_of, rival_models

_KEPT = ("verdict", "method", "model", "parameters", "checks", "warnings")


@dataclass(frozen=True, eq=False)
class Comparison:
    """`models` has the rivals by name, best first."""

    models: Mapping[str, Model]
    _summary: dict[str, Any]

    @property
    def best(self) -> str:
        return self._summary["best"]

    @property
    def summary(self) -> dict[str, Any]:
        """What `compare --json` prints."""
        return summary_for_caller(self._summary)

    def __repr__(self) -> str:
        return comparison_text(self.summary)


@in_double_precision
def compare(
    data: Any,
    models: Mapping[str, Model] | Sequence[Model] | Model | None = None,
    *,
    method: str = "auto",
    seed: int = 0,
    steps: int | None = None,
    tune: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: str | os.PathLike | None = None,
    progress: bool | Progress = False,
    **keywords: Any,
) -> Comparison:
    """Fit rival models by one method, and rank them by deviance + log(rows) * unknowns.

    Args:
        data: As for `fit`.
        models: A list of rivals, or a dictionary of them by name. One model, or none, is tried with each kind of noise;
            or, given `condition`, with its unknowns shared and with each in turn differing between the conditions.
        method: "auto", "grid" or "simulation".
        seed, steps, tune, workers, scheduler, resume, progress: As for `fit`.
        **keywords: Those of `read`, and those of `Model`, which apply to every rival.

    Returns:
        An object with the name of the `best`, the `models` in their order, and a `summary`.

    Raises:
        InputError: The data, a rival or an option cannot be used.
        FitError: No rival could be fitted.

    Example:
        >>> import fokkerfit as ff
        >>> rivals = {"linear": ff.Model(drift="poly:1"), "cubic": ff.Model(drift="poly:3")}
        >>> ff.compare("examples/double-well.csv", rivals, workers=1).best
        'cubic'
    """
    began, batch = perf_counter(), Batch(workers, scheduler, resume, reporter(progress))
    options = checked_options(method, seed, steps, tune)
    data, rivals = _rivals(data, models, keywords)
    data, filled = _with_one_recording(data, rivals, method, batch.progress)
    problems = [scaled_problem(data, model, **options) for model in filled.values()]
    plan = plan_for(problems, method, [Feature.RANKING])
    outcomes = batch.run(_score, {name: (model,) for name, model in filled.items()}, shared=(data, plan, options))
    rows = int(sizes_of(data).clip(max=MOST_COUNTED if data.counts else np.inf).sum())
    entries = _ranked(outcomes, rows)
    is_usable = entries[0]["score"] is not None
    summary = {
        "best": entries[0]["name"] if is_usable else None,
        "conclusion": " ".join([_conclusion(entries), *artefacts_as_good(data, plan, options, filled, entries, rows)]),
        "columns": data.columns,
        "snapshots": snapshots_of(data, problems[0].model),
        "models": entries,
        "warnings": data.warnings,
        "seconds": round(perf_counter() - began, 3),
        "versions": versions(),
    }
    if not is_usable:
        errors = [outcome.error for outcome in outcomes.values()]
        if all(isinstance(error, InputError) for error in errors):
            raise InputError(str(errors[0]))
        raise FitError("No rival could be fitted.", plain(summary))
    return Comparison({entry["name"]: rivals[entry["name"]] for entry in entries}, plain(summary))


def _rivals(data: Any, models: Any, keywords: Mapping[str, Any]) -> tuple[Snapshots, dict[str, Model]]:
    if models is None or isinstance(models, Model):
        data, base = data_and_model(data, models, keywords)
        return data, rival_models(data, base)
    listed = list(models.values()) if isinstance(models, Mapping) else models
    if not isinstance(listed, Sequence) or not all(isinstance(model, Model) for model in listed):
        raise InputError("The rivals must be a list of Models, or a dictionary of them by name.")
    if len(listed) < 2:
        raise InputError("A comparison needs two rivals. Repeat --noise, --drift, --potential or --sigma.")
    data = data_and_model(data, None, keywords, listed[0].condition)[0]
    shared = {name: value for name, value in keywords.items() if name in Model.__annotations__ and name != "columns"}
    listed = [data_and_model(data, model, shared)[1] for model in listed]
    names = [str(name) for name in models] if isinstance(models, Mapping) else [name_of(model) for model in listed]
    if len(set(map(instrument_of, listed))) > 1 and not isinstance(models, Mapping):
        names = [f"{name}, with {instrument_of(model)}" for name, model in zip(names, listed, strict=True)]
    if len(set(names)) < len(names):
        names = [f"{position + 1}: {name}" for position, name in enumerate(names)]
    return data, dict(zip(names, listed, strict=True))


def _with_one_recording(
    data: Snapshots, rivals: Mapping[str, Model], method: str, report: Progress
) -> tuple[Snapshots, dict[str, Model]]:
    """The rivals with their limits filled in, and the data with the notes of that."""
    noted, models = zip(*(with_recording(data, model, method) for model in rivals.values()), strict=True)
    stated = [
        [options_in_use(model, data.columns).get(name) for name in ("saturate", "resolution")] for model in models
    ]
    if any(each != stated[0] for each in stated):
        raise InputError("Rivals must share --saturate and --resolution, or their likelihoods are of different things.")
    for what, key in (
        ("--absorb", lambda model: model.absorb),
        ("--periodic", lambda model: model.periodic),
        ("--condition", lambda model: model.condition),
        ("--sizes", lambda model: repr(model.sizes)),
    ):
        if any(key(model) != key(models[0]) for model in models):
            raise InputError(f"Rivals must share {what}, or their likelihoods are of different things.")
    for note in noted[0].notes[len(data.notes) :]:
        report(f"note: {note}")
    return noted[0], dict(zip(rivals, models, strict=True))


def _score(data: Snapshots, plan: Plan, options: dict[str, Any], model: Model) -> dict[str, Any]:
    problem = scaled_problem(data, model, **options)
    estimate = plan.estimate(problem)
    findings, uncertainty = run_checks(problem, estimate), Uncertainty.of(estimate)
    table = tabulate(problem, estimate.coefficients, uncertainty, findings.unidentified)
    summary = summarise(data, problem, estimate, findings, uncertainty, *table)
    return {key: summary[key] for key in _KEPT} | plain({"deviance": estimate.deviance, "freedom": estimate.freedom})


def _ranked(outcomes: Mapping[str, Outcome], rows: int) -> list[dict[str, Any]]:
    entries = []
    for name, outcome in outcomes.items():
        found = outcome.value or {"verdict": "failed", "checks": {}, "deviance": None, "freedom": None}
        causes = [check["message"] for check in found["checks"].values() if check["status"] == "fail"]
        is_usable = found["verdict"] != "failed" and None not in (found["deviance"], found["freedom"])
        score = found["deviance"] + np.log(rows) * found["freedom"] if is_usable else None
        error = None if is_usable else str(outcome.error or " ".join(causes) or "Its likelihood is not finite.")
        entries.append({"name": name, "score": score, "delta": None, **found, "error": error})
    entries.sort(key=lambda entry: np.inf if entry["score"] is None else entry["score"])
    for entry in entries:
        if entry["score"] is not None:
            entry["delta"] = entry["score"] - entries[0]["score"]
    return entries


def _conclusion(entries: list[dict[str, Any]]) -> str:
    best, *others = entries
    if best["score"] is None:
        return "No rival could be fitted."
    close = [entry["name"] for entry in others if entry["delta"] is not None and entry["delta"] < CLEAR_LEAD]
    if close:
        sentences = [f"The best is {best['name']}, but the data cannot tell it clearly from: {' | '.join(close)}."]
    elif others[0]["delta"] is None:
        sentences = [f"Only {best['name']} could be fitted, so nothing was compared."]
    else:
        sentences = [f"The best is {best['name']}, by a clear lead."]
    richer = [
        e["name"] for e in others if e["name"] not in close and e["score"] and e["deviance"] < best["deviance"] + 2
    ]
    if richer:
        sentences.append(
            "These fit as well with more unknowns, so their extra terms are not needed, but not ruled out: "
            f"{' | '.join(richer)}."
        )
    if best["checks"].get("goodness_of_fit", {}).get("status") == "warn":
        sentences.append("Even it misfits the data, so its lead does not show that its terms are the true ones.")
    unsure = [
        entry["name"]
        for entry in entries
        if entry["score"] is not None and entry["checks"].get("converged", {}).get("status") != "pass"
    ]
    if unsure:
        sentences.append(f"These did not converge, and may rank too low: {' | '.join(unsure)}.")
    return " ".join(sentences)
