"""What a result keeps of an estimate, for each condition. A plain fit has one, without labels."""

from dataclasses import replace

import numpy as np

from .._data import Snapshots
from .._data.conditions import by_condition
from .._infer.conditions import parts_of
from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .._result.conditions import ConditionFit
from .._result.data_sample import DataSample
from .._result.parameters import Uncertainty
from .._result.solution import Allowance, Solution


def condition_fits(
    data: Snapshots,
    held: Snapshots | None,
    problem: Problem,
    estimate: Estimate,
    uncertainty: Uncertainty,
    allowances: tuple[Allowance, ...] = (),
) -> tuple[ConditionFit, ...]:
    columns, errors, found = problem.model.condition, uncertainty.errors, []
    owns = [(problem, estimate, errors, allowances)]
    if problem.is_joint:
        is_own = uncertainty.kind in ("standard", "profile")  # then a distribution's errors belong to them
        of_scatter = estimate.scatter.errors if estimate.scatter else np.zeros((problem.equation.size, 0))
        owns = [
            (
                part.problem,
                own,
                None if errors is None else _own_errors(own, part.moves(of_scatter)) if is_own else part.moves(errors),
                tuple(replace(each, moves=part.moves(each.moves)) for each in allowances),
            )
            for part, own in zip(parts_of(problem), estimate.parts, strict=True)
        ]
    helds = by_condition(held, columns) if held else []
    for (labels, rows), (single, own, errors, allowed) in zip(by_condition(data, columns), owns, strict=True):
        solution = Solution(
            single.equation,
            np.asarray(own.coefficients, float),
            own.joint_law or own.law,
            errors,
            uncertainty.quantile,
            counting_only=uncertainty.kind != "replicates",
            allowances=allowed,
        )
        left_out = next((DataSample.of(each.data) for each in helds if each.labels == labels), None)
        found.append(ConditionFit(labels, solution, DataSample.of(rows), left_out))
    return tuple(found)


def _own_errors(own: Estimate, of_scatter: np.ndarray) -> np.ndarray | None:
    return None if own.errors is None else np.hstack([own.errors, of_scatter])
