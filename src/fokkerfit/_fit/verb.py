"""The verb."""

import os
from collections.abc import Mapping
from time import perf_counter
from typing import Any

from .._arguments import checked_count, suggestion
from .._batch import Batch
from .._checks import run_checks
from .._errors import InputError
from .._infer import plan
from .._infer.problem import Problem, scaled_problem
from .._model.model import Model
from .._model.neural import Network
from .._progress import Progress, reporter
from .._result.hold_out import split_off
from .._result.parameters import Uncertainty
from .._result.summary import verdict
from .._runtime import in_double_precision
from .assemble import assemble
from .fit import Fit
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

    `data` is `Snapshots` or anything that `read` takes, and `keywords` are those of `Model` and of `read`. The rest
    are the command line's options of the same names. Raises `InputError` for bad input, and `FitError` if there is no
    usable result.
    """
    began, report = perf_counter(), reporter(progress)
    options = checked_options(method, seed, steps, tune)
    data, model = data_and_model(data, model, keywords, [replicate])
    data, held_out = (data, None) if hold_out is None else split_off(data, model, hold_out)
    problem = scaled_problem(data, model, progress=report, **options)
    study = interval_study(problem, data, intervals, replicate, Batch(workers, scheduler, resume, report))
    report(unknowns(problem))
    estimate = plan.estimate(problem, method)
    findings = run_checks(problem, estimate)
    if verdict(estimate, findings, []) == "failed":
        uncertainty = Uncertainty(None)
    else:
        uncertainty = study(estimate, findings.unidentified)
    return assemble(data, held_out, problem, estimate, findings, uncertainty, began)


def checked_options(method: str, seed: int, steps: int | None, tune: Mapping[str, Any] | None) -> dict[str, Any]:
    """The keywords of `scaled_problem`."""
    if method not in (methods := list[str](plan.METHODS)):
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
    names = [name for name in problem.parameter_map.names if name not in problem.model.fix]
    if len(names) > _LISTED_UNKNOWNS:
        names[_LISTED_UNKNOWNS:] = [f"and {len(names) - _LISTED_UNKNOWNS:,} more"]
    if isinstance(problem.equation.drift, Network):
        names.insert(0, f"{problem.equation.drift.size:,} weights of a neural drift")
    return f"Unknowns: {', '.join(names) or 'none but the density'}"
