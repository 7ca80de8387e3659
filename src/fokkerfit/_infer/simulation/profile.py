"""Intervals for one parameter by inverting the score test, since the moments' misfit is no likelihood."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..coordinates import coordinates_around
from ..problem import Problem
from .search import search
from .uncertainty import assess


def score_test(problem: Problem, best: np.ndarray, name: str) -> Callable[[float], float]:
    """Refit the others, and measure how far the freed parameter would move from there, in its sandwich error there.

    That is Newey and West's test for the method of moments. It is normal whatever the weights are.
    """
    parameter_map = problem.parameter_map
    row = parameter_map.names.index(name)

    def objection(value: float) -> float:
        pinned = problem.pinned(name, value, best)
        held = search(pinned, best).state
        coefficients = parameter_map.coefficients_for(pinned.parameter_map.named(held.coefficients), held.coefficients)
        coordinates = coordinates_around(problem, coefficients)
        state = replace(held, problem=problem, coordinates=coordinates, position=coordinates.start)
        weights, residual = state.weights(state.moments)
        state, local = state.linearised(weights, weights.whiten(residual))
        slope = parameter_map.jacobian(coefficients)[row] @ coordinates.basis
        return float(abs(slope @ state.newton(local)[0]) / np.sqrt(slope @ assess(state, local)[0] @ slope))

    return objection
