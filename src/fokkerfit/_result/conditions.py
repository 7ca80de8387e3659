"""A joint fit under one condition, which may be one that it has not seen."""

from collections.abc import Collection, Mapping, Sequence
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
    """What a fit keeps for one condition. A plain fit has one, without labels."""

    labels: dict[str, str] = static()
    solution: Solution
    data_sample: DataSample  # for a condition that was not seen, the nearest one's
    held_out: DataSample | None = None

    @property
    def name(self) -> str:
        return ",".join(self.labels.values())


def under(conditions: Sequence[ConditionFit], model: Model, labels: Mapping[str, Any]) -> ConditionFit:
    """Return the condition with these labels. One that the data lack is predicted from the nearest that they have."""
    check_columns(labels, model.condition)

    def agreeing(columns: Collection[str]) -> list[ConditionFit]:
        return [known for known in conditions if all(is_same(known.labels[name], labels[name]) for name in columns)]

    for known in agreeing(labels):
        return known
    unseen, in_formulas = f"The data have no {spelt(labels)}", _in_formulas(conditions[0])
    alike = agreeing(labels.keys() - set(in_formulas))
    if not alike or any(as_number(labels[column]) is None for column in in_formulas):
        raise InputError(
            f"{unseen}, and only a number that a formula reads can be new. They have "
            f"{listed(spelt(known.labels) for known in conditions)}."
        )
    if model.each:
        raise InputError(f"{unseen}, so it has no {model.each[0]} of its own. Write that as a formula of the label.")
    if not model.same_start and split_initial(model.initial, model.hidden)[0] is None:
        raise InputError(f"{unseen}, so its initial distribution is unknown. Fit again with --same-start or --initial.")
    values = {column: float(labels[column]) for column in in_formulas}
    seen = np.array([[float(known.labels[column]) for column in in_formulas] for known in alike])
    distances = np.abs((seen - list(values.values())) / np.ptp(seen, axis=0).clip(1e-300)).sum(axis=1)
    nearest = alike[np.argmin(distances)]
    solution, equation = nearest.solution, nearest.solution.equation
    coefficients = ParameterMap.of(equation).coefficients_for(values, solution.coefficients)
    coefficients[equation.random_effects[0]] = 0  # the nearest one's batch effects say nothing of this one
    law = solution.law.restarted(equation, coefficients, [known.solution.law for known in conditions])
    new_labels = nearest.labels | {column: f"{value:.12g}" for column, value in values.items()}
    return ConditionFit(new_labels, replace(solution, coefficients=coefficients, law=law), nearest.data_sample)


def _in_formulas(condition: ConditionFit) -> list[str]:
    """Return the labels that the formulas read."""
    return [column for column in condition.labels if column in condition.solution.equation.unknowns]


def own_view(
    chosen: ConditionFit,
    conditions: Sequence[ConditionFit],
    model: Model,
    summary: dict[str, Any],
    covariance: np.ndarray,
) -> tuple[Model, dict[str, Any], np.ndarray]:
    """Return the model, summary and covariance of one condition alone. Its labels become fixed parameters."""
    equation, joint = chosen.solution.equation, summary["parameters"]
    joint_names = {
        name: own_name(name, chosen.name) if name in model.each else name for name in ParameterMap.of(equation).names
    }

    def renamed(table: Mapping[str, Any]) -> dict[str, Any]:
        return {name: table[joint_name] for name, joint_name in joint_names.items() if joint_name in table}

    fixed = dict.fromkeys(("stderr", "low", "high", "wide_low", "wide_high")) | {"fixed": True}
    labels = {column: fixed | {"value": float(chosen.labels[column])} for column in _in_formulas(chosen)}
    parameters = renamed(joint | labels)
    rows = [list(joint).index(name) if name in joint else -1 for name in joint_names.values()]
    covariance = np.pad(covariance, (0, 1))[np.ix_(rows, rows)]  # a label takes the added row of zeros
    warnings = list(summary["warnings"])
    for column in labels:
        seen = [float(known.labels[column]) for known in conditions]
        if not min(seen) <= float(chosen.labels[column]) <= max(seen):
            warnings.append(
                f"{column} = {chosen.labels[column]} is outside the data's {min(seen):g} to {max(seen):g}, so the "
                "answers rest on the formula alone."
            )
    suffix = own_name("", chosen.name)
    changes = {
        "verdict": "warning" if warnings else summary["verdict"],
        "given": chosen.labels,
        "span": (equation.scaling.origin, summary["span"][1]),
        "snapshots": [
            _without(snapshot, ["condition"])
            for snapshot in summary["snapshots"]
            if snapshot["condition"] == chosen.name
        ],
        "model": _without(summary["model"], CONDITIONS),
        "parameters": parameters,
        "diffusion": {
            name.removesuffix(suffix): entry
            for name, entry in summary["diffusion"].items()
            if name.endswith(suffix) or "sigma" + name[1:].partition("[")[0] not in model.each
        },
        "correlations": correlations(list(parameters), covariance),
        "warnings": warnings,
        "hold_out": None,
        "audit": {
            cause: finding | {"intervals": renamed(finding["intervals"])} for cause, finding in summary["audit"].items()
        },
    }
    fix = {name: entry["value"] for name, entry in parameters.items()}
    alone = replace(model, fix=fix, condition=(), each=(), same_start=False)
    return alone, _without(summary, ["conditions"]) | plain(changes), covariance


def _without(table: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
    return {key: entry for key, entry in table.items() if key not in keys}
