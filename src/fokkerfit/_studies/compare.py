"""Rank rival models on the same data."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from time import perf_counter
from typing import Any

import numpy as np

from .._batch import CUT, Batch, Outcome
from .._checks import run_checks
from .._clock import Clock
from .._data import Snapshots, sizes_of
from .._errors import FitError, InputError
from .._fit.recording import with_recording
from .._fit.request import data_and_model
from .._fit.verb import checked_options
from .._infer.experiment import MOST_COUNTED
from .._infer.plan import Plan, plan_for
from .._infer.problem import TOLERANCE, scaled_problem
from .._model.features import Feature
from .._model.model import Model
from .._progress import Progress, reporter
from .._report.studies import comparison_text
from .._result.description import options_in_use
from .._result.parameters import Uncertainty, tabulate
from .._result.summary import plain, snapshots_of, summarise, versions
from .._runtime import in_double_precision
from .._spelling import summary_for_caller
from .._text import those_that_hold
from .artefacts import CLEAR_LEAD, Schwarz, artefacts_as_good
from .rivals import instrument_of, name_of, rival_models

_KEPT = ("verdict", "method", "model", "parameters", "checks", "warnings")
_SHARED = ("saturate", "resolution", "absorb", "periodic", "condition", "sizes")  # they say what the data are


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `compare`. `models` has the rivals by name, best first."""

    models: Mapping[str, Model]
    _summary: dict[str, Any]

    @property
    def best(self) -> str:
        """The name of the rival with the lowest score."""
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
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    **keywords: Any,
) -> Comparison:
    """Fit rival models by one method, and rank them by deviance + log(rows) * unknowns.

    If the snapshots scatter about even the closest rival, its design effect divides the deviance and the rows.

    Args:
        data: As for `fit`.
        models: A list of rivals, or a dictionary of them by name. One model, or none, is tried with each kind of noise;
            or, given `condition`, with its unknowns shared and with each in turn differing between the conditions.
        method: "auto", "grid" or "simulation".
        seed, steps, tune, workers, scheduler, resume, progress, tolerance: As for `fit`.
        time_limit: Seconds, after which the rivals that have been fitted are ranked, and the others are named.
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
    began, clock, batch = perf_counter(), Clock(time_limit), Batch(workers, scheduler, resume, reporter(progress))
    options = checked_options(method, seed, steps, tune, tolerance)
    data, rivals = _rivals(data, models, keywords)
    data, filled = _with_one_recording(data, rivals, method, batch.progress)
    problems = [scaled_problem(data, model, **options) for model in filled.values()]
    plan = plan_for(problems, method, [Feature.RANKING])
    with clock.running():
        jobs = {name: (model,) for name, model in filled.items()}
        outcomes = batch.run(_fit_rival, jobs, shared=(data, plan, options), may_be_cut=True)
    if unfinished := [name for name, outcome in outcomes.items() if outcome is CUT]:
        clock.cut.append(f"these rivals, any of which may be the best: {' | '.join(unfinished)}")
    rows = int(sizes_of(data).clip(max=MOST_COUNTED if data.counts else np.inf).sum())
    schwarz = Schwarz(rows, _design_effect(outcomes))
    entries = _ranked(outcomes, schwarz)
    is_usable = entries[0]["score"] is not None
    sentences = _conclusion(entries, schwarz) if is_usable else ["No rival could be fitted."]
    if is_usable:
        with clock.stage("the search for an artefact that would explain the data as well"):
            sentences += artefacts_as_good(data, plan, options, filled, entries, schwarz)
    conclusion = " ".join(filter(None, [clock.warning, *sentences]))
    summary = {
        "best": entries[0]["name"] if is_usable else None,
        "conclusion": conclusion,
        "columns": data.columns,
        "snapshots": snapshots_of(data, problems[0].model),
        "design_effect": schwarz.design_effect,
        "models": entries,
        "warnings": data.warnings,
        "seconds": round(perf_counter() - began, 3),
        "versions": versions(),
    }
    if not is_usable:
        errors = [outcome.error for outcome in outcomes.values()]
        if all(isinstance(error, InputError) for error in errors):
            raise InputError(str(errors[0]))
        raise FitError(conclusion, plain(summary))
    return Comparison({entry["name"]: rivals[entry["name"]] for entry in entries}, plain(summary))


def _rivals(data: Any, models: Any, keywords: Mapping[str, Any]) -> tuple[Snapshots, dict[str, Model]]:
    """Read the data, and return them with the rivals under distinct names."""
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
    """Return the data with notes of the limits that they imply, and the rivals with those limits filled in."""
    noted, models = zip(*(with_recording(data, model, method) for model in rivals.values()), strict=True)
    stated = [options_in_use(model, data.columns) | {"sizes": repr(model.sizes)} for model in models]
    for name in _SHARED:
        if any(options.get(name) != stated[0].get(name) for options in stated):
            raise InputError(f"Rivals must share --{name}, or their likelihoods are of different things.")
    for note in noted[0].notes[len(data.notes) :]:
        report(f"note: {note}")
    return noted[0], dict(zip(rivals, models, strict=True))


def _fit_rival(data: Snapshots, plan: Plan, options: dict[str, Any], model: Model) -> dict[str, Any]:
    """Fit and check one rival, without an audit, and return what the comparison keeps of it."""
    problem = scaled_problem(data, model, **options)
    estimate = plan.estimate(problem)
    findings, uncertainty = run_checks(problem, estimate), Uncertainty.of(estimate)
    table = tabulate(problem, estimate.coefficients, uncertainty, findings.unidentified)
    summary = summarise(data, problem, estimate, findings, uncertainty, *table)
    figures = {"deviance": estimate.deviance, "freedom": estimate.freedom, "design_effect": estimate.design_effect}
    return {key: summary[key] for key in _KEPT} | plain(figures)


def _design_effect(outcomes: Mapping[str, Outcome]) -> float:
    """Return that of the rival with the least deviance. The others' scatter also holds what they lack."""
    fitted = [own.value for own in outcomes.values() if own.value and own.value["deviance"] is not None]
    return min(fitted, key=itemgetter("deviance"))["design_effect"] or 1.0 if fitted else 1.0


def _ranked(outcomes: Mapping[str, Outcome], schwarz: Schwarz) -> list[dict[str, Any]]:
    """Return the rivals' entries by their score, with those that failed last."""
    usable, failed = [], []
    for name, outcome in outcomes.items():
        fitted = outcome.value or {"verdict": "failed", "checks": {}, "deviance": None, "freedom": None}
        entry = {"name": name, "score": None, "delta": None, **fitted, "error": None}
        if fitted["verdict"] != "failed" and None not in (fitted["deviance"], fitted["freedom"]):
            usable.append(entry | {"score": schwarz.score(fitted["deviance"], fitted["freedom"])})
        else:
            causes = " ".join(check["message"] for check in fitted["checks"].values() if check["status"] == "fail")
            failed.append(entry | {"error": str(outcome.error or causes or "Its likelihood is not finite.")})
    usable.sort(key=itemgetter("score"))
    return [entry | {"delta": entry["score"] - usable[0]["score"]} for entry in usable] + failed


def _conclusion(entries: list[dict[str, Any]], schwarz: Schwarz) -> list[str]:
    """Say which rival is best, and what that does and does not show. At least one was fitted."""
    best, *others = (entry for entry in entries if entry["score"] is not None)
    effect = schwarz.design_effect
    close = [entry["name"] for entry in others if entry["delta"] < CLEAR_LEAD]
    richer = [e["name"] for e in others if e["name"] not in close and e["deviance"] < best["deviance"] + 2 * effect]
    unsure = [entry["name"] for entry in (best, *others) if entry["checks"]["converged"]["status"] != "pass"]
    sentences = {
        f"Only {best['name']} could be fitted, so nothing was compared.": not others,
        f"The best is {best['name']}, by a clear lead.": others and not close,
        f"The best is {best['name']}, but the data cannot tell it clearly from: {' | '.join(close)}.": close,
        "These fit as well with more unknowns, so their extra terms are not needed, but not ruled out: "
        f"{' | '.join(richer)}.": richer,
        "The snapshots scatter about every rival by more than counting error, so the scores take the deviances over "
        f"{effect:.3g}.": effect > 1,
        "Even it misfits the data, so its lead does not show that its terms are the true ones.": (
            best["checks"]["goodness_of_fit"]["status"] == "warn"
        ),
        f"These did not converge, and may rank too low: {' | '.join(unsure)}.": unsure,
    }
    return those_that_hold(sentences)
