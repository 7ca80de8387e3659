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
from ..._model.population.sizes import SUPPOSED_ERROR
from ..._progress import Progress, reporter
from ..._result.result import Result
from ..._result.summary import plain
from ..._runtime import in_double_precision, one_blas_thread
from ..._spelling import summary_for_caller
from .proposals import even_times, proposals
from .trial import Outcome, Trial

_MOST_SNAPSHOTS = 30
_FIRST_ROWS = 100_000  # of a pilot's first law
_WIDE = 0.3  # a relative error of the pilot's, from which its design is a guess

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
            known in `fix`. Without any `start`, all of `fix` counts as guesses.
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
    count, rows = (
        checked_count(snapshots, "The number of snapshots"),
        checked_count(n, "The number of rows", FEWEST_ROWS),
    )
    if not isinstance(model, Result | Model):
        raise InputError(f"A design needs a pilot Fit or a Model, not {model!r}.")
    if (span := Model(span=span).span or model.span) is None:
        raise InputError("Say between which times the snapshots may lie, as in --span 0,10.")
    settings = rows, checked_count(seed, "The seed", 0), reporter(progress)
    trial, warnings = (
        _of_a_pilot(model, span, *settings) if isinstance(model, Result) else _of_a_model(model, span, *settings)
    )
    targets = _targets(target, trial.unknowns)
    if span[1] <= trial.begin:
        raise InputError(f"The start's law holds at {trial.begin:.10g}, and cannot be run backward. End --span later.")
    if span[0] < trial.begin:
        span = trial.begin, span[1]
        warnings.append(f"Nothing is known before {trial.begin:.10g}, so the times begin there. Earlier may be better.")
    if not 2 - trial.knows_initial <= count <= _MOST_SNAPSHOTS:
        raise InputError(
            f"--snapshots must be from {2 - trial.knows_initial} to {_MOST_SNAPSHOTS}. One alone cannot reveal an "
            "equation, unless the first law is known; and with more than that, their times matter little."
        )
    with np.errstate(all="ignore"), one_blas_thread():
        even = trial.outcome(even_times(count, span, trial.knows_initial and span[0] == trial.begin))
        best = even
        for schedules in proposals(trial, even.times, span, targets):
            others = (times for times in schedules if not np.array_equal(times, even.times))
            if not (best := _best([best, *map(trial.outcome, others), even], targets)).doubt:
                break
    if not np.isfinite([best.stderr[name] for name in targets]).all():
        raise InputError(
            f"No {count} snapshots in that span can identify the model. {best.doubt} Ask for more snapshots, a start "
            "further from equilibrium, or fewer unknowns."
        )
    warnings += [f"Even at the best times: {best.doubt}"] * bool(best.doubt)
    warnings += [f"At even times: {even.doubt}"] * bool(even.doubt and best is not even)
    warnings += [f"It takes the sizes to be measured at each time, to {SUPPOSED_ERROR:.0%}."] * trial.has_sizes
    found = {"times": best.times, "stderr": best.stderr, "even": {"times": even.times, "stderr": even.stderr}}
    return summary_for_caller(plain(found | {"n": rows, "target": targets, "warnings": warnings}))


def _best(outcomes: list[Outcome], targets: list[str]) -> Outcome:
    """The even one is last. If it identifies the model, no other may be worse in any target."""
    even = outcomes[-1]

    def rank(outcome: Outcome) -> tuple[bool, bool, float]:
        errors = np.array([outcome.stderr[name] for name in targets])
        is_worse = even.doubt is None and bool(np.any(errors > [even.stderr[name] for name in targets]))
        return outcome.doubt is not None, is_worse, float(np.log(errors.clip(max=1e100)).mean())

    return min(outcomes, key=rank)


def _targets(target: Targets, unknowns: tuple[str, ...]) -> list[str]:
    if not unknowns:
        raise InputError("Every parameter is fixed, so there is nothing to determine. Fit again with unknowns.")
    entries = [target] if isinstance(target, str) else list(target or unknowns)
    names = [
        name.strip() for entry in map(str, entries) for name in ([entry] if entry in unknowns else entry.split(","))
    ]
    for name in names:
        if name not in unknowns:
            raise InputError(
                f"--target names {name!r}, which is no unknown.{suggestion(name, list(unknowns))} The unknowns are "
                f"{', '.join(unknowns[:30])}."
            )
    return list(dict.fromkeys(names))


def _of_a_pilot(
    fit: Result, span: tuple[float, float], rows: int, seed: int, report: Progress
) -> tuple[Trial, list[str]]:
    solution, model = fit._solution, fit.model
    if any(block.prior and not block.names(fit._coordinates) for block, _ in solution.equation.blocks.values()):
        raise InputError(
            "A network's weights are no quantities to plan for. Refit with a formula of the shape that it found, or "
            "let `discover` find one."
        )
    knows_initial, begin = split_initial(model.initial, model.hidden)[0] is not None, fit.span[0]
    if solution.law.earliest and not knows_initial:
        begin = float(solution.equation.scaling.to_t(solution.law.earliest))
    initial = None if knows_initial else fit.sample(_FIRST_ROWS, begin, seed=seed)[:, : len(fit.columns)]
    free = {name: each for name, each in fit.parameters.items() if not each.fixed}
    truth = replace(model, span=(begin, max(span[1], fit.span[1])), bound=fit._summary["model"]["bound"])
    is_vague = (
        fit.verdict != "ok" or fit.checks["identifiable"].value is not None and fit.checks["identifiable"].value > _WIDE
    )
    warnings = [
        "The plan takes the pilot's equation as true, and that is in doubt. Keep some times spread out."
    ] * is_vague
    return Trial(
        truth, initial, tuple(free), rows, knows_initial, "sizes" in fit._summary["model"], seed, report
    ), warnings


def _of_a_model(
    model: Model, span: tuple[float, float], rows: int, seed: int, report: Progress
) -> tuple[Trial, list[str]]:
    """The new fit is not told the first law, as few real ones are."""
    seen, hidden = split_initial(model.initial, model.hidden)
    own = [law.text(name) for name, law in hidden.items()] or None
    truth = replace(model, fix={**model.start, **model.fix}, start={}, span=model.span or span, initial=own, sizes=None)
    columns = set_up(truth, seen, [truth.span[1] if truth.span else 0]).equation.seen_columns
    unknowns = tuple(name for name in model.start or model.fix if not (model.start and name in model.fix))
    return Trial(
        replace(truth, columns=columns), seen, unknowns, rows, False, model.sizes is not None, seed, report
    ), []
