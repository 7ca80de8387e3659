"""Start values for one model from the fit of a similar one."""

from collections.abc import Mapping

import numpy as np

from .._model.dynamics import reactions
from .._model.equation import Equation, at_points
from .._model.terms import packed_slopes
from .problem import Problem

_PROBES, _RIDGE = 1024, 1e-5  # of the regression that copies a network: its rows, and its prior's weight for each


def carried(old: Problem, coefficients: np.ndarray, values: Mapping[str, float], new: Problem) -> np.ndarray:
    """Coefficients for `new` on the same data: by name, with these `values` first, and whole blocks that have none."""
    start, known = new.equation.neutral, old.parameter_map.named(coefficients) | dict(values)
    for key, (block, where) in new.equation.blocks.items():
        if (
            key not in new.parameter_map.rows
            and key in old.equation.blocks
            and old.equation.blocks[key].block.size == block.size
        ):
            start[where] = coefficients[old.equation.where(key)]
    named = {name: float(np.clip(known[name], *new.allowed(name))) for name in new.free_names if name in known}
    return new.parameter_map.coefficients_for(named | dict(new.model.fix), start)


def with_networks_copied(problem: Problem, fitted: np.ndarray, other: Problem) -> np.ndarray:
    """Return neutral coefficients of another model of the same data, but with the fitted one's networks.

    A network may have been drawn anew, for other states or in other units. Its readout is linear, so it is regressed on
    the fitted drift or growth at the data.
    """
    old, new, (z, s) = problem.equation, other.equation, other.data.probes(_PROBES)
    places = old.scaling.to_z(new.scaling.to_x(z)), old.scaling.to_s(new.scaling.to_t(s))
    coefficients, per_time = new.neutral, new.scaling.duration / old.scaling.duration
    terms = {"drift": (Equation.velocity, old.scaling.scale / new.scaling.scale), "growth": (reactions, np.ones(1))}
    for name, (term, per_length) in terms.items():
        if name not in old.blocks or (prior := new.blocks[name].block.prior) is None:
            continue
        where, used = new.where(name), slice(len(per_length))
        wanted = at_points(term, old, fitted, *places)[:, used] * per_length * per_time
        slopes = packed_slopes(new, coefficients, np.eye(new.size)[:, where], z, s, term)
        design = np.concatenate([part[:, used] for _, part in slopes]).reshape(wanted.size, -1)
        ridge = _RIDGE * len(z) * np.diag(prior.precision)
        coefficients[where] = np.linalg.solve(design.T @ design + ridge, design.T @ wanted.ravel())
    return coefficients
