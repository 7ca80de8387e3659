"""From a stated model and its columns to an equation, with every complaint that can be made before a fit."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from .._arguments import suggestion
from .._errors import InputError
from .._options import SIGMA_KINDS
from .column_formulas import formulas_by_column, parse_for
from .drifts import FAMILIES, family_keyword
from .drifts.family import Drift, Request
from .drifts.stated import FormulaDrift, FormulaPotential, FunctionDrift
from .equation import Equation
from .formula import Tree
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


def default_drift(dimension: int) -> str:
    return "poly:3" if dimension <= 2 else "poly:1" if dimension <= 10 else "axis-poly:3"


def stated_drift(model: Model, dimension: int) -> object:
    """The model's drift or potential, or else the default."""
    return next(each for each in (model.potential, model.drift, default_drift(dimension)) if each is not None)


def build_equation(
    model: Model,
    columns: tuple[str, ...],
    scaling: Scaling,
    measurement: Measurement,
    clouds: Sequence[np.ndarray] = (),
    seed: int = 0,
) -> Equation:
    """`columns` and `scaling` are of what is measured. `clouds` are the scaled snapshots, for a network's units."""
    population = population_of(model, columns, clouds, seed)
    columns, extra = (*columns, *model.hidden), len(model.hidden)
    scaling = dataclasses.replace(
        scaling, centre=np.append(scaling.centre, np.zeros(extra)), scale=np.append(scaling.scale, np.ones(extra))
    )
    dimension = len(columns)
    drift = _drift(model, columns, clouds, seed)
    brownian = Brownian(dimension, "none") if model.noise == "levy" else _brownian(model.sigma, columns)
    pinned = any(name.startswith("epsilon:") for name in (*model.fix, *model.bound))
    reference = NEUTRAL_ALPHA if pinned and "alpha" not in model.fix else None
    jumps = Jumps(dimension, reference) if "levy" in model.noise else Jumps(0)
    equation = Equation(scaling, drift, brownian, jumps, columns, (), measurement, population)
    equation = with_amplitudes(dataclasses.replace(equation, unknowns=_unknowns(model, equation)), model)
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
    """No data show them, so they come from the formulas, and from whatever is stated of the start."""
    medians = [np.median(cloud[:, : equation.seen], axis=0) for cloud in clouds]
    pace = max(float(np.abs(np.diff(medians, axis=0)).sum(axis=0).mean()), 1.0)  # widths travelled in the span
    given = {**model.start, **model.fix}
    for name, location, width in zip(hidden.columns, hidden.law.location, hidden.law.width, strict=True):
        size = np.hypot(given.get(f"mean:{name}", float(location)), given.get(f"sd:{name}", float(width)))
        given[name] = size if size > sizes_at(equation, given, pace)[1][hidden.columns.index(name)] else 0
    scale = np.append(equation.seen_scaling.scale, sizes_at(equation, given, pace)[1])
    return dataclasses.replace(equation, scaling=dataclasses.replace(equation.scaling, scale=scale))


def _unknowns(model: Model, equation: Equation) -> tuple[str, ...]:
    """Of the formulas and functions."""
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
        if twins := [column for column in columns if column.lower() == name.lower() and column not in used]:
            raise InputError(
                f"The formula uses {name!r} and never the column {twins[0]!r}. Names are case-sensitive: write "
                f"{twins[0]!r} for the column, or give the unknown another name."
            )
    return unknowns


def _drift(model: Model, columns: tuple[str, ...], clouds: Sequence[np.ndarray], seed: int) -> Drift:
    stated, is_potential = stated_drift(model, len(columns)), model.potential is not None
    if keyword := family_keyword(stated, columns):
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
        return FormulaDrift(_per_column(stated, columns, "--drift", ["neural"]))
    return stated if isinstance(stated, Drift) else FunctionDrift(stated)  # pyright: ignore[reportArgumentType]


def _brownian(sigma: str | Sequence[str], columns: tuple[str, ...]) -> Brownian:
    if isinstance(sigma, str) and sigma.lower() in SIGMA_KINDS:
        return Brownian(len(columns), sigma.lower())
    return Brownian(len(columns), "formula", _per_column(sigma, columns, "--sigma", list(SIGMA_KINDS)))


def _per_column(
    texts: str | Sequence[str], columns: tuple[str, ...], option: str, keywords: list[str]
) -> tuple[Tree, ...]:
    for text in [texts] if isinstance(texts, str) else texts:
        # A misspelt keyword would otherwise be fitted as a constant of that name.
        if text.isalpha() and len(text) > 3 and text not in columns and (hint := suggestion(text, keywords)):
            raise InputError(f"Cannot use {option} {text!r} here.{hint} A keyword stands alone, for all columns.")
    return tuple(parse_for(text, columns) for text in formulas_by_column(texts, columns, option))


def _check_values(model: Model, parameter_map: ParameterMap) -> None:
    names = list(parameter_map.names)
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
            brownian = " For alpha = 2 use --noise brownian." * (name == "alpha")
            raise InputError(f"{option}: {name} must lie between {low:g} and {high:g}.{brownian}")


def known_equation(
    model: Model, columns: tuple[str, ...], measurement: Measurement | None = None
) -> tuple[Equation, np.ndarray]:
    """The equation and coefficients of a model in which everything is fixed, in the user's own units."""
    if model.condition:
        raise InputError(
            f"This model has several conditions. Take one, as `fit.given({model.condition[0]}=...).model` does, or "
            "leave out --condition and give the label its value with --fix."
        )
    scaling = Scaling.identity(len(columns))
    equation = build_equation(
        model, columns, scaling, measurement or measurement_of(model, columns, scaling, np.zeros(0))
    )
    parameter_map = ParameterMap.of(equation)
    if missing := [name for name in parameter_map.names if name not in model.fix]:
        raise InputError(
            f"The model is not fully stated: give a value to {', '.join(missing[:30])}, as in --fix {missing[0]}=1. "
            f"The coordinates are {', '.join(columns)}; name others with --columns."
        )
    return equation, parameter_map.coefficients_for(model.fix, np.zeros(equation.size))
