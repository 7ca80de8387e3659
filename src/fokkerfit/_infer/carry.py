"""Start values for one model from the fit of a similar one."""

from collections.abc import Mapping

import numpy as np

from .problem import Problem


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
