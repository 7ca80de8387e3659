"""The simulated method of moments where a row is not a particle's state, so that no run can restart from the rows.

One cohort starts from a fitted first law, and is recorded by the model's instrument at the time of each snapshot.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...._forward.distances import ks_distances
from ...._forward.particle_law import ParticleLaw
from ...coordinates import coordinates_around
from ...estimate import Estimate, SecondRoute
from ...problem import Problem
from .moments import Recorded, coarseness, simulator_of
from .search import Found, linearised, search

_COMPARED_ROWS = 50_000
_COARSEST = 1.5  # widths of a snapshot: up to this step, rounding acts on smooth features as a jitter does
_COARSE = (
    "But a column is rounded so coarsely that this method's error bars may be wrong. Leave it out with --columns, or "
    "fit it by --method grid."
)


def fit(problem: Problem, start: np.ndarray) -> Estimate:
    found = search(problem, start)
    problem.progress("simulation: error bars and goodness of fit")
    (objective, at, _), local, rng = found.point, found.local, problem.rng("cohort")
    cohort, coordinates, count = objective.cohort, objective.coordinates, objective.coordinates.size
    coefficients, tilts = objective.split(at.position)
    spectrum = local.linear.spectrum(penalty := found.point.felt_penalty)
    used, errors = 1 - penalty * np.square(spectrum.directions).sum(axis=1), spectrum.errors(penalty)[:count]
    halved = None if found.halving_shift is None else objective.split(at.position + found.halving_shift)[0]
    doubt = _COARSE if coarseness(problem) > _COARSEST else None
    rows = cohort.first.drawn(tilts, rng)
    return Estimate(
        "simulation",
        coefficients,
        ParticleLaw.of(np.array([cohort.begin]), [rows], None, problem.seed),
        found.remaining < found.point.close_enough,
        found.remaining,
        len(found.history) - 1,
        errors=coordinates.errors(errors @ errors.T),
        second=None if halved is None else SecondRoute("a time step half as long", halved, doubt=doubt),
        misfit=_misfit(found, float(used.sum())),
        deviance=cohort.deviance(at.residual),
        freedom=float(used[:count].sum()),
        history=np.column_stack([np.arange(len(found.history)), found.history]),
        distances=_distances(problem, at.recorded, rng),
    )


def _misfit(found: Found, fitted: float) -> tuple[float, float] | None:
    """Hansen's statistic, scaled for the heavy tails of its terms."""
    (objective, at, _), weights = found.point, found.local.linear.weights
    if (mean := weights.expected_square() - fitted) < 0.5:
        return None
    excess = objective.cohort.excess_variance(at.recorded, weights) * (mean / (mean + fitted)) ** 2
    scale = 1 + max(excess, 0) / (2 * mean)
    return float(np.square(found.local.white).sum() * weights.dispersion / scale), float(mean / scale)


def _distances(problem: Problem, recorded: list[Recorded], rng: np.random.Generator) -> np.ndarray:
    found = []
    for own, rows in zip(recorded, problem.data.sample, strict=True):
        chosen = rng.choice(len(own.weights), _COMPARED_ROWS, p=own.weights / own.weights.sum())
        # Rounded, so that a value that many rows share is the same number in both.
        found.append(ks_distances(own.values.T[chosen].round(4), rows.astype(np.float32).round(4)))
    return np.array(found)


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
