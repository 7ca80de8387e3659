"""From a stated model and its columns to an equation, with every complaint that can be made before a fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._arguments import suggestion
from .._errors import InputError
from .._formula import Tree
from .._options import MODEL, SIGMA_KINDS
from .column_formulas import check_not_misspelt, formulas_by_column, parse_for
from .drifts import FAMILIES, family_keyword
from .drifts.family import Drift, Request
from .drifts.stated import FormulaDrift, FormulaPotential, FunctionDrift
from .equation import Equation
from .magnitudes import sizes_at
from .measurement.build import measurement_of, with_amplitudes
from .measurement.chain import Measurement
from .model import Model
from .noise import NEUTRAL_ALPHA, Brownian, Jumps
from .parameter_map import ParameterMap
from .population.build import check_population, population_of, with_variation
from .population.hidden import Hidden
from .scaling import Scaling

MAX_COEFFICIENTS = 3000


def stated_drift(model: Model, dimension: int) -> object:
    """Return the model's potential or drift, or else a polynomial that suits the dimension."""
    default = "poly:3" if dimension <= 2 else "poly:1" if dimension <= 10 else "axis-poly:3"
    return next(stated for stated in (model.potential, model.drift, default) if stated is not None)


def build_equation(
    model: Model,
    columns: tuple[str, ...],
    scaling: Scaling,
    measurement: Measurement,
    clouds: Sequence[np.ndarray] = (),
    seed: int = 0,
) -> Equation:
    """Build the equation of a model, and check all that can be checked without a fit.

    `columns` and `scaling` are of what is measured. `clouds` are the scaled snapshots, if there are data: a network's
    units and the hidden coordinates' scales are chosen to suit them.
    """
    population = population_of(model, columns, clouds, seed)
    columns, extra = (*columns, *model.hidden), len(model.hidden)
    dimension = len(columns)
    scaling = replace(
        scaling, centre=np.append(scaling.centre, np.zeros(extra)), scale=np.append(scaling.scale, np.ones(extra))
    )
    drift = _drift(model, columns, clouds, seed)
    brownian, jumps = _brownian(model, columns), _jumps(model, dimension)
    equation = Equation(scaling, drift, brownian, jumps, columns, (), measurement, population)
    equation = with_amplitudes(replace(equation, unknowns=_unknowns(model, equation)), model)
    if population.hidden and clouds:
        equation = _with_hidden_scales(equation, model, population.hidden, clouds)
    equation = with_variation(equation, model)
    if equation.size > MAX_COEFFICIENTS:
        raise InputError(
            f"This model has {equation.size:,} unknowns in {dimension} dimensions, and the limit is "
            f"{MAX_COEFFICIENTS:,}. Use --drift axis-poly:3 or poly:1, formulas, or fewer columns."
        )
    drift.check(equation.place(np.ones(equation.size), np.zeros(dimension), np.float64(0)))
    _check_values(model, ParameterMap.of(equation))
    check_population(equation, model)
    return equation


def _with_hidden_scales(equation: Equation, model: Model, hidden: Hidden, clouds: Sequence[np.ndarray]) -> Equation:
    """Give each hidden coordinate a scale. No data show it, so it comes from the formulas and from the stated start."""
    medians = [np.median(cloud[:, : equation.seen], axis=0) for cloud in clouds]
    pace = max(float(np.abs(np.diff(medians, axis=0)).sum(axis=0).mean()), 1.0)  # widths travelled in the span
    given = {**model.start, **model.fix}
    for axis, name in enumerate(hidden.columns):
        mean = given.get(f"mean:{name}", float(hidden.law.location[axis]))
        width = given.get(f"sd:{name}", float(hidden.law.width[axis]))
        # A start that is smaller than the formulas imply says nothing of the size later, and 0 counts as not given.
        size = np.hypot(mean, width)
        given[name] = size if size > sizes_at(equation, given, pace)[1][axis] else 0
    scale = np.append(equation.seen_scaling.scale, sizes_at(equation, given, pace)[1])
    return replace(equation, scaling=replace(equation.scaling, scale=scale))


def _unknowns(model: Model, equation: Equation) -> tuple[str, ...]:
    """Return the unknowns of the formulas and of a drift function: each name in them that is no variable."""
    columns, used = equation.columns, list(equation.formula_names())
    noise_names = [
        name for key, (block, _) in equation.blocks.items() if key != "drift" for name in block.names(columns)
    ]
    for name in used:
        if name in noise_names:
            raise InputError(f"The formula uses {name!r}, which is a parameter of the noise. Rename it in the formula.")
        if name in ("t", "pi") and name in columns:
            raise InputError(f"{name!r} is both a column and a built-in name. Rename it with --columns new={name}.")
    stated = (*model.start, *model.fix, *model.bound)
    used += equation.drift.unknowns_among([name for name in stated if name not in noise_names])
    unknowns = tuple(name for name in dict.fromkeys(used) if name not in (*columns, *model.states, "t", "pi"))
    for name in unknowns:
        twins = [column for column in columns if column.lower() == name.lower() and column not in used]
        if twins:
            raise InputError(
                f"The formula uses {name!r} and never the column {twins[0]!r}. Names are case-sensitive: write "
                f"{twins[0]!r} for the column, or give the unknown another name."
            )
    return unknowns


def _drift(model: Model, columns: tuple[str, ...], clouds: Sequence[np.ndarray], seed: int) -> Drift:
    """Build the drift from a family's keyword, from formulas, or from a function."""
    stated, is_potential = stated_drift(model, len(columns)), model.potential is not None
    keyword = family_keyword(stated, columns)
    if keyword:
        if model.hidden:
            seen, hidden = columns[0], model.hidden[0]
            raise InputError(
                "A free drift could give a hidden coordinate any meaning, so --hidden needs a formula for every "
                f"coordinate, as in --drift '{seen}: {hidden}' --drift '{hidden}: -k*{seen} - g*{hidden}'."
            )
        periods = tuple(float(np.ptp(model.periodic.get(column, 0))) for column in columns)
        rng = np.random.default_rng(seed)
        request = Request(*keyword, is_potential, len(columns), clouds, rng, periods, "levy" in model.noise)
        return FAMILIES[keyword[0]](request)
    if model.potential is not None:
        return FormulaPotential((parse_for(model.potential, columns),))
    if isinstance(stated, str | tuple):
        return FormulaDrift(_per_column(stated, columns, "drift"))
    return stated if isinstance(stated, Drift) else FunctionDrift(stated)  # pyright: ignore[reportArgumentType]


def _brownian(model: Model, columns: tuple[str, ...]) -> Brownian:
    if model.noise == "levy":
        return Brownian(len(columns), "none")
    if isinstance(model.sigma, str) and model.sigma.lower() in SIGMA_KINDS:
        return Brownian(len(columns), model.sigma.lower())
    return Brownian(len(columns), "formula", _per_column(model.sigma, columns, "sigma"))


def _jumps(model: Model, dimension: int) -> Jumps:
    if "levy" not in model.noise:
        return Jumps(0)
    is_epsilon_held = any(name.startswith("epsilon:") for name in (*model.fix, *model.bound))
    return Jumps(dimension, NEUTRAL_ALPHA if is_epsilon_held and "alpha" not in model.fix else None)


def _per_column(texts: str | Sequence[str], columns: tuple[str, ...], name: str) -> tuple[Tree, ...]:
    """Read the formulas of the option `name`, one for each column."""
    option = MODEL[name]
    for text in [texts] if isinstance(texts, str) else texts:
        check_not_misspelt(text, columns, option.flag, option.keywords)
    return tuple(parse_for(text, columns) for text in formulas_by_column(texts, columns, option.flag))


def _check_values(model: Model, parameter_map: ParameterMap) -> None:
    """Refuse a value or a bound for a name that is no parameter, or outside the range that the parameter can take."""
    names = parameter_map.names
    for option, table in (("--fix", model.fix), ("--start", model.start), ("--bound", model.bound)):
        for name, value in table.items():
            if name not in names:
                listed = ", ".join(names[:30]) + (", …" if len(names) > 30 else "")
                raise InputError(
                    f"{option} names {name!r}, which is not a parameter of this model.{suggestion(name, names)} "
                    f"The parameters are: {listed or 'none'}."
                )
            low, high = parameter_map.ranges[name]
            if np.max(value) >= low and np.min(value) <= high:
                continue
            if parameter_map.is_amplitude[names.index(name)]:
                raise InputError(f"{option} makes {name} negative. A noise amplitude or a spread is 0 or more.")
            if high == np.inf:
                raise InputError(f"{option} makes {name} negative, and so a rate of switching. A rate is 0 or more.")
            brownian = " For alpha = 2 use --noise brownian." if name == "alpha" else ""
            raise InputError(f"{option}: {name} must lie between {low:g} and {high:g}.{brownian}")


def known_equation(
    model: Model, columns: tuple[str, ...], measurement: Measurement | None = None
) -> tuple[Equation, np.ndarray]:
    """Return the equation and coefficients of a model in which everything is fixed, in the user's own units."""
    if model.condition:
        raise InputError(
            f"This model has several conditions. Take one, as `fit.given({model.condition[0]}=...).model` does, or "
            "leave out --condition and give the label its value with --fix."
        )
    scaling = Scaling.identity(len(columns))
    measurement = measurement or measurement_of(model, columns, scaling, np.zeros(0))
    equation = build_equation(model, columns, scaling, measurement)
    parameter_map = ParameterMap.of(equation)
    missing = [name for name in parameter_map.names if name not in model.fix]
    if missing:
        raise InputError(
            f"The model is not fully stated: give a value to {', '.join(missing[:30])}, as in --fix {missing[0]}=1. "
            f"The coordinates are {', '.join(columns)}; name others with --columns."
        )
    return equation, parameter_map.coefficients_for(model.fix, np.zeros(equation.size))
