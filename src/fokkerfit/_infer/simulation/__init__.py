"""The simulated method of moments: run each snapshot forward to the next, and match bounded features."""

from collections.abc import Callable

import numpy as np

from ..._forward.particle_law import ParticleLaw
from .. import joint
from ..estimate import Estimate
from ..problem import Problem
from . import cohort
from .cohort.term import CohortTerm
from .profile import score_test
from .result import assessed
from .search import search
from .size import check
from .term import RestartTerm

__all__ = ["TUNABLE", "check", "fit", "profile"]

TUNABLE = ()


def fit(problem: Problem, start: np.ndarray) -> Estimate:
    """A fit that is not finite comes back unconverged, with NaN for its coefficients."""
    if problem.is_joint:
        return joint.fit(problem, start, RestartTerm if problem.restarts else CohortTerm)
    rows = (
        problem.data.rows if problem.restarts else [cloud[:, : problem.equation.seen] for cloud in problem.data.typical]
    )
    law = ParticleLaw.of(problem.data.times, rows, problem.initial, problem.seed)
    if len(problem.data.times) == 1 and problem.initial is None and problem.restarts:
        return Estimate("simulation", start, law, True, 0.0, 0, errors=np.zeros((len(start), 0)))
    if np.isfinite(start).all():
        try:
            with np.errstate(all="ignore"):
                return assessed(search(problem, start), law) if problem.restarts else cohort.fit(problem, start)
        except (FloatingPointError, np.linalg.LinAlgError):
            pass
    return Estimate("simulation", np.full(len(start), np.nan), law, converged=False, remaining=np.inf, steps=0)


def profile(problem: Problem, best: np.ndarray, name: str) -> Callable[[float], float]:
    if problem.is_joint:
        return joint.profile(problem, best, name, RestartTerm if problem.restarts else CohortTerm)
    return (score_test if problem.restarts else cohort.score_test)(problem, best, name)
