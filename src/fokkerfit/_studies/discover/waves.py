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
from .search import Search, is_usable
from .subsets import Normal, Subset

LEVEL = 0.002  # the share of true equations that are called incomplete
_NUMBERS = (1.2, 2.4)  # of the waves, in radians over the data's width
_STEPS = 6
_ALL_PAIRS = 3  # dimensions; above, a drift gets waves only along the columns that it reads


class Lack(NamedTuple):
    p: float
    column: str  # whose drift it is
    along: str


def clearest_lack(data: Snapshots, search: Search, chosen: Subset) -> Lack | None:
    rich, library, terms = search.problem, search.library, search.terms(chosen)
    scaling, searched = rich.equation.scaling, dict.fromkeys(t.column for t in library.terms if t.part == "drift")
    pairs = [
        (column, along)
        for column, along in product(searched, rich.equation.seen_columns)
        if along not in rich.model.periodic
        and (
            rich.dimension <= _ALL_PAIRS
            or along in (column, *(name for term in terms if term.column == column for name in names(parse(term.text))))
        )
    ]
    if not pairs:
        return None
    model, groups = library.model_of(terms), {}
    drifts = list(model.drift) if isinstance(model.drift, tuple) else [str(model.drift)]
    for group, (column, along) in enumerate(pairs):
        centre, width = (each[library.columns.index(along)] for each in (scaling.centre, scaling.scale))
        for wave, number in product(("sin", "cos"), _NUMBERS[: 1 if rich.dimension > 2 else 2]):
            groups[name := f"wave:{len(groups)}"] = group
            phase = f"{number / width:.3g}*({spelt(along)} - {centre:.12g})"
            drifts[library.columns.index(column)] += f" + {spelt(name)}*{wave}({phase})"
    rich.progress("discover: testing for what the terms lack")
    problem = search.beside(data, replace(model, drift=drifts), steps=_STEPS, verify=False)
    estimate = search.plan.refit(
        problem, carried(rich, search.coefficients(chosen), dict.fromkeys(groups, 0.0), problem)
    )
    if not is_usable(estimate):
        return None
    parameter_map, best = problem.parameter_map, estimate.coefficients
    rows = [parameter_map.names.index(name) for name in groups]
    errors = parameter_map.jacobian(best)[rows] @ estimate.errors
    normal = Normal(parameter_map.values(best)[rows], errors, np.array(list(groups.values())))
    gains = [normal.rise(frozenset()) - normal.rise(frozenset({group})) for group in range(len(pairs))]

    def chance(gain: float) -> float:
        return min(float(len(pairs) * chdtrc(len(groups) // len(pairs), max(gain, 0))), 1.0)

    gain = max(gains)
    if chance(gain) < LEVEL and search.is_exact:
        # Where the data say little, Wald's statistic can be far too large. The likelihood itself must have risen.
        exact = search.plan.refit(replace(problem, steps=1, verify=True), best).deviance
        gain = min(gain, np.nan_to_num((search.fits[chosen].estimate.deviance or 0) - (exact or np.nan)))
    return Lack(chance(gain), *pairs[int(np.argmax(gains))])
