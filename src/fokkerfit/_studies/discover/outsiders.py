"""Would one term from outside the library do the work of several chosen ones?

Over the data's range a polynomial can stand in for a sine or a saturation so well that no test of fit objects. Each
such shape is projected on the library, where the fit of all terms can score it. The best is then fitted itself.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, combinations, product
from typing import NamedTuple

import numpy as np

from ..._data import Snapshots
from ..._errors import InputError
from ..._formula import names, parse, spelt
from ..._infer.carry import carried
from ..._infer.diagnostics import drift_effects, drift_probes
from .search import CLOSE, Search
from .subsets import Normal, Subset

_FAITHFUL = 0.02  # the share of a shape that the library may miss, where no likelihood can decide
_IN_THE_LIBRARY, _UNLIKE = 1e-6, 0.3  # likewise: the least and the most, for a shape to be tried
_STEPS = 10
_MOST_FITS = {1: 3, 2: 1}


class _Shape(NamedTuple):
    text: str  # of x, a rate k and a place m
    values: Callable[..., np.ndarray]
    needs_positive: bool = False


_SHAPES = (
    _Shape("sin({k}*{x})", lambda x, k, m: np.sin(k * x)),
    _Shape("tanh({k}*{x})", lambda x, k, m: np.tanh(k * x)),
    _Shape("sin({k}*({x} - {m}))", lambda x, k, m: np.sin(k * (x - m))),
    _Shape("tanh({k}*({x} - {m}))", lambda x, k, m: np.tanh(k * (x - m))),
    _Shape("exp({k}*{x})", lambda x, k, m: np.exp(k * x)),
    _Shape("exp(-{k}*{x})", lambda x, k, m: np.exp(-k * x)),
    _Shape("{x}*abs({x})", lambda x, k, m: x * np.abs(x)),
    _Shape("sqrt({x})", lambda x, k, m: np.sqrt(x), True),
    _Shape("{x}*log(abs({x}))", lambda x, k, m: x * np.log(x), True),
    _Shape("{x}/({m} + abs({x}))", lambda x, k, m: x / (m + x), True),
    _Shape("{x}^2/({m}^2 + {x}^2)", lambda x, k, m: x**2 / (m**2 + x**2), True),
    _Shape("{x}^4/({m}^4 + {x}^4)", lambda x, k, m: x**4 / (m**4 + x**4), True),
)


class Outsider(NamedTuple):
    score: float
    axis: int
    shape: str  # with its column filled in
    constants: dict[str, float]
    subset: Subset  # the terms that stay
    values: np.ndarray  # of the free parameters
    amplitude: float
    is_faithful: bool

    def formula(self, constants: dict[str, str]) -> str:
        return self.shape.replace("{k}", constants.get("k", "")).replace("{m}", constants.get("m", ""))

    @property
    def text(self) -> str:
        return self.formula({name: f"{value:.3g}" for name, value in self.constants.items()}).replace("- -", "+ ")


def best_outsider(data: Snapshots, search: Search, chosen: Subset, is_lacking: bool) -> Outsider | None:
    """One that scores about as well as the chosen terms. If they lack something, a projection says little."""
    to_beat, found = search.score(chosen) + CLOSE, sorted(_projected(search, chosen), key=lambda each: each.score)
    if not search.is_exact:
        return next((each for each in found if each.is_faithful and each.score <= to_beat), None)
    promising = [each for each in found if each.score < (np.inf if is_lacking else to_beat + CLOSE / 2)]
    fitted = [_fitted(data, search, each) for each in promising[: _MOST_FITS[search.problem.dimension]]]
    return min((each for each in fitted if each.score <= to_beat), key=lambda each: each.score, default=None)


def _projected(search: Search, chosen: Subset) -> Iterator[Outsider]:
    """The best of each shape, wherever two or more chosen terms are of one column alone."""
    problem, (estimate, normal), terms = search.problem, search.rich, search.library.terms
    columns, scaling = problem.equation.columns, problem.equation.scaling
    reads = {number: set(names(parse(terms[number].text))) - {"pi"} for number in search.whole}
    effects = None
    for axis, (source, column) in product(range(len(columns)), enumerate(problem.equation.seen_columns)):
        of_axis = {number for number in search.whole if terms[number][:2] == ("drift", columns[axis])}
        alone = {number for number in of_axis if reads[number] <= {column}}
        if len(alone & chosen) < 2 or column in problem.model.periodic or problem.is_joint:
            continue
        x = scaling.to_x(drift_probes(problem)[0])[:, source]
        if effects is None:
            assert estimate.errors is not None
            effects = np.nan_to_num(drift_effects(problem, estimate.coefficients, estimate.errors))
        own = effects.reshape(len(x), len(columns), -1)[:, axis] * scaling.speed[axis]
        inverse, moves = np.linalg.pinv(own, rcond=1e-9), normal.errors * np.isin(normal.terms, list(of_axis))[:, None]
        plain = {number for number in alone if terms[number].text in ("1", spelt(column))}
        optional = sorted(alone & chosen | plain)
        kept = chain.from_iterable(combinations(optional, count) for count in range(min(len(alone & chosen), 3)))
        subsets = [chosen - alone | set(each) for each in kept]
        for shape in _SHAPES:
            if not shape.needs_positive or x.min() > 0:
                yield _best_of(search, shape, x, own, inverse, moves, subsets)._replace(
                    axis=axis, shape=shape.text.replace("{x}", spelt(column))
                )


def _best_of(
    search: Search,
    shape: _Shape,
    x: np.ndarray,
    effects: np.ndarray,
    inverse: np.ndarray,
    moves: np.ndarray,
    subsets: list[Subset],
) -> Outsider:
    """`effects` are those of independent errors on the drift at x, and `moves` theirs on its coefficients."""
    unknowns, normal = [name for name in "km" if f"{{{name}}}" in shape.text], search.rich.normal
    count = 300 if len(unknowns) == 1 else 40
    places = (
        np.geomspace(x.min() / 2, 3 * x.max(), count) if shape.needs_positive else np.linspace(x.min(), x.max(), count)
    )
    grids = {"k": np.geomspace(0.1, 4, count) / x.std(), "m": places}
    k, m = (each.ravel() for each in np.meshgrid(*(grids[name][: count if name in unknowns else 1] for name in "km")))
    values = np.nan_to_num(shape.values(x[:, None], k, m), posinf=0).clip(-1e100, 1e100)
    directions = moves @ (weights := inverse @ values)
    misses = np.linalg.norm(values - effects @ weights, axis=0) / np.linalg.norm(values - values.mean(axis=0), axis=0)
    is_new, found = (misses > _IN_THE_LIBRARY) & (misses < _UNLIKE), []
    for subset in subsets:
        rises, amounts = normal.rises(subset, directions)
        best = int(np.argmin(np.where(np.isfinite(rises) & is_new, rises, np.inf)))
        # At the end of its range a shape has become a polynomial, and a fit would slide on towards that.
        is_inner = all(
            grids[name][0] < own[best] < grids[name][-1] for name, own in (("k", k), ("m", m)) if name in unknowns
        )
        score = rises[best] + search.price(subset, 1 + len(unknowns)) if is_inner and is_new[best] else np.inf
        found.append((score, best, amounts[best], subset))
    score, best, amount, subset = min(found, key=lambda each: np.nan_to_num(each[0], nan=np.inf))
    rest = Normal(normal.values - amount * directions[:, best], normal.errors, normal.terms).given(subset)
    constants = {name: float({"k": k, "m": m}[name][best]) for name in unknowns}
    return Outsider(score, 0, shape.text, constants, subset, rest.values, float(amount), misses[best] < _FAITHFUL)


def _fitted(data: Snapshots, search: Search, outsider: Outsider) -> Outsider:
    """With its exact score and constants."""
    rich, model = search.problem, search.library.model_of(search.terms(outsider.subset))
    rich.progress(f"discover: trying {outsider.text}, which is not in the library")
    values = {f"rival:{name}": value for name, value in (outsider.constants | {"size": outsider.amplitude}).items()}
    drifts = list(model.drift) if isinstance(model.drift, tuple) else [str(model.drift)]
    drifts[outsider.axis] += " + {rival:size}*" + outsider.formula({name: f"{{rival:{name}}}" for name in "km"})
    try:
        problem = search.beside(data, replace(model, drift=drifts, start=values), steps=_STEPS)
    except InputError:
        return outsider._replace(score=np.inf)
    values |= dict(zip(rich.free_names, outsider.values, strict=True))
    estimate = search.plan.refit(problem, carried(rich, search.rich.estimate.coefficients, values, problem))
    if not estimate.is_finite or estimate.deviance is None:
        return outsider._replace(score=np.inf)
    score = (
        estimate.deviance
        - (search.rich.estimate.deviance or 0)
        + search.price(outsider.subset, 1 + len(outsider.constants))
    )
    found = problem.parameter_map.named(estimate.coefficients)
    return outsider._replace(score=score, constants={name: found[f"rival:{name}"] for name in outsider.constants})
