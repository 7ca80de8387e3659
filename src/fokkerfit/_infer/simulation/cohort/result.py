"""From the end of a cohort's search to an estimate."""

import numpy as np

from ...._forward.distances import ks_distances
from ...._forward.particle_law import ParticleLaw
from ...estimate import Estimate, SecondRoute
from ...problem import Problem
from ..search import HALVED
from .moments import Recorded, coarseness
from .search import Found

_COMPARED_ROWS = 50_000
_COARSEST = 1.5  # widths of a snapshot: up to this step, rounding acts on smooth features as a jitter does
_COARSE = (
    "But a column is rounded so coarsely that this method's error bars may be wrong. Leave it out with --columns, or "
    "fit it by --method grid."
)


def assessed(problem: Problem, found: Found, fitted: float | None = None) -> Estimate:
    """The test of fit loses the freedom of so many `fitted` unknowns: by default, of all."""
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
        second=None if halved is None else SecondRoute(HALVED, halved, doubt=doubt),
        misfit=_misfit(found, float(used.sum() if fitted is None else fitted) + bool(problem.data.sizes)),
        deviance=cohort.deviance(at.residual),
        freedom=float(used[:count].sum()),
        history=np.column_stack([np.arange(len(found.history)), found.history]),
        distances=_distances(problem, at.recorded, rng),
        size_residuals=at.residual[:, 0, -1] if problem.data.sizes else None,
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
