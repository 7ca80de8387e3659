"""Which methods run, in what order, and what is tried next when one goes wrong."""

import numpy as np

from .._errors import InputError
from .estimate import Estimate
from .grid import fit_grid
from .problem import Problem
from .start import starts

METHODS = ("auto", "pinn", "grid", "simulation", "paper")


def estimate(problem: Problem, method: str, start: np.ndarray | None = None) -> Estimate:
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}. Use {', '.join(METHODS)}.")
    start = starts(problem)[0] if start is None else start
    with np.errstate(all="ignore"):
        if method == "simulation" or problem.dimension > 2:
            from .simulation import check_size, fit_simulation

            check_size(problem)
            return fit_simulation(problem, start)
        return fit_grid(problem, start)


def refit(problem: Problem, start: np.ndarray) -> Estimate:
    return fit_grid(problem, start, verify=False)
