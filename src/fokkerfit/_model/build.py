"""From a stated model and its columns to an equation, with every complaint that can be made before a fit."""

import re
from collections.abc import Sequence

import jax
import numpy as np

from .._arguments import suggestion
from .._errors import InputError
from . import formula
from .drifts import AxisPolynomial, Drift, FormulaDrift, FormulaPotential, FunctionDrift, LearnedDrift, Polynomial
from .equation import Equation
from .formula import Tree
from .model import Model
from .neural import draw_network
from .noise import ALPHA_RANGE, Brownian, Jumps
from .parameter_map import ParameterMap
from .scaling import Scaling

MAX_DEGREE = 12
MAX_COEFFICIENTS = 3000
_FAMILY = re.compile(r"(poly|axis-poly)\s*(?::(.*))?", re.IGNORECASE)
_SIGMA_KINDS = ("diagonal", "isotropic", "full")


def default_drift(dimension: int) -> str:
    return "poly:3" if dimension <= 2 else "poly:1" if dimension <= 10 else "axis-poly:3"


def build_equation(
    model: Model, columns: tuple[str, ...], scaling: Scaling, clouds: Sequence[np.ndarray] = (), seed: int = 0
) -> Equation:
    """`clouds` are the scaled snapshots, from which a neural drift draws its units."""
    dimension = len(columns)
    drift = _drift(model, columns, clouds, seed)
    brownian = Brownian(dimension, "none") if model.noise == "levy" else _brownian(model.sigma, columns)
    pinned = any(name.startswith("epsilon:") for name in (*model.fix, *model.bound))
    reference = 1.5 if pinned and "alpha" not in model.fix else None
    jumps = Jumps(dimension, reference) if "levy" in model.noise else Jumps(0)

    noise_names = [*brownian.names(columns), *jumps.names(columns)]
    used = [name for tree in (*getattr(drift, "formulas", ()), *brownian.formulas) for name in formula.names(tree)]
    for name in used:
        if name in noise_names:
            raise InputError(f"The formula uses {name!r}, which is a parameter of the noise. Rename it in the formula.")
        if name in ("t", "pi") and name in columns:
            raise InputError(f"{name!r} is both a column and a built-in name. Rename it with --columns new={name}.")
    if isinstance(drift, FunctionDrift):
        stated = (*model.start, *model.fix, *model.bound)
        used += sorted(name for name in stated if name not in noise_names and ":" not in name)
    unknowns = tuple(name for name in dict.fromkeys(used) if name not in (*columns, "t", "pi"))
    for name in unknowns:
        if twins := [column for column in columns if column.lower() == name.lower() and column not in used]:
            raise InputError(
                f"The formula uses {name!r} and never the column {twins[0]!r}. Names are case-sensitive: write "
                f"{twins[0]!r} for the column, or give the unknown another name."
            )

    equation = Equation(scaling, drift, brownian, jumps, columns, unknowns)
    if equation.size > MAX_COEFFICIENTS:
        raise InputError(
            f"This model has {equation.size:,} unknowns in {dimension} dimensions, and the limit is "
            f"{MAX_COEFFICIENTS:,}. Use --drift axis-poly:3 or poly:1, formulas, or fewer columns."
        )
    _check_values(model, ParameterMap.of(equation))
    if isinstance(drift, FunctionDrift):
        _check_function(equation)
    return equation


def _drift(model: Model, columns: tuple[str, ...], clouds: Sequence[np.ndarray], seed: int) -> Drift:
    stated = model.potential or model.drift
    stated = default_drift(len(columns)) if stated is None and model.potential is None else stated
    if isinstance(stated, LearnedDrift):
        if len(stated.scaling.scale) != len(columns):
            raise InputError(f"The drift was fitted to {len(stated.scaling.scale)} columns; give it as many.")
        return stated
    if callable(stated):
        return FunctionDrift(stated)
    if isinstance(stated, str) and stated.strip().lower() == "neural":
        if not clouds:
            raise InputError("A neural drift is not fully stated. Fit it first, and use `fit.model`.")
        return draw_network(clouds, model.potential is not None, np.random.default_rng(seed))
    if model.potential is not None:
        if _FAMILY.fullmatch(model.potential):
            raise InputError("--potential takes a formula or 'neural'. For a polynomial family use --drift poly:N.")
        return FormulaPotential((_parse(model.potential, columns),))
    if isinstance(stated, str) and (family := _FAMILY.fullmatch(stated)):
        degree = (family[2] or "").strip()
        if not re.fullmatch("[0-9]{1,2}", degree) or int(degree) > MAX_DEGREE:
            raise InputError(f"Cannot read {stated!r}. Give a degree from 0 to {MAX_DEGREE}, as in {family[1]}:3.")
        separate = family[1].lower() == "axis-poly" or len(columns) == 1 or int(degree) == 0
        return (AxisPolynomial if separate else Polynomial)(len(columns), int(degree))
    return FormulaDrift(_per_column(stated or "", columns, "--drift", ["neural"]))


def _brownian(sigma: str | Sequence[str], columns: tuple[str, ...]) -> Brownian:
    if isinstance(sigma, str) and sigma.lower() in _SIGMA_KINDS:
        return Brownian(len(columns), sigma.lower())
    return Brownian(len(columns), "formula", _per_column(sigma, columns, "--sigma", list(_SIGMA_KINDS)))


def formulas_by_column(texts: str | Sequence[str], columns: tuple[str, ...], option: str) -> list[str]:
    """One formula's text for each column: named ones (`y: -k*y`) first, and the rest in order."""
    texts = [texts] if isinstance(texts, str) else list(texts)
    named: dict[str, str] = {}
    for text in texts:
        if ":" in text:
            column, body = (part.strip() for part in text.rsplit(":", 1))
            if column not in columns:
                raise InputError(
                    f"{option} {text!r} names {column!r}, which is not a state column ({', '.join(columns)})."
                    f"{suggestion(column, [*columns, 'poly', 'axis-poly'])}"
                )
            if column in named:
                raise InputError(f"{option} names the column {column!r} twice. Give it one formula.")
            named[column] = body
    if len(texts) != len(columns):
        raise InputError(
            f"There are {len(columns)} state column(s) ({', '.join(columns)}) but {len(texts)} formula(s). "
            f"Give {option} once for each column, or choose the columns with --columns."
        )
    unnamed = iter(text for text in texts if ":" not in text)
    return [named[column] if column in named else next(unnamed) for column in columns]


def _per_column(
    texts: str | Sequence[str], columns: tuple[str, ...], option: str, keywords: list[str]
) -> tuple[Tree, ...]:
    for text in [texts] if isinstance(texts, str) else texts:
        # A misspelt keyword would otherwise be fitted as a constant of that name.
        if text.isalpha() and len(text) > 3 and text not in columns and (hint := suggestion(text, keywords)):
            raise InputError(f"Cannot use {option} {text!r} here.{hint} A keyword stands alone, for all columns.")
    return tuple(_parse(text, columns) for text in formulas_by_column(texts, columns, option))


def _parse(text: str, columns: tuple[str, ...]) -> Tree:
    for column in columns:
        if not column.isidentifier() and re.search(r"[^\W\d]", column) and column in text:
            raise InputError(f"A formula cannot spell the column {column!r}. Rename it: --columns 'x={column}'.")
    return formula.parse(text)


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
            if parameter_map.is_amplitude[names.index(name)] and np.max(value) < 0:
                raise InputError(f"{option} makes {name} negative. A noise amplitude is 0 or more.")
            outside = np.max(value) < ALPHA_RANGE[0] or np.min(value) > ALPHA_RANGE[1]
            if name == "alpha" and parameter_map.equation.has_jumps and outside:
                raise InputError(
                    f"{option}: alpha must lie between {ALPHA_RANGE[0]} and {ALPHA_RANGE[1]}. "
                    "For alpha = 2 use --noise brownian."
                )


def _check_function(equation: Equation) -> None:
    try:
        jax.eval_shape(equation.velocity, np.ones(equation.size), np.zeros(equation.dimension), np.float64(0))
    except KeyError as error:
        raise InputError(f"The drift function reads params[{error}]. Name that unknown in `start` or `fix`.") from None
    except Exception as error:
        raise InputError(
            f"The drift function failed ({type(error).__name__}: {str(error).partition(chr(10))[0]}). Write it with "
            f"jax.numpy as drift(x, t, params), from one point x of shape ({equation.dimension},) to that shape."
        ) from error


def known_equation(model: Model, columns: tuple[str, ...]) -> tuple[Equation, np.ndarray]:
    """The equation and coefficients of a model in which everything is fixed, in the user's own units."""
    equation = build_equation(model, columns, Scaling.identity(len(columns)))
    parameter_map = ParameterMap.of(equation)
    if missing := [name for name in parameter_map.names if name not in model.fix]:
        raise InputError(
            f"The model is not fully stated: give a value to {', '.join(missing[:30])}, as in --fix {missing[0]}=1. "
            f"The coordinates are {', '.join(columns)}; name others with --columns."
        )
    return equation, parameter_map.coefficients_for(model.fix, np.zeros(equation.size))
