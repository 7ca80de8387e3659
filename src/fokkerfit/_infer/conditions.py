"""A problem over several conditions, and each condition's own problem within it.

The joint problem has every condition's snapshots, one condition after another, and one vector of coefficients. A
label in a formula is an unknown that is held, and so is a parameter of `--each`, beside the ones that stand in for it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from .._arguments import suggestion
from .._data import Snapshots, sizes_of
from .._data.conditions import Labelled, as_number, by_condition, spelt
from .._errors import InputError
from .._model import formula
from .._model.conditions import Each, own_name
from .._model.equation import Equation
from .._model.initial import SampledLaw
from .._model.magnitudes import magnitudes
from .._model.measurement.batch import BatchEffects
from .._model.model import Model
from .._model.noise import NEUTRAL_ALPHA
from .._model.population.sizes import ROWS, Sizes
from .._progress import silent
from .behind import coefficients_at, with_stages
from .coordinates import Coordinates
from .experiment import Experiment
from .optimiser import Constraints
from .problem import FEWEST_ROWS, ONLY_CONDITION, Condition, Problem, scaled_problem

_TABLES = ("fix", "start", "bound")


@dataclass(frozen=True)
class Part:
    """One condition's problem, and the linear map from the joint coefficients to its own."""

    condition: Condition
    problem: Problem
    snapshots: np.ndarray  # its places among all
    places: np.ndarray  # of its coefficients among the joint ones
    reads: np.ndarray  # (each, joint coefficients): how far each of its own levels is from the held one
    movers: np.ndarray  # (coefficients, each): what moves that level alone
    labels: np.ndarray  # the places of the labels among its coefficients
    dealt_from: np.ndarray | None = None  # if its first snapshot is a pool of all conditions', each snapshot's share

    def on_own_snapshots(self, values: np.ndarray) -> np.ndarray:
        """Return those of some values, a row for each snapshot of the experiment, that belong to its own."""
        own = values[self.snapshots]
        if self.dealt_from is None:
            return own
        later = len(self.problem.data.times) - 1
        return np.concatenate([[self.dealt_from @ values], own[len(own) - later :]])

    def coordinates(self, joint: Coordinates) -> tuple[np.ndarray, Coordinates]:
        """Return the joint coordinates that move it, with their places. Their bounds and priors stay with the sum."""
        basis = self.moves(joint.basis)
        used = np.flatnonzero(basis.any(axis=0))
        free = Constraints.free(len(used))
        return used, Coordinates(self.coefficients(joint.origin), basis[:, used], joint.start[used], free)

    def moves(self, columns: np.ndarray) -> np.ndarray:
        return columns[self.places] + self.movers @ (self.reads @ columns)

    def coefficients(self, joint: np.ndarray) -> np.ndarray:
        own = self.moves(joint)
        own[self.labels] = list(self.condition.values.values())
        return own


def parts_of(problem: Problem) -> list[Part]:
    """Each condition's own problem. A plain problem is its own only part."""
    equation, parameter_map = problem.equation, problem.parameter_map
    if not problem.is_joint:
        snapshots, places = np.arange(len(problem.data.times)), np.arange(equation.size)
        nothing = np.zeros((0, equation.size))
        return [Part(ONLY_CONDITION, problem, snapshots, places, nothing, nothing.T, np.zeros(0, int))]
    levels, rows = parameter_map.levels, {name: row for row, name in enumerate(parameter_map.names)}
    held, is_named = [rows[name] for name in problem.stated.each], levels.any(axis=0)
    movers = np.zeros((equation.size, len(held)))
    movers[is_named] = solve_triangular(levels[:, is_named], np.eye(len(rows))[:, held])
    first, parts = first_states(problem) if problem.stated.same_start else None, []
    for number, condition in enumerate(problem.conditions):
        snapshots = np.flatnonzero(problem.data.owners == number)
        own, places = _own_equation(equation, condition, snapshots)
        data = problem.data.only(snapshots, equation.scaling.to_s(condition.origin))
        initial = SampledLaw(first) if first is not None and data.times[0] > 0 else problem.initial
        seed = int(problem.rng(f"condition {number}").integers(2**31))
        alone = {"model": _own_model(problem, condition), "equation": own, "data": data, "initial": initial}
        reads = levels[[rows[name] for name in condition.own.values()]] - levels[held]
        labels = own.where("unknowns").start + np.array([own.unknowns.index(name) for name in condition.values], int)
        guess = {name: condition.values.get(name, value) for name, value in problem.guess.items()}
        single = replace(
            problem, **alone, seed=seed, guess=guess, conditions=(ONLY_CONDITION,), original=None, progress=silent
        )
        parts.append(Part(condition, single, snapshots, places, reads, movers[places], labels))
    return parts


def first_states(problem: Problem) -> np.ndarray | None:
    """Return the guessed states of all conditions that have a snapshot at the span's start."""
    clouds = [cloud for time, cloud in zip(problem.data.times, problem.data.typical, strict=True) if time == 0]
    return np.concatenate(clouds)[:, : problem.equation.seen] if clouds else None


def _own_equation(equation: Equation, condition: Condition, snapshots: np.ndarray) -> tuple[Equation, np.ndarray]:
    """Return one condition's equation, with its own snapshots' batch effects, and its coefficients' places."""
    places = {
        name: np.arange(where.start, where.stop) for name, (_, where) in equation.blocks.items() if name != "each"
    }
    steps = list(equation.measurement.steps)
    for number, step in enumerate(steps):
        if isinstance(step, BatchEffects):
            steps[number] = replace(step, times=step.times[snapshots])
            places[f"nuisance {number}"] = places[f"nuisance {number}"].reshape(step.size, -1)[:, snapshots].ravel()
    scaling = replace(equation.scaling, origin=np.float64(condition.origin))
    own = replace(equation, scaling=scaling, measurement=replace(equation.measurement, steps=tuple(steps)), each=None)
    return own, np.concatenate(list(places.values()))


def _own_model(problem: Problem, condition: Condition) -> Model:
    names = {own: name for name, own in condition.own.items()}
    others = {*problem.stand_ins, *problem.parameter_map.names_in("each")} - set(names)
    tables = {
        table: {
            names.get(name, name): entry for name, entry in getattr(problem.model, table).items() if name not in others
        }
        for table in _TABLES
    }
    tables["fix"] |= condition.values
    span = condition.origin, condition.origin + problem.equation.scaling.duration
    return replace(problem.model, **tables, span=span, condition=(), each=(), same_start=False)


def pooled(problem: Problem) -> Problem:
    """Return the problem as if all conditions had the typical labels and shared every parameter, for guesses."""
    model = _shared(problem.stated, {label: problem.model.fix[label] for label in problem.conditions[0].values})
    return replace(
        problem, model=model, equation=replace(problem.equation, each=None), conditions=(ONLY_CONDITION,), original=None
    )


def spread_over(problem: Problem, coefficients: np.ndarray, like: Part | None = None) -> np.ndarray:
    """Joint coefficients that give every condition those of the `pooled` problem, or of one part."""
    joint, parameter_map = problem.equation.neutral, problem.parameter_map
    joint[slice(len(coefficients)) if like is None else like.places] = coefficients
    values = parameter_map.named(joint)
    own = {own: values[name] for condition in problem.conditions for name, own in condition.own.items()}
    stated = {name: value for name, value in problem.stated.start.items() if name in own}
    return parameter_map.coefficients_for(own | stated | dict(problem.model.fix), joint)


def joint_problem(data: Snapshots, model: Model, **options: Any) -> Problem:
    """Scale the data of several conditions, and expand the model for them. `options` are as for `scaled_problem`."""
    split = by_condition(data, model.condition)
    names = [",".join(labels.values()) for labels, _ in split]
    _check_design(split, names, model)
    values = _values_in_formulas(data, model, split)
    typical = {name: _typical([own[name] for own in values]) for name in values[0]}
    base = scaled_problem(data, _shared(model, typical), **options)
    _check_each(base, model, typical)
    # What is not stated of a condition's start is at its own first snapshot.
    is_common = model.span is not None or model.same_start
    conditions = tuple(
        Condition(
            name,
            labels,
            own,
            {parameter: own_name(parameter, name) for parameter in model.each},
            float(base.equation.scaling.origin if is_common else part.times[0]),
        )
        for name, (labels, part), own in zip(names, split, values, strict=True)
    )
    equation = _joint_equation(base, conditions, np.concatenate([part.times for _, part in split]))
    held = _held(replace(base, equation=replace(equation, each=None)), model.each) | typical
    problem = replace(
        base, model=_joint_model(model, conditions, held), equation=equation, conditions=conditions, original=model
    )
    for table in _TABLES:
        for name in set(getattr(model, table)) - set(known := list(problem.parameter_map.names)):
            raise InputError(
                f"--{table} names {name!r}, which is no parameter of a condition.{suggestion(name, known)}"
            )
    problem = replace(problem, data=joint_experiment(problem, data))
    _check_told(problem)
    return problem


def joint_experiment(problem: Problem, data: Snapshots) -> Experiment:
    """Return these data, which have every condition, in the problem's units and with a guess at their states."""
    split, scaling = by_condition(data, problem.model.condition), problem.equation.seen_scaling
    whole = Experiment.joined(
        [Experiment.of(part, scaling, sizes_for(problem.model, labels)) for labels, part in split]
    )
    if problem.equation.measurement.is_ideal and not problem.equation.population.hidden:
        return whole
    stages = []
    for part in parts_of(replace(problem, data=whole)):
        own = part.problem
        with np.errstate(all="ignore"):
            guess = coefficients_at(own.equation, {**own.model.start, **own.guess, **own.model.fix})
            stages.append(with_stages(own.data, own.equation, guess, own.initial).stages)
    return replace(whole, stages=tuple(sum(clouds, ()) for clouds in zip(*stages, strict=True)))


def sizes_for(model: Model, labels: Mapping[str, str]) -> Sizes | str | None:
    """Return the population sizes of the condition that has these labels."""
    return model.sizes.of_condition(labels) if isinstance(model.sizes, Sizes) else model.sizes


def _is_own(name: str, model: Model) -> bool:
    return name.endswith("]") and any(name.startswith(f"{parameter}[") for parameter in model.each)


def _shared(model: Model, labels: Mapping[str, float]) -> Model:
    tables = {
        table: {name: entry for name, entry in getattr(model, table).items() if not _is_own(name, model)}
        for table in _TABLES
    }
    tables["fix"] |= labels
    sizes = model.sizes and ROWS  # a table's sizes belong to single conditions, and join the problem with their data
    return replace(model, **tables, sizes=sizes, condition=(), each=(), same_start=False)


def _values_in_formulas(data: Snapshots, model: Model, split: list[Labelled]) -> list[dict[str, float]]:
    """Return each condition's values of the labels that formulas read. A user's function gets all numeric ones."""
    for table in _TABLES:
        for name in set(getattr(model, table)) & set(model.condition):
            raise InputError(f"--{table} names {name!r}, which is a label and takes its values from the data. Drop it.")
    texts = {name: [labels[name] for labels, _ in split if as_number(labels[name]) is None] for name in model.condition}
    used = [name for name in model.condition if not texts[name]] if callable(model.drift) else []
    unknowns = scaled_problem(data, _shared(model, dict.fromkeys(used, 1.0))).equation.unknowns
    for name in (name for name in model.condition if name in unknowns and texts[name]):
        raise InputError(
            f"A formula uses the label {name!r}, whose value {texts[name][0]!r} is not a number. Write its values as "
            "plain numbers in one unit, or give each condition its own unknown with --each."
        )
    return [{name: float(labels[name]) for name in model.condition if name in unknowns} for labels, _ in split]


def _typical(values: list[float]) -> float:
    """Return a label's middle value other than 0, since it sets the size of the unknowns that it multiplies."""
    others = sorted(set(values) - {0}, key=abs) or [0.0]
    return others[len(others) // 2]


def _joint_equation(base: Problem, conditions: tuple[Condition, ...], times: np.ndarray) -> Equation:
    equation, stated = base.equation, {**base.model.start, **base.model.fix}
    steps = [
        replace(each, times=times) if isinstance(each, BatchEffects) else each for each in equation.measurement.steps
    ]
    equation = replace(equation, measurement=replace(equation.measurement, steps=tuple(steps)))
    if equation.has_jumps and "alpha" not in base.model.fix:  # so that a level means the same ε at any α
        equation = replace(equation, jumps=replace(equation.jumps, reference_alpha=NEUTRAL_ALPHA))
    if not conditions[0].own:
        return equation
    parameter_map, sizes = replace(base, equation=equation).parameter_map, np.ones(equation.size)
    sizes[equation.where("unknowns")] = magnitudes(equation, stated).steps
    pairs = [(name, condition.own[name]) for name in conditions[0].own for condition in conditions]
    rows = [parameter_map.names.index(name) for name, _ in pairs]
    units, powers = parameter_map.units_and_powers(coefficients_at(equation, stated))
    each = Each(
        tuple(own for _, own in pairs),
        np.linalg.norm(parameter_map.levels[rows] * sizes, axis=1),
        units[rows],
        powers[rows],
        parameter_map.is_amplitude[rows],
        np.array([parameter_map.ranges[name] for name, _ in pairs]),
    )
    return replace(equation, each=each)


def _held(base: Problem, names: tuple[str, ...]) -> dict[str, float]:
    """Return values of the right size for the parameters of `--each`, which only stand in for each condition's."""
    values = base.parameter_map.named(coefficients_at(base.equation, {**base.model.start, **base.model.fix}))
    return {name: float(np.clip(values[name], *base.parameter_map.ranges[name])) for name in names}


def _joint_model(model: Model, conditions: tuple[Condition, ...], held: dict[str, float]) -> Model:
    """A start or a bound of a parameter holds for every condition's own."""
    tables = {}
    for table in ("start", "bound"):
        stated = getattr(model, table)
        own = {own: stated[name] for each in conditions for name, own in each.own.items() if name in stated}
        tables[table] = own | {name: entry for name, entry in stated.items() if name not in held}
    return replace(model, **tables, fix={**model.fix, **held})


def _check_design(split: list[Labelled], names: list[str], model: Model) -> None:
    if len(split) < 2:
        raise InputError(f"There is one condition only, {spelt(split[0].labels)}. Leave out --condition.")
    if len(set(names)) < len(names):
        raise InputError("Commas in the labels make two conditions read the same. Rename one of the values.")
    if model.same_start and model.initial is not None and not model.hidden:
        raise InputError("With --initial all conditions begin from that distribution already. Leave out --same-start.")
    for labels, part in split:
        for time, size in zip(part, sizes_of(part), strict=True):
            if size < FEWEST_ROWS:
                raise InputError(
                    f"For {spelt(labels)}, the snapshot at time {time:g} has {size} row(s), and a snapshot needs "
                    f"{FEWEST_ROWS}. Leave that condition or that time out with --where."
                )
        if len(part) == 1 and model.initial is None and not model.same_start:
            raise InputError(
                f"For {spelt(labels)} there is one snapshot, which shows no motion. Add --same-start if all "
                "conditions begin alike, or leave it out with --where."
            )


def _check_each(base: Problem, model: Model, labels: Mapping[str, float]) -> None:
    known = [name for name in base.parameter_map.names if name not in labels]
    for name in model.each:
        if name not in known:
            raise InputError(
                f"--each names {name!r}, which is not a parameter of this model.{suggestion(name, known)} The "
                f"parameters are: {', '.join(known[:30])}."
            )
        if name in model.fix:
            raise InputError(f"{name} is both fixed and in --each. Fix one condition's, as in {name}[CONDITION].")
        if name.startswith("drift:") and base.equation.drift.prior:
            raise InputError(f"An embedding's default drift is shrunk as a whole. Name a --drift to let {name} differ.")
        if name.startswith("batch:"):
            raise InputError(f"Every snapshot has its own batch effects already. Leave {name} out of --each.")


def _check_told(problem: Problem) -> None:
    """Refuse an unknown of one condition on which, at that condition's labels, no formula depends."""
    equation, rng = problem.equation, np.random.default_rng(0)
    trees = [tree for block, _ in equation.blocks.values() for tree in block.formulas]
    # Sizes of all kinds, so that neither a step nor an underflow hides an effect.
    values = {name: rng.choice([-1, 1, 1], 256) * 10 ** rng.uniform(-4, 4, 256) for name in equation.formula_names()}
    for name in set(problem.model.each) & set(values) if not callable(problem.model.drift) else ():
        for condition in (each for each in problem.conditions if each.own[name] not in problem.model.fix):
            one, other = ({**values, name: own, **condition.values} for own in (values[name], values[name][::-1]))
            changes = (formula.evaluate(tree, one) - formula.evaluate(tree, other) for tree in trees)
            if not any(np.nan_to_num(change).any() for change in changes):
                raise InputError(
                    f"For {spelt(condition.labels)} the formulas do not depend on {name}, so that condition cannot "
                    f"tell its own. Hold it with --fix '{condition.own[name]}=1', or leave {name} out of --each."
                )
