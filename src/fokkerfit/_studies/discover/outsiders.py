"""Would one term from outside the library do the work of several chosen ones?

Over the data's range a polynomial can stand in for a sine or a saturation so well that no test of fit objects. Each
such shape is projected on the library, where the fit of all terms can score it. The best is then fitted itself.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import combinations, product
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np

from ..._data import Snapshots
from ..._errors import InputError
from ..._formula import names, parse, spelt
from ..._infer.carry import carried
from ..._infer.diagnostics import drift_effects, drift_probes
from .library import with_added
from .search import CLOSE, Search
from .subsets import Subset

_FAITHFUL = 0.02  # the share of a shape that the library may miss, where no likelihood can decide
_IN_THE_LIBRARY, _UNLIKE = 1e-6, 0.3  # likewise: the least and the most, for a shape to be tried
_STEPS = 10
_MOST_FITS = {1: 3, 2: 1}  # by dimension

# Formulas of a column x, a rate k and a place m: for any column, and for one that is positive.
_SHAPES = (
    "sin({k}*{x})",
    "tanh({k}*{x})",
    "sin({k}*({x} - {m}))",
    "tanh({k}*({x} - {m}))",
    "exp({k}*{x})",
    "exp(-{k}*{x})",
    "{x}*abs({x})",
)
_POSITIVE_SHAPES = (
    "sqrt({x})",
    "{x}*log(abs({x}))",
    "{x}/({m} + abs({x}))",
    "{x}^2/({m}^2 + {x}^2)",
    "{x}^4/({m}^4 + {x}^4)",
)


class Outsider(NamedTuple):
    """A term from outside the library, in place of some of the chosen ones."""

    score: float
    axis: int  # of the drift that it is in
    column: str  # that it reads
    shape: str
    constants: dict[str, float]  # k and m, if it has them
    subset: Subset  # the library's terms that stay
    values: np.ndarray  # of the free parameters
    amplitude: float
    is_faithful: bool  # whether the library holds the shape well enough for its score to be trusted

    @property
    def text(self) -> str:
        numbers = {name: f"{value:.3g}" for name, value in self.constants.items()}
        return self.shape.format(x=spelt(self.column), **numbers).replace("- -", "+ ")


def best_outsider(data: Snapshots, search: Search, chosen: Subset, is_lacking: bool) -> Outsider | None:
    """Return one that scores about as well as the chosen terms. If those lack something, a projection says little."""
    to_beat = search.score(chosen) + CLOSE
    projected = sorted(_projected(search, chosen), key=attrgetter("score"))
    if search.plan.has_likelihood:
        promising = [rival for rival in projected if rival.score < (np.inf if is_lacking else to_beat + CLOSE / 2)]
        rivals = [_fitted(data, search, rival) for rival in promising[: _MOST_FITS[search.problem.dimension]]]
    else:
        rivals = [rival for rival in projected if rival.is_faithful]
    return min((rival for rival in rivals if rival.score <= to_beat), key=attrgetter("score"), default=None)


def _projected(search: Search, chosen: Subset) -> Iterator[Outsider]:
    """Yield the best of each shape, wherever two or more chosen terms of one drift read one column alone."""
    problem, (estimate, normal, errors), terms = search.problem, search.rich, search.library.terms
    equation = problem.equation
    if problem.is_joint:
        return
    reads = {number: set(names(parse(terms[number].text))) - {"pi"} for number in search.whole}
    all_effects = cache(partial(drift_effects, problem, estimate.coefficients, errors))
    for (axis, owner), (source, column) in product(enumerate(equation.columns), enumerate(equation.seen_columns)):
        of_drift = {number for number in search.whole if terms[number].owner == ("drift", owner)}
        alone = {number for number in of_drift if reads[number] <= {column}}
        if len(alone & chosen) < 2 or "periodic" in equation.bounds.ends[source]:
            continue
        x = equation.scaling.to_x(drift_probes(problem)[0])[:, source]
        effects = np.nan_to_num(all_effects())[axis :: problem.dimension] * equation.scaling.speed[axis]
        inverse = np.linalg.pinv(effects, rcond=1e-9)
        moves = normal.errors * np.isin(normal.terms, list(of_drift))[:, None]
        # Beside the shape stay at most two of those terms, or of 1 and x, and fewer than were chosen.
        optional = sorted(alone & chosen | {number for number in alone if terms[number].text in ("1", spelt(column))})
        counts = range(min(len(alone & chosen), 3))
        subsets = [chosen - alone | set(kept) for count in counts for kept in combinations(optional, count)]
        for shape in _SHAPES + (_POSITIVE_SHAPES if x.min() > 0 else ()):
            yield _best_of(search, shape, x, effects, inverse, moves, subsets)._replace(axis=axis, column=column)


def _best_of(
    search: Search,
    shape: str,
    x: np.ndarray,
    effects: np.ndarray,
    inverse: np.ndarray,
    moves: np.ndarray,
    subsets: list[Subset],
) -> Outsider:
    """Try the shape on a grid of its constants, beside each subset.

    `effects` are those of the independent errors on the drift at x, and `inverse` is their pseudoinverse. `moves` are
    the errors' effects on that drift's coefficients.
    """
    tree, normal = parse(shape), search.rich.normal
    unknowns = [name for name in "km" if name in names(tree)]
    count = 300 if len(unknowns) == 1 else 40
    grids = {"k": np.geomspace(0.1, 4, count) / x.std(), "m": np.linspace(x.min(), x.max(), count)}
    if shape in _POSITIVE_SHAPES:
        grids["m"] = np.geomspace(x.min() / 2, 3 * x.max(), count)
    tried = dict(zip(unknowns, map(np.ravel, np.meshgrid(*map(grids.get, unknowns))), strict=True))
    curves = np.nan_to_num(tree.evaluate({"x": x[:, None], **tried}), posinf=0).clip(-1e100, 1e100)
    weights = inverse @ curves  # the combination of errors that comes nearest to each curve
    misses = np.linalg.norm(curves - effects @ weights, axis=0) / np.linalg.norm(curves - curves.mean(axis=0), axis=0)
    is_new = (misses > _IN_THE_LIBRARY) & (misses < _UNLIKE)
    directions, trials = moves @ weights, []
    for subset in subsets:
        rises, amounts = normal.rises(subset, directions)
        rises = np.where(np.isfinite(rises) & is_new, rises, np.inf)
        best = int(np.argmin(rises))
        # At the end of its range a shape has become a polynomial, and a fit would slide on towards that.
        is_inner = all(grids[name][0] < tried[name][best] < grids[name][-1] for name in unknowns)
        score = rises[best] + search.price(subset, 1 + len(unknowns)) if is_inner else np.inf
        trials.append((score, best, amounts[best], subset))
    score, best, amount, subset = min(trials, key=itemgetter(0))
    rest = replace(normal, values=normal.values - amount * directions[:, best]).given(subset)
    constants = {name: float(tried[name][best]) for name in unknowns}
    return Outsider(score, 0, "", shape, constants, subset, rest.values, float(amount), misses[best] < _FAITHFUL)


def _fitted(data: Snapshots, search: Search, outsider: Outsider) -> Outsider:
    """Fit the outsider itself, and return it with its exact score and constants."""
    rich = search.problem
    rich.progress(f"discover: trying {outsider.text}, which is not in the library")
    values = {f"rival:{name}": value for name, value in (outsider.constants | {"size": outsider.amplitude}).items()}
    term = outsider.shape.format(x=spelt(outsider.column), k="{rival:k}", m="{rival:m}")
    additions = [" + {rival:size}*" + term if axis == outsider.axis else "" for axis in range(rich.dimension)]
    model = with_added(search.library.model_of(search.terms(outsider.subset)), additions)
    try:
        problem = search.beside(data, replace(model, start=values), steps=_STEPS)
    except InputError:
        return outsider._replace(score=np.inf)
    values |= dict(zip(rich.free_names, outsider.values, strict=True))
    estimate = search.plan.refit(problem, carried(rich, search.rich.estimate.coefficients, values, problem))
    if not estimate.is_finite or estimate.deviance is None:
        return outsider._replace(score=np.inf)
    score = search.excess(estimate) + search.price(outsider.subset, 1 + len(outsider.constants))
    fitted = problem.parameter_map.named(estimate.coefficients)
    return outsider._replace(score=score, constants={name: fitted[f"rival:{name}"] for name in outsider.constants})
