"""Functions of the parameters, with intervals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from .._arguments import suggestion
from .._errors import InputError
from .._formula import BRACED, Name, Number, Operation, Tree, labelled
from .._infer.matrices import covariance_root
from .._model import formula
from .._model.conditions import own_name
from .._model.parameter_map import ParameterMap
from .parameters import Parameter
from .propagation import Ends, delta_stderr, ends, shifts
from .result import Result
from .solution import Solution
from .summary import plain

_DRAWS = 20_000
_SCAN = 401  # values within one parameter's interval

Values = dict[str, Any]


def derive(fit: Result, formulas: Sequence[str] | Mapping[str, str]) -> dict[str, Parameter]:
    """Return each formula's value with its intervals, by name."""
    trees = _trees(fit, formulas)
    with np.errstate(all="ignore"):
        return {name: _derived(fit, name, tree) for name, tree in trees.items()}


def _trees(fit: Result, formulas: Any) -> dict[str, Tree]:
    """Parse the formulas, and write out D and the earlier results in terms of the parameters."""
    texts = [f"{name}: {text}" for name, text in formulas.items()] if isinstance(formulas, Mapping) else formulas
    if not texts or not all(isinstance(text, str) for text in texts):
        raise InputError("Give one or more formulas of the parameters, each as text such as 'tau: 1/k'.")
    known: dict[str, Tree] = {"pi": Number(np.pi), **_diffusion(fit), **{name: Name(name) for name in fit.parameters}}
    trees: dict[str, Tree] = {}
    for text in texts:
        name, body = labelled(text)
        unbraced = BRACED.sub(" ", text)
        bare = max((other for other in known if not other.isidentifier() and other in unbraced), key=len, default="")
        if bare:
            raise InputError(f"In {text!r}, put {bare} in braces: {{{bare}}}.")
        name = name or body.strip()
        if name in trees:
            raise InputError(f"Two formulas are called {name!r}. Give each its own name, as in 'tau: 1/k'.")
        trees[name] = _written_out(formula.parse(body), trees | known)
    return trees


def _diffusion(fit: Result) -> dict[str, Tree]:
    """Return each entry of D = σσᵀ/2 in terms of the parameters: D_ij = Σ_k σ_ik σ_jk / 2, for k ≥ j ≥ i."""
    columns, formulas = fit._coordinates, {}

    def entry(row: int, column: int) -> str:
        return f"sigma:{columns[row]}" if row == column else f"sigma:{columns[row]}:{columns[column]}"

    for name in fit._summary["diffusion"]:
        sigma = "sigma" + name[1:]
        pairs = [(sigma, sigma)]
        if fit._summary["model"]["sigma"] == "full":
            i, j = next(place for place in product(range(len(columns)), repeat=2) if entry(*place) == sigma)
            pairs = [(entry(i, k), entry(j, k)) for k in range(j, len(columns))]
        if all(factor in fit.parameters for pair in pairs for factor in pair):
            total: Tree = Number(0.0)
            for first, second in pairs:
                total = Operation("+", (total, Operation("*", (Name(first), Name(second)))))
            formulas[name] = Operation("*", (Number(0.5), total))
    return formulas


def _written_out(tree: Tree, known: Mapping[str, Tree]) -> Tree:
    """Return the formula with each name replaced by what it stands for, and refuse any name that is not `known`."""
    for name in formula.names(tree):
        if name not in known:
            listed = ", ".join([other for other in known if not isinstance(known[other], Number)][:30]) or "none"
            raise InputError(
                f"{name!r} is not a parameter of this fit.{suggestion(name, known)} It has: {listed}. A name with a "
                "colon or a bracket goes in braces, as in {sigma:x}."
            )
    return tree.substituted(known)


def _derived(fit: Result, name: str, tree: Tree) -> Parameter:
    """Return one formula's value, its standard error by the delta method, and its intervals."""
    used = {symbol: fit.parameters[symbol] for symbol in formula.names(tree)}
    best = {symbol: np.float64(parameter.value) for symbol, parameter in used.items()}
    free = [symbol for symbol, parameter in used.items() if not parameter.fixed]
    value = float(formula.evaluate(tree, best))
    if not np.isfinite(value):
        where = " at " + ", ".join(f"{symbol} = {number:.6g}" for symbol, number in best.items()) if best else ""
        raise InputError(f"{name} has no finite value{where}. Check its logarithms and ratios.")
    if not free or any(used[symbol].stderr is None for symbol in free):
        return Parameter(value, None, None, None, not free)
    solution = _in_parameters(fit, free)

    def moved(shift: np.ndarray) -> Values:
        return best | {symbol: best[symbol] + column for symbol, column in zip(free, shift.T, strict=True)}

    def effects(errors: np.ndarray) -> np.ndarray:
        ahead, behind = (formula.evaluate(tree, moved(step * errors.T)) for step in (1e-3, -1e-3))
        return np.subtract(ahead, behind) / 2e-3

    if len(free) == 1:
        intervals = _image(tree, best, free[0], used[free[0]])
    else:
        drawn = [_unless_at_a_pole(tree, moved(shift), 0.025) for shift in shifts(solution, _DRAWS)]
        intervals = ends(np.array(value), drawn)
    entry = {"value": value, "stderr": delta_stderr(solution, effects), "fixed": False, **intervals._asdict()}
    return Parameter.of(plain(entry if fit._is_audited else entry | {"wide_low": None, "wide_high": None}))


def _image(tree: Tree, best: Values, name: str, parameter: Parameter) -> Ends:
    """Return the formula's range over each of one parameter's own intervals, of whatever kind those are."""
    limits = []
    for low, high in ((parameter.low, parameter.high), (parameter.wide_low, parameter.wide_high)):
        scan = np.full(1, np.nan) if low is None or high is None else np.linspace(low, high, _SCAN)
        image = _unless_at_a_pole(tree, best | {name: scan}, 0)
        limits += [image.min(), image.max()]
    return Ends(*limits)


def _unless_at_a_pole(tree: Tree, values: Values, tail: float) -> np.ndarray:
    """Evaluate the formula, or return NaN if a denominator has each sign at more than a share `tail` of the values."""
    results = np.array(formula.evaluate(tree, values))
    for denominator in _denominators(tree):
        divisors = np.asarray(formula.evaluate(denominator, values))
        if min(np.mean(divisors > 0), np.mean(divisors < 0)) > tail:
            return results * np.nan
    return results


def _denominators(tree: Tree) -> Iterator[Tree]:
    for node in tree.nodes():
        match node:
            case Operation("/", (_, denominator)):
                yield denominator
            case Operation("^", (base, Number(exponent))) if exponent < 0:
                yield base


def _in_parameters(fit: Result, names: list[str]) -> Solution:
    """Return a solution whose errors and allowances are those of these parameters, in place of the coefficients'.

    The parameters of a joint fit may belong to different conditions, each of which has its own coefficients.
    """
    moves = {}  # of each parameter, under each artefact
    for condition in fit._conditions:
        solution = condition.solution
        parameter_map = ParameterMap.of(solution.equation)
        for name, gradient in zip(parameter_map.names, parameter_map.jacobian(solution.coefficients), strict=True):
            joint_name = own_name(name, condition.name) if name in fit.model.each else name
            moves[joint_name] = [gradient @ allowance.moves for allowance in solution.allowances]
    first = fit._conditions[0].solution
    allowances = tuple(
        replace(allowance, moves=np.array([moves[name][number] for name in names]))
        for number, allowance in enumerate(first.allowances)
    )
    rows = [list(fit.parameters).index(name) for name in names]
    return replace(first, errors=covariance_root(fit._covariance[np.ix_(rows, rows)]), allowances=allowances)
