"""When to take the next snapshots, and the errors to expect."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arguments import checked_count, suggestion
from ..._errors import InputError
from ..._forward.simulate import set_up
from ..._infer.problem import FEWEST_ROWS
from ..._model.initial import split_initial
from ..._model.model import Model
from ..._model.population.growth import NeuralGrowth
from ..._model.population.sizes import SUPPOSED_ERROR
from ..._progress import Progress, reporter
from ..._result.result import Result
from ..._result.summary import deviations_in, plain
from ..._runtime import in_double_precision, one_blas_thread
from ..._spelling import summary_for_caller
from ..._text import those_that_hold
from .proposals import Span, even_times, proposals
from .trial import Arm, Outcome, Trial

_MOST_SNAPSHOTS = 30
_INITIAL_ROWS = 100_000  # drawn from a pilot's initial distribution
_VAGUE = 0.3  # a relative error of the pilot's, from which its design is a guess

Targets = str | Sequence[str] | None


@in_double_precision
def design(
    model: Result | Model,
    snapshots: int,
    n: int,
    span: tuple[float, float] | None = None,
    *,
    target: Targets = None,
    seed: int = 0,
    progress: bool | Progress = False,
) -> dict[str, Any]:
    """The times at which a new experiment, from the same start, best determines the unknowns.

    Args:
        model: A pilot `Fit`; or a `Model` with its `initial` law, its guesses of the unknowns in `start`, and what is
            known in `fix`. Without any `start`, all of `fix` counts as guesses. After a joint fit, all its conditions
            are measured at the same times.
        snapshots: How many to take.
        n: The rows in each.
        span: The earliest and the latest time allowed. The default is the pilot's or the model's span.
        target: The parameters that matter. The default is all unknowns.
        seed, progress: As for `fit`.

    Returns:
        What `design --json` prints: the `times`; the `stderr` to expect, by name; `even`, with the same two for evenly
        spaced times; and `warnings`.

    Raises:
        InputError: An argument cannot be used, or so few snapshots cannot identify the model.

    Example:
        >>> import fokkerfit as ff
        >>> model = ff.Model(drift="-k*x", start={"k": 1, "sigma:x": 0.5}, initial="normal(2, 0.2)")
        >>> plan = ff.design(model, snapshots=3, n=2000, span=(0, 20))
        >>> plan["times"][1] < 2, plan["even"]["stderr"]["k"]  # even times would miss the relaxation
        (True, None)
    """
    count = checked_count(snapshots, "The number of snapshots")
    rows = checked_count(n, "The number of rows", FEWEST_ROWS)
    if not isinstance(model, Result | Model):
        raise InputError(f"A design needs a pilot Fit or a Model, not {model!r}.")
    span = Model(span=span).span or model.span
    if span is None:
        raise InputError("Say between which times the snapshots may lie, as in --span 0,10.")
    settings = rows, checked_count(seed, "The seed", 0), reporter(progress)
    trial = _of_a_pilot(model, span, *settings) if isinstance(model, Result) else _of_a_model(model, span, *settings)
    targets = _targets(target, trial.unknowns)
    if span[1] <= trial.begin:
        raise InputError(
            f"The initial distribution holds at {trial.begin:.10g}, and cannot be run backward. End --span later."
        )
    fewest = 1 if trial.knows_initial else 2
    if not fewest <= count <= _MOST_SNAPSHOTS:
        raise InputError(
            f"--snapshots must be from {fewest} to {_MOST_SNAPSHOTS}. One alone cannot reveal an equation, unless the "
            "initial distribution is known; and with more than that, their times matter little."
        )
    with np.errstate(all="ignore"), one_blas_thread():
        best, even = _best_and_even(trial, count, (max(span[0], trial.begin), span[1]), targets)
    if not np.isfinite([best.stderr[name] for name in targets]).all():
        raise InputError(
            f"No {count} snapshots in that span can identify the model. {best.doubt} Ask for more snapshots, a start "
            "further from equilibrium, or fewer unknowns."
        )
    warnings = {
        "The plan takes the pilot's equation as true, and that is in doubt. Keep some times spread out.": (
            isinstance(model, Result) and (model.verdict != "ok" or (model.checks["identifiable"].value or 0) > _VAGUE)
        ),
        f"Nothing is known before {trial.begin:.10g}, so the times begin there. Earlier may be better.": (
            span[0] < trial.begin
        ),
        f"Even at the best times: {best.doubt}": best.doubt,
        f"At even times: {even.doubt}": even.doubt and best is not even,
        f"It takes that many rows at these times in each of the {len(trial.arms)} conditions.": trial.truth.condition,
        "The errors count the pilot's scatter between snapshots, which more rows do not lessen.": trial.scatter,
        f"It takes the sizes to be measured at each time, to {SUPPOSED_ERROR:.0%}.": trial.has_sizes,
    }
    plan = {
        "times": best.times,
        "stderr": best.stderr,
        "even": {"times": even.times, "stderr": even.stderr},
        "n": rows,
        "target": targets,
        "warnings": those_that_hold(warnings),
    }
    return summary_for_caller(plain(plan))


def _best_and_even(trial: Trial, count: int, span: Span, targets: list[str]) -> tuple[Outcome, Outcome]:
    """Try rounds of schedules until one identifies the model. Return the best outcome, and that of even times."""
    best = even = trial.outcome(even_times(count, span, trial.knows_initial and span[0] == trial.begin))

    def rank(outcome: Outcome) -> tuple[bool, bool, float]:
        """Prefer times that identify the model; then those that harm no target; then the least mean log error."""
        errors = np.array([outcome.stderr[name] for name in targets])
        is_worse = even.doubt is None and bool(np.any(errors > [even.stderr[name] for name in targets]))
        return outcome.doubt is not None, is_worse, float(np.log(errors.clip(max=1e100)).mean())

    for schedules in proposals(trial, even.times, span, targets):
        outcomes = [trial.outcome(times) for times in schedules if not np.array_equal(times, even.times)]
        best = min([best, *outcomes], key=rank)
        if not best.doubt:
            break
    return best, even


def _targets(target: Targets, unknowns: tuple[str, ...]) -> list[str]:
    """Return the names in `target`. Commas part names, except within one such as `k[wt,0.5]`."""
    if not unknowns:
        raise InputError("Every parameter is fixed, so there is nothing to determine. Fit again with unknowns.")
    entries = map(str, [target] if isinstance(target, str) else target or unknowns)
    names = [name.strip() for entry in entries for name in ([entry] if entry in unknowns else entry.split(","))]
    for name in names:
        if name not in unknowns:
            raise InputError(
                f"--target names {name!r}, which is no unknown.{suggestion(name, list(unknowns))} The unknowns are "
                f"{', '.join(unknowns[:30])}."
            )
    return list(dict.fromkeys(names))


def _of_a_pilot(fit: Result, span: Span, rows: int, seed: int, report: Progress) -> Trial:
    """Take the pilot's equation and initial distribution as the truth, in each of its conditions."""
    model, equation = fit.model, fit._equation
    if equation.has_network or isinstance(equation.population.growth, NeuralGrowth):
        raise InputError(
            "A network's weights are no quantities to plan for. Refit with a formula of the shape that it found, or "
            "let `discover` find one."
        )
    knows_initial = split_initial(model.initial, model.hidden)[0] is not None
    pilots = fit._each_condition()
    begins = {pilot.span[0] if knows_initial else pilot._earliest_time for pilot in pilots}
    if np.ptp(list(begins)) > 1e-9 * np.ptp(fit.span):
        raise InputError(
            "The conditions begin at different times, so no one schedule suits them all. Plan for one of them with "
            "--condition, or fit again with --same-start."
        )
    begin = max(begins)
    simulated_span = begin, max(span[1], fit.span[1])
    arms = [
        Arm(
            pilot._own.labels,
            replace(pilot.model, span=simulated_span),
            None if knows_initial else pilot.sample(_INITIAL_ROWS, begin, seed=seed)[:, : len(fit.columns)],
        )
        for pilot in pilots
    ]
    stated = fit._summary["model"]
    truth = replace(model, span=simulated_span, bound=stated["bound"])
    unknowns = tuple(name for name, parameter in fit.parameters.items() if not parameter.fixed)
    return Trial(
        truth, arms, unknowns, rows, knows_initial, "sizes" in stated, seed, report, deviations_in(fit._summary)
    )


def _of_a_model(model: Model, span: Span, rows: int, seed: int, report: Progress) -> Trial:
    """Take the model's guesses as the truth. The new fit is not told the initial distribution, as few real ones are."""
    if model.condition:
        raise InputError(
            "A model alone does not say which conditions there will be. Plan from a pilot fit of them, or leave out "
            "--condition and give the label a value with --fix."
        )
    initial, hidden_laws = split_initial(model.initial, model.hidden)
    of_hidden = [law.text(name) for name, law in hidden_laws.items()] or None
    values = {**model.start, **model.fix}
    truth = replace(model, fix=values, start={}, span=model.span or span, initial=of_hidden, sizes=None)
    truth = replace(truth, columns=set_up(truth, initial, (model.span or span)[1]).equation.seen_columns)
    unknowns = tuple(name for name in model.start if name not in model.fix) if model.start else tuple(model.fix)
    return Trial(truth, [Arm({}, truth, initial)], unknowns, rows, False, model.sizes is not None, seed, report)
