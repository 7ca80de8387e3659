"""The checks of each condition, and how they merge into those of the fit. A plain fit has one condition."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.conditions import spelt
from .._infer.conditions import Part, parts_of
from .._infer.diagnostics import has_collapsed
from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .._messages import code_of
from .._runtime import mapped
from .check import Check, Findings
from .goodness import Goodness, data_warnings, goodness_of_fit
from .identifiable import identifiable
from .numerics import bound_warnings, converged, numerical_error
from .population import growth_in_all_conditions, population_warnings

Told = tuple[Check, set[str]]  # the check of identifiability, and the parameters that get no interval


class _OfCondition(NamedTuple):
    part: Part
    collapse: Check | None
    alone: Told  # what it can tell with every unknown free
    given_the_rest: Told | None  # what it can tell of its own unknowns, if the others tell the shared ones
    goodness: Goodness
    warnings: list[str]

    def says(self, message: str, others: int = 0) -> str:
        """Return a message about it, which so many other conditions share."""
        labels = self.part.condition.labels
        return f"For {spelt(labels)}{f' and {others} more' if others else ''}: {message}" if labels else message

    def finds(self, check: Check, others: int = 0) -> Check:
        return check._replace(message=self.says(check.message, others))


def merged_checks(problem: Problem, estimate: Estimate, convergence: Check) -> Findings:
    numerical, reference = numerical_error(problem, estimate), estimate.evidence
    is_inexact = (numerical if reference is estimate else numerical_error(problem, reference)).status == "warn"
    parts, estimates = parts_of(problem), [estimate]
    if problem.is_joint:  # the test of fit and the rival optima are those of the whole
        estimates = [
            replace(own, misfit=estimate.misfit, rivals=tuple(map(part.coefficients, estimate.rivals)))
            for part, own in zip(parts, estimate.parts, strict=True)
        ]
    conditions = mapped(_of_condition, [(*pair, is_inexact) for pair in zip(parts, estimates, strict=True)])

    collapses = [own.finds(own.collapse) for own in conditions if own.collapse]
    told, blind = _identifiable(problem, conditions)
    if problem.is_joint and told.status == "pass" and (doubt := growth_in_all_conditions(problem, estimate)):
        told, blind = Check("warn", told.value, doubt.message), blind | set(doubt.blind)
    worst = max((own.goodness for own in conditions), key=lambda own: (own.check.status == "warn", own.excess))
    checks = {
        "converged": collapses[0] if collapses else convergence,
        "numerical_error": numerical,
        "identifiable": told,
        "goodness_of_fit": worst.check,
    }
    snapshots = [snapshot for own in conditions for snapshot in own.goodness.snapshots]
    return Findings(checks, snapshots, _warnings(conditions) + bound_warnings(problem, estimate), blind, worst.misfit)


def _of_condition(part: Part, estimate: Estimate, is_inexact: bool) -> _OfCondition:
    best, condition, given_the_rest = estimate.coefficients, part.condition, None
    problem = part.problem.with_states_guessed(best)
    if estimate.distances is not None:  # without those of any rows that were dealt to it
        estimate = replace(estimate, distances=estimate.distances[-len(problem.data.times) :])
    if set(condition.own) & set(problem.free_names):
        shared = {name: value for name, value in problem.parameter_map.named(best).items() if name not in condition.own}
        model = replace(problem.model, fix={**shared, **problem.model.fix}, bound={}, start={})
        given_the_rest = identifiable(replace(problem, model=model), replace(estimate, rivals=()))
    return _OfCondition(
        part,
        converged(problem, estimate) if condition.labels and has_collapsed(problem, best) else None,
        identifiable(problem, estimate),
        given_the_rest,
        goodness_of_fit(problem, estimate, is_inexact, f" for {spelt(condition.labels)}" if condition.labels else ""),
        data_warnings(problem, best) + population_warnings(problem, estimate),
    )


def _identifiable(problem: Problem, conditions: list[_OfCondition]) -> Told:
    """One condition at rest does no harm, unless it has unknowns of its own, or all conditions share its blind spot."""
    alone = [own.alone[0] for own in conditions]
    value = max((check.value for check in alone if check.value is not None), default=None)
    doubted, blind = [], set[str]()
    for own in conditions:
        if own.given_the_rest and own.given_the_rest[0].status != "pass":
            (check, names), own_names = own.given_the_rest, own.part.condition.own
            doubted.append((own, check))
            blind |= {own_names[name] for name in names if name in own_names}
    if all(check.status != "pass" for check in alone):
        everywhere = set.intersection(*(own.alone[1] for own in conditions))
        blind |= {own_name for name in everywhere for own_name in problem.standing_for(name)}
        least = min(conditions, key=lambda own: len(own.alone[1]))
        return least.finds(least.alone[0]._replace(value=value), len(conditions) - 1), blind
    if doubted:
        first, check = doubted[0]
        return first.finds(check._replace(value=value), len(doubted) - 1), blind
    passed = [check for check in alone if check.status == "pass"]
    return passed[int(np.argmax([check.value or 0.0 for check in passed]))], blind


def _warnings(conditions: list[_OfCondition]) -> list[str]:
    """Give each kind of warning as the first condition has it, with the number of others that have it too."""
    kinds: dict[str, dict[int, list[str]]] = {}
    for number, own in enumerate(conditions):
        for warning in own.warnings:
            kinds.setdefault(code_of(warning) or warning, {}).setdefault(number, []).append(warning)
    return [
        conditions[min(kind)].says(warning, len(kind) - 1) for kind in kinds.values() for warning in kind[min(kind)]
    ]
