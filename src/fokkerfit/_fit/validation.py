"""`--hold-out`: a time or a condition is left out, once or each in turn, and the prediction of it is scored."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._batch import Batch
from .._data import Snapshots, only_at, parse_time
from .._data.conditions import as_number, by_condition, check_columns, is_same, spelt, stated_labels
from .._data.snapshots import parted
from .._data.wording import listed
from .._errors import InputError
from .._infer.conditions import parts_of
from .._infer.plan import Plan
from .._infer.problem import Problem, scaled_problem
from .._model.initial import split_initial
from .._model.model import Model
from .._result.conditions import ConditionFit, under
from .._result.hold_out import Score, beaten, means_of, score_condition, score_time
from .._result.parameters import Uncertainty
from .._result.solution import one_time
from .._result.summary import plain
from .solutions import condition_fits

LeftOut = float | dict[str, str]  # a time, or a condition's labels


class Split(NamedTuple):
    rest: Snapshots
    held: Snapshots | None = None
    labels: dict[str, str] | None = None  # if what is held is a whole condition


def requested(hold_out: Any, data: Snapshots, model: Model) -> tuple[LeftOut | None, list[LeftOut]]:
    """What the fit itself leaves out, and what other fits leave out in turn."""
    if isinstance(hold_out, str) and (hold_out.strip() == "all" or hold_out.strip() in model.condition):
        turns = data.times[1:-1].tolist() if hold_out.strip() == "all" else _inner(data, model, hold_out.strip())
        if not turns:
            raise InputError(f"--hold-out {hold_out} leaves out each inner value, and there is none. It takes three.")
        for turn in turns:
            split_off(data, model, turn)
        return None, list(turns)
    if isinstance(hold_out, Mapping) or isinstance(hold_out, str) and "=" in hold_out:
        labels = stated_labels([hold_out], "--hold-out") if isinstance(hold_out, str) else hold_out
        if not model.condition:
            raise InputError(f"To leave out {spelt(labels)}, name the conditions' label column with --condition.")
        check_columns(labels, model.condition)
        known = [own for own, _ in by_condition(data, model.condition)]
        for own in (own for own in known if all(is_same(own[column], labels[column]) for column in own)):
            return own, []
        raise InputError(f"There is no condition {spelt(labels)}. The data have {listed(map(spelt, known))}.")
    if isinstance(hold_out, str):
        return parse_time(hold_out, data.source.get("time_unit")), []
    return None if hold_out is None else one_time(hold_out), []


def _inner(data: Snapshots, model: Model, column: str) -> list[LeftOut]:
    known = [own for own, _ in by_condition(data, model.condition)]
    values = [number for own in known if (number := as_number(own[column])) is not None]
    return [own for own in known if len(values) < len(known) or min(values) < float(own[column]) < max(values)]


def split_off(data: Snapshots, model: Model, left_out: LeftOut | None) -> Split:
    if left_out is None:
        return Split(data)
    if isinstance(left_out, dict):
        has_start = model.same_start or split_initial(model.initial, model.hidden)[0] is not None
        if model.each or not has_start:
            raise InputError(
                f"To predict {spelt(left_out)}, the formulas must read its label in place of --each, and it needs an "
                "initial distribution: add --same-start or --initial."
            )
        return Split(*parted(data, left_out), left_out)
    rest = data.without(left_out)
    (time,) = set(data) - set(rest)
    held = only_at(data, time)
    firsts = {spelt(labels): own.times[0] for labels, own in by_condition(rest, model.condition)}
    for labels, _ in by_condition(held, model.condition):
        if spelt(labels) not in firsts:
            raise InputError(f"{spelt(labels)} has no other snapshot than that at time {time:g}. Hold out another.")
        if time < (model.span[0] if model.span else rest.times[0] if model.same_start else firsts[spelt(labels)]):
            raise InputError(
                f"The held-out time {time:g} is before the span, and a density cannot be run backward. "
                "Hold out a later snapshot, or give a --span that holds this one."
            )
    return Split(rest, held)


def check_reach(problem: Problem, plan: Plan, split: Split) -> None:
    """Refuse, before the fit, to hold out what the fit could not predict."""
    if split.held is None:
        return
    for column in (column for column in split.labels or () if column not in problem.equation.unknowns):
        if not any(is_same(each.labels[column], (split.labels or {})[column]) for each in problem.conditions):
            raise InputError(f"No formula reads {column}, so nothing predicts another value of it. Hold out a time.")
    singles = [part.problem for part in parts_of(problem)]
    if not any(plan.reaches(each, each.equation.scaling.to_s(split.held.times[0])) for each in singles):
        raise InputError(
            "The simulation method has no distribution before the first snapshot it fits, so it cannot predict the "
            "held-out one. Hold out a later snapshot, or give the distribution at the start with --initial."
        )


def scores_of(problem: Problem, fits: Sequence[ConditionFit], split: Split, replicate: str | None) -> list[Score]:
    """Score the prediction of each held-out snapshot."""
    assert split.held is not None
    model, rng, scores = problem.stated, problem.rng("hold-out"), []
    rest = by_condition(split.rest, model.condition)
    for held in by_condition(split.held, model.condition):
        own = under(fits, model, held.labels)
        if split.labels:
            found = score_condition(own.solution, rest, held, replicate, rng)
        else:
            data = next(data for labels, data in rest if labels == held.labels)
            found = [score_time(own.solution, data, held.data, replicate, rng)]
        scores += [{"condition": own.name, **score} if held.labels else score for score in found]
    return scores


def in_turn(
    data: Snapshots,
    model: Model,
    plan: Plan,
    options: dict[str, Any],
    turns: list[LeftOut],
    replicate: str | None,
    batch: Batch,
) -> tuple[list[Score], list[str]]:
    """Leave each of the `turns` out of a fit of its own, and return the scores and any warnings."""
    jobs = {f"without {spelt(turn) if isinstance(turn, dict) else f'time {turn:.10g}'}": (turn,) for turn in turns}
    outcomes = batch.run(_one_turn, jobs, shared=(data, model, plan, options, replicate))
    lost = [f"{name} ({outcome.error})" for name, outcome in outcomes.items() if outcome.error]
    unsure = [name for name, outcome in outcomes.items() if outcome.value and not outcome.value[1]]
    warnings = [f"The hold-out lacks {len(lost)} fit(s), such as that {name}" for name in lost[:1]]
    if unsure:
        warnings.append(f"The fit {listed(unsure)} did not converge, so the hold-out may score too badly.")
    return [score for outcome in outcomes.values() if outcome.value for score in outcome.value[0]], warnings


def _one_turn(
    data: Snapshots, model: Model, plan: Plan, options: dict[str, Any], replicate: str | None, left_out: LeftOut
) -> tuple[list[Score], bool]:
    split = split_off(data, model, left_out)
    problem = scaled_problem(split.rest, model, **options)
    check_reach(problem, plan, split)
    if not (estimate := plan.estimate(problem)).is_finite:
        raise RuntimeError("its loss was not finite")
    fits = condition_fits(split.rest, None, problem, estimate, Uncertainty(None))
    return plain(scores_of(problem, fits, split, replicate)), bool(estimate.converged)


def with_scores(summary: dict[str, Any], scores: list[Score], is_one: bool, warnings: list[str]) -> dict[str, Any]:
    score = (scores[0] if is_one else means_of(scores)) if scores else None
    warnings = summary["warnings"] + warnings + (beaten(score) if score else [])
    return summary | plain(
        {"verdict": "warning" if warnings else summary["verdict"], "warnings": warnings, "hold_out": score}
    )
