"""A joint fit under one condition, which may be one that it has not seen."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.conditions import as_number, check_columns, is_same, spelt
from .._data.wording import listed
from .._errors import InputError
from .._model.conditions import own_name
from .._model.initial import split_initial
from .._model.model import Model
from .._model.parameter_map import ParameterMap
from .._model.records import record, saved, static
from .._options import CONDITIONS
from .data_sample import DataSample
from .solution import Solution
from .summary import correlations, plain


@saved("condition", "labels solution data_sample held_out")
@record
class ConditionFit:
    labels: dict[str, str] = static()
    solution: Solution
    data_sample: DataSample  # for one that was not seen, the nearest one's
    held_out: DataSample | None = None

    @property
    def name(self) -> str:
        return ",".join(self.labels.values())


def under(conditions: Sequence[ConditionFit], model: Model, labels: Mapping[str, Any]) -> ConditionFit:
    check_columns(labels, model.condition)
    for each in conditions:
        if all(is_same(each.labels[column], value) for column, value in labels.items()):
            return each
    equation, unseen = conditions[0].solution.equation, f"The data have no {spelt(labels)}"
    varied = [column for column in model.condition if column in equation.unknowns]
    alike = [each for each in conditions if all(is_same(each.labels[c], labels[c]) for c in labels if c not in varied)]
    if not alike or any(as_number(labels[column]) is None for column in varied):
        raise InputError(
            f"{unseen}, and only a number that a formula reads can be new. They have "
            f"{listed(spelt(each.labels) for each in conditions)}."
        )
    if model.each:
        raise InputError(f"{unseen}, so it has no {model.each[0]} of its own. Write that as a formula of the label.")
    if not model.same_start and split_initial(model.initial, model.hidden)[0] is None:
        raise InputError(f"{unseen}, so its first law is unknown. Fit again with --same-start or --initial.")
    wanted, seen = np.array([float(labels[column]) for column in varied]), _numbers(alike, varied)
    nearest = alike[int(np.argmin(np.abs((seen - wanted) / np.ptp(seen, axis=0).clip(1e-300)).sum(axis=1)))]
    solution, equation = nearest.solution, nearest.solution.equation
    values = dict(zip(varied, wanted, strict=True))
    coefficients = ParameterMap.of(equation).coefficients_for(values, solution.coefficients)
    coefficients[equation.random_effects[0]] = 0
    law = solution.law.restarted(equation, coefficients, [each.solution.law for each in conditions])
    named = nearest.labels | {column: f"{value:.12g}" for column, value in values.items()}
    return ConditionFit(named, replace(solution, coefficients=coefficients, law=law), nearest.data_sample)


def _numbers(conditions: Sequence[ConditionFit], columns: list[str]) -> np.ndarray:
    return np.array([[float(each.labels[column]) for column in columns] for each in conditions])


def own_view(
    own: ConditionFit, conditions: Sequence[ConditionFit], model: Model, summary: dict[str, Any], covariance: np.ndarray
) -> tuple[Model, dict[str, Any], np.ndarray]:
    """The model, summary and covariance of that condition alone. Its labels are parameters that are fixed."""
    equation, whole = own.solution.equation, summary["parameters"]
    names = {name: own_name(name, own.name) if name in model.each else name for name in ParameterMap.of(equation).names}
    fixed = dict.fromkeys(("stderr", "low", "high", "wide_low", "wide_high")) | {"fixed": True}
    parameters = {
        name: fixed | {"value": float(own.labels[name])} if name in own.labels else whole[joint]
        for name, joint in names.items()
    }
    rows = [list(whole).index(joint) if joint in whole else -1 for joint in names.values()]
    covariance = np.pad(covariance, (0, 1))[np.ix_(rows, rows)]
    suffix, snapshots = own_name("", own.name), [each for each in summary["snapshots"] if each["condition"] == own.name]
    warnings = summary["warnings"] + _extrapolations(own, conditions)
    origin = float(equation.scaling.origin)
    changes = {
        "verdict": "warning" if warnings else summary["verdict"],
        "given": own.labels,
        "span": (origin, summary["span"][1]),
        "snapshots": [{key: entry for key, entry in each.items() if key != "condition"} for each in snapshots],
        "model": {key: entry for key, entry in summary["model"].items() if key not in CONDITIONS},
        "parameters": parameters,
        "diffusion": {
            name.removesuffix(suffix): entry
            for name, entry in summary["diffusion"].items()
            if name.endswith(suffix) or "sigma" + name[1:].partition("[")[0] not in model.each
        },
        "correlations": correlations(list(names), covariance),
        "warnings": warnings,
        "hold_out": None,
        "audit": {
            cause: found
            | {"intervals": {n: found["intervals"][j] for n, j in names.items() if j in found["intervals"]}}
            for cause, found in summary["audit"].items()
        },
    }
    fix = {name: entry["value"] for name, entry in parameters.items()}
    alone = replace(model, fix=fix, condition=(), each=(), same_start=False)
    return alone, {key: entry for key, entry in summary.items() if key != "conditions"} | plain(changes), covariance


def _extrapolations(own: ConditionFit, conditions: Sequence[ConditionFit]) -> list[str]:
    varied = [column for column in own.labels if column in own.solution.equation.unknowns]
    return [
        f"{column} = {own.labels[column]} is outside the data's {seen.min():g} to {seen.max():g}. Only the formula "
        "vouches for it."
        for column, seen in zip(varied, _numbers(conditions, varied).T, strict=True)
        if not seen.min() <= float(own.labels[column]) <= seen.max()
    ]
