"""The checks of a joint fit: those of each condition, merged."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.conditions import spelt
from .._infer.conditions import Part, parts_of
from .._infer.diagnostics import has_collapsed
from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .._runtime import mapped
from .check import Check, Findings
from .goodness import data_warnings, goodness_of_fit
from .identifiable import identifiable
from .numerics import bound_warnings, converged, numerical_error
from .population import population_warnings

_ALIKE = 24  # leading letters in which two warnings of one kind agree


class _Own(NamedTuple):
    collapse: Check | None
    alone: tuple[Check, set[str]]  # what it can tell with every unknown free
    given_the_rest: tuple[Check, set[str]] | None  # and of its own unknowns, if the others tell the shared ones
    goodness: Check
    snapshots: list[dict[str, float | None]]
    warnings: list[str]


def joint_checks(problem: Problem, estimate: Estimate) -> Findings:
    parts, numerical = parts_of(problem), numerical_error(problem, estimate)
    jobs = []
    for part, own in zip(parts, estimate.parts, strict=True):
        own = replace(own, misfit=estimate.misfit, rivals=tuple(map(part.coefficients, estimate.rivals)))
        jobs.append((part, own, numerical.status == "warn"))
    found = list(zip(parts, mapped(_own_checks, jobs), strict=True))
    collapses = [_of(part, own.collapse) for part, own in found if own.collapse]
    told, blind = _identifiable(problem, found)
    checks = {
        "converged": collapses[0] if collapses else converged(problem, estimate),
        "numerical_error": numerical,
        "identifiable": told,
        "goodness_of_fit": _goodness(found),
    }
    snapshots = [snapshot for _, own in found for snapshot in own.snapshots]
    return Findings(checks, snapshots, _warnings(found) + bound_warnings(problem, estimate), blind)


def _own_checks(part: Part, estimate: Estimate, is_inexact: bool) -> _Own:
    problem, best, given_the_rest = part.problem.with_states_guessed(estimate.coefficients), estimate.coefficients, None
    if estimate.distances is not None:  # less those of any rows that were dealt to it
        estimate = replace(estimate, distances=estimate.distances[-len(problem.data.times) :])
    if set(part.condition.own) & set(problem.free_names):
        shared = {
            name: value for name, value in problem.parameter_map.named(best).items() if name not in part.condition.own
        }
        model = replace(problem.model, fix={**shared, **problem.model.fix}, bound={}, start={})
        given_the_rest = identifiable(replace(problem, model=model), replace(estimate, rivals=()))
    return _Own(
        converged(problem, estimate) if has_collapsed(problem, best) else None,
        identifiable(problem, estimate),
        given_the_rest,
        *goodness_of_fit(problem, estimate, is_inexact),
        data_warnings(problem, best) + population_warnings(problem, estimate),
    )


def _of(part: Part, check: Check, others: int = 0) -> Check:
    return check._replace(
        message=f"For {spelt(part.condition.labels)}{f' and {others} more' * (others > 0)}: {check.message}"
    )


def _identifiable(problem: Problem, found: list[tuple[Part, _Own]]) -> tuple[Check, set[str]]:
    """One condition at rest does no harm, unless it has unknowns of its own, or all conditions share its blind spot."""
    alone = [own.alone[0] for _, own in found]
    doubted = [(part, *own.given_the_rest) for part, own in found if own.given_the_rest]
    doubted = [(part, check, blind) for part, check, blind in doubted if check.status != "pass"]
    blind = {part.condition.own[name] for part, _, names in doubted for name in names if name in part.condition.own}
    value = max(check.value or 0.0 for check in alone)
    if all(check.status != "pass" for check in alone):
        everywhere = set.intersection(*(own.alone[1] for _, own in found))
        blind |= {own for name in everywhere for own in problem.standing_for(name)}
        part, own = min(found, key=lambda pair: len(pair[1].alone[1]))
        return _of(part, own.alone[0]._replace(value=value), len(found) - 1), blind
    if doubted:
        return _of(doubted[0][0], doubted[0][1]._replace(value=value), len(doubted) - 1), blind
    return max((check for check in alone if check.status == "pass"), key=lambda check: check.value or 0.0), blind


def _goodness(found: list[tuple[Part, _Own]]) -> Check:
    """All have the joint test's result. That with the worst snapshot speaks."""

    def worst(own: _Own) -> float:
        return max(
            np.inf if each["distance"] is None else each["distance"] / (each["expected"] or 1) for each in own.snapshots
        )

    part, own = max(found, key=lambda pair: worst(pair[1]))
    message = own.goodness.message.replace(" at time ", f" for {spelt(part.condition.labels)} at time ", 1)
    return own.goodness._replace(message=message)


def _warnings(found: list[tuple[Part, _Own]]) -> list[str]:
    kinds: dict[str, list[tuple[Part, str]]] = {}
    for part, own in found:
        for warning in own.warnings:
            kinds.setdefault("".join(filter(str.isalpha, warning))[:_ALIKE], []).append((part, warning))
    return [_of(part, Check("warn", None, text), len(others)).message for (part, text), *others in kinds.values()]
