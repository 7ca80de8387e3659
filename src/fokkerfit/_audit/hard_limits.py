"""An undeclared gate or wall: the fitted distribution expects many rows beyond the outermost one."""

from typing import NamedTuple

import numpy as np

from .._infer.engine import Solution
from .._infer.pilot import edges_of
from .causes import Form
from .setting import Setting

_TELLING = 4.0  # rows that are missing, from which an end is tried as a limit


class HardLimits(NamedTuple):
    p: float
    gain: float  # the fall of the deviance that a window promises
    forms: list[Form]


def hard_limits(fit: Setting, solution: Solution) -> HardLimits:
    problem, equation, scaling = fit.problem, fit.equation, fit.scaling
    ends, limits = scaling.to_x(fit.extremes), equation.measurement.limits
    is_open = ~np.isfinite(equation.bounds.places) & ~np.isfinite(edges_of(problem, fit.coefficients))
    is_open = is_open[:, : equation.seen]
    if limits is not None:
        is_open &= ~np.isfinite(limits.saturation) & ~np.isfinite(limits.window)
        for axis in (axis for axis, lattice in enumerate(limits.lattices) if lattice):
            ends[:, axis] = np.diag(limits.cells(axis, limits.values(ends)[:, axis]))
    beyond = solution.rows_beyond(scaling.to_z(ends))
    # A fitted initial density is smooth, so a start with sharp edges would look like a gate.
    is_later = (np.diff(problem.data.times, prepend=np.inf) > 0) | (problem.initial is not None)
    missing, later = (is_open * each.sum(axis=0).clip(0) for each in (beyond, beyond[is_later]))
    p = min(1.0, max(is_open.sum(), 1) * float(np.exp(-later.max())))
    digits = 4 - np.floor(np.log10(scaling.scale))
    outward = np.array([np.floor(ends[0] * 10**digits), np.ceil(ends[1] * 10**digits)]) / 10**digits
    ranges = [
        f"{column}=" + ",".join(f"{end:.12g}" if own > _TELLING else "" for end, own in zip(pair, counts, strict=True))
        for column, pair, counts in zip(fit.columns, outward.T, missing.T, strict=True)
        if counts.max() > _TELLING
    ]
    count, is_plain = f"{missing.sum():,.0f}", not (equation.has_jumps or equation.population.walls)
    kinds = {"window": "a gate"} | ({"reflect": "a wall"} if is_plain and not equation.measurement.steps else {})
    found = [
        Form("window", f"{what}, beyond which {{}} or more rows are missing", (), 1, {option: ranges}, lambda _: count)
        for option, what in kinds.items()
    ]
    return HardLimits(p, 2 * float(missing.sum()), found if ranges else [])
