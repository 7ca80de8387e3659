"""The simulated method of moments where a row is not a particle's state, so that no run can restart from the rows.

One cohort starts from a fitted first law, and is recorded by the model's instrument at the time of each snapshot.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...coordinates import coordinates_around
from ...estimate import Estimate
from ...problem import Problem
from .moments import simulator_of
from .result import assessed
from .search import linearised, search


def fit(problem: Problem, start: np.ndarray) -> Estimate:
    return assessed(problem, search(problem, start))


def score_test(problem: Problem, best: np.ndarray, name: str) -> Callable[[float], float]:
    """As where runs restart: refit the others, and measure how far the freed parameter would move from there."""
    parameter_map = problem.parameter_map
    row = parameter_map.names.index(name)

    def objection(value: float) -> float:
        pinned = problem.pinned(name, value, best)
        held = search(pinned, best)
        objective, at, _ = held.point
        coefficients, tilts = objective.split(at.position)
        coefficients = parameter_map.coefficients_for(pinned.parameter_map.named(coefficients), coefficients)
        coordinates = coordinates_around(problem, coefficients)
        cohort = replace(objective.cohort, equation=problem.equation, simulator=simulator_of(problem.equation))
        freed = replace(objective, cohort=cohort, coordinates=coordinates)
        at = freed.evaluate(np.append(coordinates.start, tilts - freed.centre))
        local = linearised(point := held.point._replace(objective=freed, at=at))
        slope = np.pad(parameter_map.jacobian(coefficients)[row] @ coordinates.basis, (0, len(tilts)))
        errors = local.linear.spectrum(point.felt_penalty).errors(point.felt_penalty)
        return float(abs(slope @ point.newton(local)[0]) / np.linalg.norm(slope @ errors))

    return objection
