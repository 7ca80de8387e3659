"""Does the drift have more structure than the chosen terms? A sharper test than that of the whole fit.

Other terms can soak up most of what a missing one does, and leave too little for a test with hundreds of cells. So a
few waves along each column are added to each drift, and tested against 0.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..._data import Snapshots
from ..._formula import names, parse, spelt
from ..._infer.carry import carried
from .library import with_added
from .search import Search, is_usable
from .subsets import Normal, Subset

LEVEL = 0.002  # the share of true equations that are called incomplete
_NUMBERS = (1.2, 2.4)  # of the waves, in radians over the data's width
_STEPS = 6
_ALL_PAIRS = 3  # dimensions; above, a drift gets waves only along the columns that it reads


class Lack(NamedTuple):
    """The clearest sign of a missing term."""

    p: float
    column: str  # whose drift it is
    along: str  # the column on which that drift depends


def clearest_lack(data: Snapshots, search: Search, chosen: Subset) -> Lack | None:
    """Fit all waves at once, and test those of each pair of columns by Wald's statistic, with Bonferroni's bound."""
    rich, library, terms = search.problem, search.library, search.terms(chosen)
    searched = dict.fromkeys(term.column for term in library.terms if term.part == "drift")
    reads = {column: names(*(parse(term.text) for term in terms if term.column == column)) for column in searched}
    ends = zip(rich.equation.seen_columns, rich.equation.bounds.ends, strict=False)
    pairs = [
        (column, along)
        for column, (along, walls) in product(searched, ends)
        if "periodic" not in walls and (rich.dimension <= _ALL_PAIRS or along in (column, *reads[column]))
    ]
    if not pairs:
        return None
    model, scaling = library.model_of(terms), rich.equation.scaling
    additions, pair_of = dict.fromkeys(library.columns, ""), {}
    for pair, (column, along) in enumerate(pairs):
        axis = library.columns.index(along)
        for wave, number in product(("sin", "cos"), _NUMBERS[: 1 if rich.dimension > 2 else 2]):
            name = f"wave:{len(pair_of)}"
            pair_of[name] = pair
            phase = f"{number / scaling.scale[axis]:.3g}*({spelt(along)} - {scaling.centre[axis]:.12g})"
            additions[column] += f" + {spelt(name)}*{wave}({phase})"
    rich.progress("discover: testing for what the terms lack")
    problem = search.beside(data, with_added(model, additions.values()), steps=_STEPS, verify=False)
    start = carried(rich, search.coefficients(chosen), dict.fromkeys(pair_of, 0.0), problem)
    estimate = search.plan.refit(problem, start)
    if not is_usable(estimate):
        return None
    parameter_map, best = problem.parameter_map, estimate.coefficients
    rows = [parameter_map.names.index(name) for name in pair_of]
    errors = parameter_map.jacobian(best)[rows] @ estimate.errors * np.sqrt(estimate.widening)
    normal = Normal(parameter_map.values(best)[rows], errors, np.array(list(pair_of.values())))
    gains = [normal.rise(frozenset()) - normal.rise(frozenset({pair})) for pair in range(len(pairs))]

    def chance(gain: float) -> float:
        return min(float(len(pairs) * chdtrc(len(pair_of) // len(pairs), max(gain, 0))), 1.0)

    gain = max(gains)
    if chance(gain) < LEVEL and search.plan.has_likelihood:
        # Where the data say little, Wald's statistic can be far too large. The likelihood itself must have risen.
        exact = search.plan.refit(replace(problem, steps=1, verify=True), best).deviance
        gain = min(
            gain,
            np.nan_to_num((search.fits[chosen].estimate.deviance or 0) - (exact or np.nan)) / estimate.widening,
        )
    return Lack(chance(gain), *pairs[int(np.argmax(gains))])
