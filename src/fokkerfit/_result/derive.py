"""Functions of the parameters, with intervals."""

from collections.abc import Iterator, Mapping, Sequence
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
from .parameters import NORMAL_95, Parameter
from .propagation import Ends, artefact_shifts, ends, normals
from .result import Result
from .summary import plain

_DRAWS = 20_000
_SCAN = 401  # values within one parameter's interval

Values = dict[str, Any]


def derive(fit: Result, formulas: Sequence[str] | Mapping[str, str]) -> dict[str, Parameter]:
    trees = _trees(fit, formulas)
    with np.errstate(all="ignore"):
        return {name: _derived(fit, name, tree) for name, tree in trees.items()}


def _trees(fit: Result, formulas: Any) -> dict[str, Tree]:
    """In terms of the parameters alone: D and earlier results are written out."""
    texts = [f"{name}: {text}" for name, text in formulas.items()] if isinstance(formulas, Mapping) else formulas
    if not texts or not all(isinstance(text, str) for text in texts):
        raise InputError("Give one or more formulas of the parameters, each as text such as 'tau: 1/k'.")
    known: dict[str, Tree] = {"pi": Number(np.pi), **_diffusion(fit), **{name: Name(name) for name in fit.parameters}}
    found: dict[str, Tree] = {}
    for text in texts:
        name, body = labelled(text)
        unbraced = BRACED.sub(" ", text)
        if bare := max((each for each in known if not each.isidentifier() and each in unbraced), key=len, default=""):
            raise InputError(f"In {text!r}, put {bare} in braces: {{{bare}}}.")
        if (name := name or body.strip()) in found:
            raise InputError(f"Two formulas are called {name!r}. Give each its own name, as in 'tau: 1/k'.")
        found[name] = _written_out(formula.parse(body), found | known)
    return found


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
    used = {each: fit.parameters[each] for each in formula.names(tree)}
    best, free = {n: each.value for n, each in used.items()}, [n for n, each in used.items() if not each.fixed]
    if not np.isfinite(value := float(formula.evaluate(tree, {n: np.float64(v) for n, v in best.items()}))):
        stated = ", ".join(f"{each} = {number:.6g}" for each, number in best.items())
        raise InputError(f"{name} has no finite value{f' at {stated}' * bool(best)}. Check its logarithms and ratios.")
    if not free or any(used[each].stderr is None for each in free):
        return Parameter(value, None, None, None, not free)
    rows = [list(fit.parameters).index(each) for each in free]
    root, centre = covariance_root(fit._covariance[np.ix_(rows, rows)]), np.array([best[each] for each in free])

    def values(points: np.ndarray) -> Values:
        return best | dict(zip(free, points.T, strict=True))

    nearby = np.asarray(formula.evaluate(tree, values(centre + 1e-3 * np.vstack([root.T, -root.T])))).reshape(2, -1)
    stderr = np.linalg.norm(nearby[0] - nearby[1]) / 2e-3
    if len(free) == 1:
        found = _mapped(tree, best, free[0], used[free[0]])
    else:
        draws = [values(centre + each) for each in _shifts(fit, free, root)]
        found = ends(np.array(value), [_unless_at_a_pole(tree, each, 0.025) for each in draws])
    entry = {"value": value, "stderr": stderr, "fixed": False, **found._asdict()}
    return Parameter.of(plain(entry | ({} if "audit" in fit._summary else {"wide_low": None, "wide_high": None})))


def _mapped(tree: Tree, best: Values, name: str, parameter: Parameter) -> Ends:
    """The image of the parameter's own intervals, of whatever kind they are."""
    found = []
    for low, high in (parameter[2:4], (parameter.wide_low, parameter.wide_high)):
        scan = np.full(1, np.nan) if low is None or high is None else np.linspace(low, high, _SCAN)
        image = _unless_at_a_pole(tree, best | {name: scan}, 0)
        found += [image.min(), image.max()]
    return Ends(*found)


def _unless_at_a_pole(tree: Tree, values: Values, tail: float) -> np.ndarray:
    """A ratio has no finite interval if that of its denominator holds 0."""
    found = np.array(formula.evaluate(tree, values))
    for below in _denominators(tree):
        own = np.asarray(formula.evaluate(below, values))
        if min(np.mean(own > 0), np.mean(own < 0)) > tail:
            return found * np.nan
    return found


def _denominators(tree: Tree) -> Iterator[Tree]:
    for node in tree.nodes():
        match node:
            case Operation("/", (_, denominator)):
                yield denominator
            case Operation("^", (base, Number(exponent))) if exponent < 0:
                yield base


def _shifts(fit: Result, names: list[str], root: np.ndarray) -> list[np.ndarray]:
    """Of these parameters: by counting error, and then with each artefact as well."""
    first = fit._conditions[0].solution
    counting = normals(_DRAWS, len(names)) @ root.T * first.quantile / NORMAL_95
    slopes = {}  # each parameter's, with the solution in whose coefficients they are
    for each in fit._conditions:
        parameter_map = ParameterMap.of(each.solution.equation)
        for name, row in zip(parameter_map.names, parameter_map.jacobian(each.solution.coefficients), strict=True):
            slopes[own_name(name, each.name) if name in fit.model.each else name] = row, each.solution
    return [counting] + [
        allowance.factor * counting
        + np.transpose([artefact_shifts(own.allowances[k], _DRAWS) @ row for row, own in map(slopes.get, names)])  # pyright: ignore
        for k, allowance in enumerate(first.allowances)
    ]
