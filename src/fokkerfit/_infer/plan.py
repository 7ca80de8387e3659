"""Which methods run, in what order, and what is tried next when one goes wrong."""

from dataclasses import replace

import numpy as np

from .._arguments import suggestion
from .._errors import InputError
from .._runtime import one_blas_thread
from .diagnostics import has_collapsed
from .estimate import Estimate
from .pinn import Pinn
from .pinn.layout import TUNABLE
from .problem import Problem
from .refinement import best_refinement, checked_against, density_gap, exact_fit, exact_method
from .start import starts

METHODS = ("auto", "pinn", "grid", "simulation", "paper")
_MOST_DIMENSIONS = {"grid": 2, "pinn": 5, "paper": 5}
_MOST_PINN_UNKNOWNS = 700
_ATTEMPTS = 3


def estimate(problem: Problem, method: str, start: np.ndarray | None = None) -> Estimate:
    """A failed fit comes back with coefficients that are not finite."""
    _check_request(problem, method)
    with np.errstate(all="ignore"), one_blas_thread():
        if method == "paper":
            return _paper(problem)
        candidates = starts(problem) if start is None else [start]
        if method == "pinn":
            return _pinn(problem, candidates)
        if method == "auto" and problem.dimension <= 5 and problem.equation.size <= _MOST_PINN_UNKNOWNS:
            return _refined_pinn(problem, candidates)
        return best_refinement(problem, candidates, None if method == "auto" else method)


def refit(problem: Problem, start: np.ndarray) -> Estimate:
    """The cheap exact fit from a good start, without a second route."""
    with np.errstate(all="ignore"), one_blas_thread():
        return exact_fit(problem, start, exact_method(problem), verify=False)


def _check_request(problem: Problem, method: str) -> None:
    if problem.dimension > _MOST_DIMENSIONS.get(method, problem.dimension):
        raise InputError(
            f"--method {method} holds up to {_MOST_DIMENSIONS[method]} state columns, and the data have "
            f"{problem.dimension}. Use --method auto, or choose fewer with --columns."
        )
    if problem.dimension > 2 or method == "simulation":
        from .simulation import check_size

        check_size(problem)
    elif problem.equation.size > problem.counts.sum() * problem.dimension / 2 and problem.equation.is_polynomial:
        raise InputError(
            f"The model has {problem.equation.size} unknowns, too many for {problem.counts.sum()} rows. "
            "Use a lower degree."
        )
    known: list[str] = list(TUNABLE) if method in ("auto", "pinn") else []
    for name in problem.tune if method != "paper" else ():
        if name not in known:
            offer = f"Its settings are {', '.join(known)}." if known else "It has none."
            raise InputError(f"--method {method} has no setting {name!r}.{suggestion(str(name), known)} {offer}")


def _refined_pinn(problem: Problem, candidates: list[np.ndarray]) -> Estimate:
    """A short PINN run finds the neighbourhood, and the exact method the answer."""
    has_unknowns = problem.equation.size > len(problem.model.fix)
    if problem.dimension <= 2 and not (has_unknowns and exact_method(problem) == "grid"):
        return best_refinement(problem, candidates)
    pinn = Pinn(problem, candidates[0], rough=has_unknowns)
    rough = pinn.train()
    if np.isfinite(rough.coefficients).all() and not has_collapsed(problem, rough.coefficients):
        candidates = [rough.coefficients, *candidates]
    exact = best_refinement(problem, candidates)
    result = replace(exact, method=f"pinn+{exact.method}", steps=rough.steps + exact.steps)
    if problem.dimension <= 2 or not np.isfinite(exact.coefficients).all():
        return result
    problem.progress("pinn: solving for the density of the refined equation")
    solved = pinn.solve_for(exact.coefficients)
    gap = density_gap(problem, solved, exact) if np.isfinite(solved.coefficients).all() else np.inf
    # A joint density that disagrees with the equation's own particles is worse than none.
    return result if gap is not None and gap > 1.5 else replace(result, law=solved.law, predictions=exact.law)


def _pinn(problem: Problem, candidates: list[np.ndarray]) -> Estimate:
    """The PINN's own answer. It starts again if it fails, collapses, or sits in a worse basin than another start's."""
    start = candidates[0]
    for attempt in range(_ATTEMPTS):
        own = Pinn(problem, start, attempt=attempt).train()
        usable = bool(np.isfinite(own.coefficients).all()) and not has_collapsed(problem, own.coefficients)
        exact = best_refinement(problem, [own.coefficients] * usable + candidates)
        if not np.isfinite(exact.coefficients).all():
            break
        astray = len(candidates) > 2 and usable and _drift_gap(problem, own.coefficients, exact.coefficients) > 0.5
        if (usable or has_collapsed(problem, exact.coefficients)) and not astray:
            break
        problem.progress("pinn: the run went astray; starting again")
        start = min(candidates, key=lambda each: _drift_gap(problem, each, exact.coefficients))
    return checked_against(problem, own, exact)


def _drift_gap(problem: Problem, coefficients: np.ndarray, reference: np.ndarray) -> float:
    own, other = (problem.equation.velocities(each, *problem.probes()) for each in (coefficients, reference))
    return float(np.median(np.abs(own - other)) / (np.median(np.abs(other)) + 0.1))


def _paper(problem: Problem) -> Estimate:
    from .paper import fit_paper

    own = fit_paper(problem)
    if not np.isfinite(own.coefficients).all():
        return own
    return checked_against(problem, own, best_refinement(replace(problem, steps=None), starts(problem)))
