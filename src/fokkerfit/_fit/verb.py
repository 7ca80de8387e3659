"""`fit`: from data and a model to a checked and audited result."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from time import perf_counter
from typing import Any

from .._arguments import checked_count, suggestion
from .._audit import checked_trust
from .._batch import Batch
from .._checks.replicates import beside_replicates
from .._clock import Clock
from .._data import Snapshots
from .._errors import InputError
from .._infer.plan import CHOICES, plan_for
from .._infer.problem import TOLERANCE, Problem, scaled_problem
from .._model.model import Model
from .._progress import Progress, reporter
from .._result.parameters import Uncertainty
from .._result.summary import verdict
from .._runtime import cores, in_double_precision
from .assemble import assemble
from .fit import Fit
from .recording import with_recording
from .request import data_and_model
from .resampling import interval_study
from .time_limit import checked_in_time, with_limit
from .validation import check_reach, in_turn, requested, scores_of, split_off, with_scores

FIT_OPTIONS = ("method", "seed", "steps", "hold_out", "intervals", "replicate", "tune", "trust", "tolerance")
_LISTED_UNKNOWNS = 40
_WORTH_WORKERS = 12  # conditions in 1D, or as much work: fewer are fitted before a worker has started


@in_double_precision
def fit(
    data: Any,
    model: Model | None = None,
    *,
    method: str = "auto",
    seed: int = 0,
    steps: int | None = None,
    hold_out: float | str | Mapping[str, Any] | None = None,
    intervals: str = "standard",
    replicate: str | None = None,
    tune: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: str | os.PathLike | None = None,
    progress: bool | Progress = False,
    trust: str | Sequence[str] = (),
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    **keywords: Any,
) -> Fit:
    """Learn the model's unknowns and the density from snapshots.

    Args:
        data: `Snapshots`, or anything that `read` takes.
        model: What is known of the equation. The default is a polynomial drift with Brownian noise.
        method: "auto", "grid", "simulation", "pinn" or "paper".
        seed: Of the method's random numbers.
        steps: The optimiser's limit.
        hold_out: A time or a condition ("dose=2") to leave out. The summary then scores the prediction of it. "all"
            leaves out each inner time in turn, and a label's name each inner value, beside a fit to all the data.
        intervals: "standard", "profile", "bootstrap" or "bootstrap:N".
        replicate: A label column that names wells or runs, whose variation the intervals then count.
        tune: Overrides of the method's own settings, by name.
        workers: Local processes for many conditions, and for refits. The default is one a core.
        scheduler: A Dask scheduler's address, in place of local processes.
        resume: A folder that keeps each finished refit, so that a later call skips it.
        progress: True prints progress on standard error. A function receives each message instead.
        trust: Causes that you have ruled out, such as "growth,clock". The audit leaves them out. "all" skips it.
        tolerance: The misfit that `goodness_of_fit` accepts, as a Kolmogorov–Smirnov distance beyond sampling noise.
            With 0 any significant misfit warns.
        time_limit: Seconds, after which the best fit so far is returned, with a warning that says what was cut short.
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
    began, clock, report = perf_counter(), Clock(time_limit), reporter(progress)
    options, trusted = checked_options(method, seed, steps, tune, tolerance), checked_trust(trust)
    known = data.notes if isinstance(data, Snapshots) else ()
    data, model = with_recording(*data_and_model(data, model, keywords, [replicate]), method)
    for note in data.notes[len(known) :]:
        report(f"note: {note}")
    left_out, turns = requested(hold_out, data, model)
    split, batch = split_off(data, model, left_out), Batch(workers, scheduler, resume, report)
    problem = scaled_problem(split.rest, model, progress=report, **options)
    check_reach(problem, plan := plan_for([problem], method), split)
    study = interval_study(problem, plan, split.rest, intervals, replicate, batch)
    report(unknowns(problem))
    with batch.sharing(len(problem.conditions) if _is_worth_workers(problem, workers) else 0):
        estimate, findings = checked_in_time(clock, problem, lambda: plan.estimate(problem))
        if replicate is not None:
            findings = beside_replicates(findings, split.rest, model.condition, replicate)
        uncertainty = Uncertainty(None)
        if verdict(estimate, findings, []) != "failed" and findings.is_checked:
            uncertainty = Uncertainty.of(estimate)
            with clock.stage("the intervals that were asked for, so these are the standard ones"):
                uncertainty = study(estimate, findings.unidentified)
        found = assemble(split.rest, split.held, problem, estimate, findings, uncertainty, began, trusted, clock)
    scores, warnings = [], []
    with clock.stage("the hold-out"):
        if turns:
            scores, warnings = in_turn(data, model, plan, options, turns, replicate, batch)
        if split.held:
            report("Scoring the prediction of what was held out")
            scores = scores_of(problem, found._conditions, split, replicate)
    summary = with_limit(with_scores(found._summary, scores, not (turns or model.condition), warnings), clock)
    return replace(found, _summary=summary | {"seconds": round(perf_counter() - began, 3)})


def _is_worth_workers(problem: Problem, workers: int | None) -> bool:
    """On a line, sending a condition back and forth costs as much as its work, so two cores gain nothing unasked."""
    can_gain = workers is not None or problem.dimension > 1 or cores() > 2
    return can_gain and problem.is_joint and len(problem.conditions) * problem.dimension**3 >= _WORTH_WORKERS


def checked_options(
    method: str, seed: int, steps: int | None, tune: Mapping[str, Any] | None, tolerance: float
) -> dict[str, Any]:
    """The keywords of `scaled_problem`."""
    if method not in (methods := list[str](CHOICES)):
        raise InputError(f"Unknown method {method!r}.{suggestion(str(method), methods)} Use {', '.join(methods)}.")
    if not isinstance(tune or {}, Mapping):
        raise InputError(f"`tune` must be a dictionary of settings by name, not {tune!r}.")
    return {
        "seed": checked_count(seed, "The seed", 0),
        "steps": None if steps is None else checked_count(steps, "The number of steps"),
        "tune": dict(tune or {}),
        "tolerance": _checked_tolerance(tolerance),
    }


def _checked_tolerance(tolerance: Any) -> float:
    with suppress(TypeError, ValueError):
        if not isinstance(tolerance, bool) and 0 <= float(tolerance) < 1:
            return float(tolerance)
    raise InputError(
        f"--tolerance is a share of the rows, from 0 to below 1, such as 0.05. It cannot be {tolerance!r}."
    )


def unknowns(problem: Problem) -> str:
    """List the unknowns. That is said before the fit starts, so that a typo in a formula shows."""
    names = problem.free_names
    if len(names) > _LISTED_UNKNOWNS:
        names[_LISTED_UNKNOWNS:] = [f"and {len(names) - _LISTED_UNKNOWNS:,} more"]
    for name, block in (("growth", problem.equation.population.growth), ("drift", problem.equation.drift)):
        if block and block.prior and not block.names(problem.equation.columns):
            names.insert(0, f"{block.size:,} weights of a neural {name}")
    return f"Unknowns: {', '.join(names) or 'none but the density'}"
