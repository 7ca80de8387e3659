"""The scaled problem: what a method is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._data import Snapshots, sizes_of
from .._errors import InputError
from .._formula import names
from .._model.build import build_equation
from .._model.clouds import drawn
from .._model.equation import Equation
from .._model.initial import InitialLaw, initial_law, split_initial
from .._model.measurement.build import measurement_of
from .._model.measurement.response import Response
from .._model.model import Model
from .._model.parameter_map import ParameterMap
from .._model.population.build import walls_of
from .._model.population.growth import NeuralGrowth
from .._model.scaling import Scaling
from .._progress import silent
from .behind import coefficients_at, first_guess, with_stages
from .experiment import Experiment

FEWEST_ROWS = 10
TOLERANCE = 0.03
_MOSTLY = 0.5
_SCALING_ROWS = 20_000


class Condition(NamedTuple):
    name: str
    labels: dict[str, str]
    values: dict[str, float]  # of the labels that formulas read
    own: dict[str, str]  # the name of its own parameter, for each of `--each`
    origin: float  # the user's time at which its span begins


ONLY_CONDITION = Condition("", {}, {}, {}, 0.0)  # that of a plain fit


@dataclass(frozen=True)
class Problem:
    """Snapshots and equation in scaled units, in which the span is 0 to 1."""

    model: Model
    equation: Equation
    data: Experiment
    initial: InitialLaw | None  # at time 0, if the user knows it
    seed: int = 0
    steps: int | None = None  # the optimiser's limit
    tune: Mapping[str, Any] = field(default_factory=dict)  # experts' overrides
    tolerance: float = TOLERANCE  # the Kolmogorov–Smirnov distance beyond sampling noise that a misfit may have
    progress: Callable[[str], None] = silent
    verify: bool = True  # whether to check the answer at a finer resolution, which a refit can do without
    is_trial: bool = False  # whether it only shows which basin a start is in, and needs no error bars
    bar: float = np.inf  # the loss that a search must be on its way to, if another start has given a fit already
    attempt: int = 0  # counts the restarts of a method that went astray
    guess: Mapping[str, float] = field(default_factory=dict)  # start values for the instrument's unknowns
    recorded: Scaling | None = None  # that of the rows themselves, where the states behind them have another
    holds_nuisance: bool = False  # whether the instrument's unnamed coefficients stay at their start
    conditions: tuple[Condition, ...] = (ONLY_CONDITION,)
    original: Model | None = None  # the model as the user gave it, where `model` has been expanded for the conditions
    horizon: float = np.inf  # a scaled distance from the origin, beyond which `grid` lets the drift grow only linearly

    @property
    def stated(self) -> Model:
        """The model as the user gave it."""
        return self.original or self.model

    @property
    def is_joint(self) -> bool:
        """Whether several conditions are fitted at once."""
        return len(self.conditions) > 1

    @property
    def stand_ins(self) -> tuple[str, ...]:
        """The parameters that only stand in for each condition's own: the labels in formulas, and those of `--each`."""
        return (*self.conditions[0].values, *self.stated.each)

    def standing_for(self, name: str) -> list[str]:
        """The parameter itself, or each condition's own."""
        return [each.own[name] for each in self.conditions] if name in self.model.each else [name]

    @property
    def has_effects(self) -> bool:
        """Whether random effects are to be fitted."""
        return bool(len(self.equation.random_effects[0])) and not self.holds_nuisance

    @property
    def dimension(self) -> int:
        return self.equation.dimension

    @property
    def is_direct(self) -> bool:
        """Whether each row is one particle's true state, from which plain motion leads to the next snapshot."""
        return self.equation.measurement.is_ideal and self.data.weights is None and self.equation.population.is_plain

    @property
    def rows_are_states(self) -> bool:
        """Whether each row is one particle's whole state, so that simulated runs can restart from the rows."""
        equation = self.equation
        return equation.measurement.is_ideal and not equation.population.unseen_names and self.data.weights is None

    @cached_property
    def parameter_map(self) -> ParameterMap:
        return ParameterMap.of(self.equation)

    @property
    def free_names(self) -> list[str]:
        return [name for name in self.parameter_map.names if name not in self.model.fix]

    @property
    def free_count(self) -> int:
        """The number of free coefficients, with or without names."""
        return self.equation.size - len(self.model.fix)

    @property
    def instrument_names(self) -> set[str]:
        """The parameters that the measurement has, and the motion has not."""
        return set(self.guess) - set(names(*self.equation.motion_formulas))

    @property
    def response_names(self) -> list[str]:
        """The free unknowns of `--measure`."""
        response = self.equation.measurement.step(Response)
        return [name for name in self.free_names if response and name in names(*response.formulas)]

    def allowed(self, name: str) -> tuple[float, float]:
        """A parameter's own range, within the user's bound."""
        own, bound = self.parameter_map.ranges[name], self.model.bound.get(name, (-np.inf, np.inf))
        return max(own[0], bound[0]), min(own[1], bound[1])

    def holding(self, values: Mapping[str, float]) -> "Problem":
        """Return the problem with these parameters held too, wherever their bounds are. Fixed ones stay as they are."""
        bound = {name: ends for name, ends in self.model.bound.items() if name not in values}
        return replace(self, model=replace(self.model, fix={**values, **self.model.fix}, bound=bound))

    def equation_to_hold(self, name: str, near: np.ndarray) -> Equation:
        """Return the equation in which holding this parameter's level holds its value. `near` keeps its meaning."""
        equation = self.equation
        if name.startswith("epsilon:") and "alpha" not in self.model.fix and equation.jumps.reference_alpha is None:
            # The level of ε must mean the same ε at any α.
            return replace(equation, jumps=replace(equation.jumps, reference_alpha=float(equation.alpha(near))))
        return equation

    def with_states_guessed(self, coefficients: np.ndarray) -> "Problem":
        """Make the guess at the states anew, if some are hidden or the instrument's formulas have changed."""
        values = {name: value for name, value in self.parameter_map.named(coefficients).items() if name in self.guess}
        of_formulas = [name for name in values if name != "outliers" and not name.startswith("batch:")]
        is_same = all(np.isclose(values[name], self.guess[name], 1e-3, 0) for name in of_formulas)
        if self.data.stages and is_same and not self.equation.population.hidden:
            return self
        return replace(self, data=with_stages(self.data, self.equation, coefficients, self.initial), guess=values)

    def idealised(self) -> "Problem":
        """Return the problem for finding a start: the guessed states are its data, and the instrument is held."""
        if self.is_direct:
            return self
        data = Experiment(self.data.times, self.data.typical, sizes=self.data.sizes, owners=self.data.owners)
        return replace(self.holding({name: self.guess[name] for name in sorted(self.instrument_names)}), data=data)

    def rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose.encode()])


def scaled_problem(data: Snapshots, model: Model, seed: int = 0, **options: Any) -> Problem:
    """Scale the data and bind the model to its columns. `options` are the last fields of `Problem`."""
    if model.condition:
        from .conditions import joint_problem  # which builds on this function

        return joint_problem(data, model, seed=seed, **options)
    first, last = float(data.times[0]), float(data.times[-1])
    span = model.span or (first, last)
    if first < span[0] or last > span[1]:
        raise InputError(
            f"The span {span[0]:g},{span[1]:g} does not hold all snapshots ({first:g} to {last:g}). "
            "Widen --span, or leave those snapshots out."
        )
    if model.columns and tuple(model.columns) != data.columns:
        raise InputError(
            f"The model is for the columns {', '.join(model.columns)}, and the data have {', '.join(data.columns)}. "
            "Choose and name the data's columns with --columns."
        )
    for time, size in zip(data, sizes_of(data), strict=True):
        if size < FEWEST_ROWS:
            raise InputError(
                f"The snapshot at time {time:g} has {size} row(s), and a snapshot needs {FEWEST_ROWS}. "
                "Check the time column, round the times into groups, or leave that time out."
            )
    pairs = zip(data.points, data.counts or (), strict=False)
    clouds = [drawn(*pair, _SCALING_ROWS) for pair in pairs] or data.points
    if model.absorb and (walls := walls_of(model, (*data.columns, *model.hidden))):
        bounds = walls.bounds.on(slice(len(data.columns)))
        clouds = [cloud[~bounds.is_stuck(cloud, 0).all(axis=1)] for cloud in clouds]
        if sum(map(len, clouds)) < FEWEST_ROWS:
            raise InputError("Nearly all rows are at an absorbing wall, so they show no motion. Add earlier snapshots.")
    scaling = Scaling.around(clouds, span)
    for column, scale, centre in zip(data.columns, scaling.scale, scaling.centre, strict=True):
        if not scale > 1e-13 * abs(centre):
            raise InputError(f"The column {column!r} is constant. Leave it out with --columns.")
    problem = _bound(data, model, scaling, seed)
    if data._recording.is_embedding and _leaves_the_drift_open(problem):
        drift = replace(problem.equation.drift, is_shrunk=True)  # pyright: ignore[reportArgumentType]
        problem = replace(problem, equation=replace(problem.equation, drift=drift))
    stated = split_initial(model.initial, model.hidden)[0]
    initial = None if stated is None else initial_law(stated, data.columns).scaled(problem.equation.seen_scaling)
    problem = replace(problem, initial=initial, **options)
    if initial is not None and span[0] == first:
        raise InputError(
            f"--initial is the distribution at the start of the span, which is the first snapshot's time ({first:g}). "
            f"Say when that distribution held, as in --span T0,{last:g} with T0 below {first:g}, or drop --initial."
        )
    _check_rates(problem)
    if len(data) == 1 and initial is None and problem.free_count:
        raise InputError(
            "One snapshot cannot reveal an equation with unknowns. Add other snapshots, give the distribution at an "
            "earlier time with --initial and --span, or fix every parameter with --fix."
        )
    return problem


def _leaves_the_drift_open(problem: Problem) -> bool:
    """Say whether nothing is said of a drift above 2D. Few cells cannot then hold the default in check."""
    model = problem.model
    is_default = model.drift is None and model.potential is None and not model.periodic
    is_free = not any(name.startswith("drift:") for name in (*model.fix, *model.start, *model.bound))
    return is_default and is_free and problem.dimension > 2


def _check_rates(problem: Problem) -> None:
    """A rate that is negative all over the data, whatever the unknowns, would silently count as 0."""
    equation, rng = problem.equation, np.random.default_rng(0)
    if not equation.population.switches:
        return
    is_negative = np.ones(equation.population.switches, bool)
    for size in np.geomspace(1e-3, 1e3, 24):
        values = {name: np.clip(size * rng.normal(), *problem.allowed(name)) for name in equation.unknowns}
        with np.errstate(all="ignore"):
            coefficients = problem.parameter_map.coefficients_for(values | dict(problem.model.fix), equation.neutral)
        is_negative &= np.mean(equation.switchings(coefficients, *problem.data.probes()) < 0, axis=0) > _MOSTLY
    if is_negative.any():
        raise InputError(
            f"The rate {list(problem.model.rate)[np.argmax(is_negative)]} is negative where most of the data are. A "
            "rate is 0 or more: correct its formula, or write it as max(..., 0)."
        )


def _bound(data: Snapshots, model: Model, scaling: Scaling, seed: int) -> Problem:
    """`scaling` is that of the rows. Where `--measure` puts the states elsewhere, they get their own."""
    experiment, extent = Experiment.of(data, scaling, model.sizes), None
    if model.outliers:
        ends = np.array([[cloud.min(axis=0), cloud.max(axis=0)] for cloud in data.points])
        extent = np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])
    measurement = measurement_of(model, data.columns, scaling, data.times, extent)
    clouds = experiment.sample if experiment.weights else experiment.rows
    equation = build_equation(model, data.columns, scaling, measurement, clouds, seed)
    if measurement.is_ideal and not model.hidden:
        return Problem(model, equation, experiment, None, seed)
    with np.errstate(all="ignore"):
        stated = {**model.start, **model.fix}
        guess = first_guess(equation, experiment, stated, model.bound)
        experiment = with_stages(experiment, equation, coefficients_at(equation, {**stated, **guess}))
    own, seen = scaling, equation.seen
    if model.measure:
        own = Scaling.around([scaling.to_x(cloud[:, :seen]) for cloud in experiment.typical], (0, 1))
        own = replace(scaling, centre=own.centre, scale=np.where(own.scale > 0, own.scale, scaling.scale))
        stages = tuple(
            tuple(np.hstack([own.to_z(scaling.to_x(cloud[:, :seen])), cloud[:, seen:]]) for cloud in stage)
            for stage in experiment.stages
        )
        experiment = replace(Experiment.of(data, own, model.sizes), stages=stages)
    if model.measure or equation.drift.prior or isinstance(equation.population.growth, NeuralGrowth):
        equation = build_equation(model, data.columns, own, equation.measurement, experiment.typical, seed)
    return Problem(model, equation, experiment, None, seed, guess=guess, recorded=scaling)
