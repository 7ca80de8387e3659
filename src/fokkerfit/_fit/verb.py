"""The verb."""

import os
from collections.abc import Mapping
from time import perf_counter
from typing import Any

from .._arguments import checked_count, suggestion
from .._batch import Batch
from .._checks import run_checks
from .._data import Snapshots
from .._errors import InputError
from .._infer.plan import CHOICES, plan_for
from .._infer.problem import Problem, scaled_problem
from .._model.model import Model
from .._progress import Progress, reporter
from .._result.hold_out import split_off
from .._result.parameters import Uncertainty
from .._result.summary import verdict
from .._runtime import in_double_precision
from .assemble import assemble
from .fit import Fit
from .recording import with_recording
from .request import data_and_model
from .resampling import interval_study

FIT_OPTIONS = ("method", "seed", "steps", "hold_out", "intervals", "replicate", "tune")
_LISTED_UNKNOWNS = 40


@in_double_precision
def fit(
    data: Any,
    model: Model | None = None,
    *,
    method: str = "auto",
    seed: int = 0,
    steps: int | None = None,
    hold_out: float | None = None,
    intervals: str = "standard",
    replicate: str | None = None,
    tune: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: str | os.PathLike | None = None,
    progress: bool | Progress = False,
    **keywords: Any,
) -> Fit:
    """Learn the model's unknowns and the density from snapshots.

    Args:
        data: `Snapshots`, or anything that `read` takes.
        model: What is known of the equation. The default is a polynomial drift with Brownian noise.
        method: "auto", "grid", "simulation", "pinn" or "paper".
        seed: Of the method's random numbers.
        steps: The optimiser's limit.
        hold_out: The time of a snapshot to leave out. The summary then scores the prediction of it.
        intervals: "standard", "profile", "bootstrap" or "bootstrap:N".
        replicate: A label column that names wells or runs, whose variation the intervals then count.
        tune: Overrides of the method's own settings, by name.
        workers: Local processes for the refits behind `intervals` and `replicate`. The default is one a core.
        scheduler: A Dask scheduler's address, in place of local processes.
        resume: A folder that keeps each finished refit, so that a later call skips it.
        progress: True prints progress on standard error. A function receives each message instead.
        **keywords: Those of `Model`, which override `model`, and those of `read`.

    Returns:
        The fit. Read its `verdict` and `checks` before its `parameters`.

    Raises:
        InputError: The data, the model or an option cannot be used.
        FitError: There is no usable result.

    Example:
        >>> import fokkerfit as ff
        >>> fit = ff.fit("examples/double-well.csv", drift="a*x - b*x^3", method="grid")
        >>> fit.verdict, round(fit.parameters["sigma:x"].value, 1)
        ('ok', 0.7)
    """
    began, report = perf_counter(), reporter(progress)
    options = checked_options(method, seed, steps, tune)
    known = data.notes if isinstance(data, Snapshots) else ()
    data, model = with_recording(*data_and_model(data, model, keywords, [replicate]), method)
    for note in data.notes[len(known) :]:
        report(f"note: {note}")
    data, held_out = (data, None) if hold_out is None else split_off(data, model, hold_out)
    problem = scaled_problem(data, model, progress=report, **options)
    plan = plan_for([problem], method)
    if held_out and not plan.reaches(problem, problem.equation.scaling.to_s(held_out.times[0])):
        raise InputError(
            "The simulation method has no law before the first snapshot that it fits, so it cannot predict the "
            "held-out one. Hold out a later snapshot, or give the law at the start with --initial."
        )
    study = interval_study(problem, plan, data, intervals, replicate, Batch(workers, scheduler, resume, report))
    report(unknowns(problem))
    estimate = plan.estimate(problem)
    findings = run_checks(problem, estimate)
    if verdict(estimate, findings, []) == "failed":
        uncertainty = Uncertainty(None)
    else:
        uncertainty = study(estimate, findings.unidentified)
    return assemble(data, held_out, problem, estimate, findings, uncertainty, began)


def checked_options(method: str, seed: int, steps: int | None, tune: Mapping[str, Any] | None) -> dict[str, Any]:
    """The keywords of `scaled_problem`."""
    if method not in (methods := list[str](CHOICES)):
        raise InputError(f"Unknown method {method!r}.{suggestion(str(method), methods)} Use {', '.join(methods)}.")
    if not isinstance(tune or {}, Mapping):
        raise InputError(f"`tune` must be a dictionary of settings by name, not {tune!r}.")
    return {
        "seed": checked_count(seed, "The seed", 0),
        "steps": None if steps is None else checked_count(steps, "The number of steps"),
        "tune": dict(tune or {}),
    }


def unknowns(problem: Problem) -> str:
    """Said before the fit starts, so that a typo in a formula shows."""
    names = problem.free_names
    if len(names) > _LISTED_UNKNOWNS:
        names[_LISTED_UNKNOWNS:] = [f"and {len(names) - _LISTED_UNKNOWNS:,} more"]
    if problem.equation.drift.prior:
        names.insert(0, f"{problem.equation.drift.size:,} weights of a neural drift")
    return f"Unknowns: {', '.join(names) or 'none but the density'}"
