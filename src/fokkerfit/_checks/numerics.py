"""Did the optimiser arrive, and does another route arrive at the same place?"""

import numpy as np

from .._data.wording import counted
from .._infer.diagnostics import central_probes, drift_band, has_collapsed
from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .._messages import Message
from .check import Check


def converged(problem: Problem, estimate: Estimate) -> Check:
    """Check that the optimiser reached a finite optimum, at which the noise has not collapsed to zero."""
    if not estimate.is_finite:
        return Check(
            "fail",
            None,
            "The loss was not finite from any start. Look for a formula that has no value on the data, give start "
            "values with --start, or try a simpler drift.",
        )
    remaining = float(estimate.remaining) if np.isfinite(estimate.remaining) else None
    if has_collapsed(problem, estimate.coefficients):
        # Only another method can show the collapse to be this one's fault. A finer mesh wanders where all is flat.
        if estimate.second and estimate.second.reference and not has_collapsed(problem, estimate.second.coefficients):
            message = f"The noise collapsed to zero, but not with {estimate.second.description}. Use --method auto."
            return Check("fail", remaining, message)
        return Check(
            "warn",
            remaining,
            "The best fit has no noise on some axis. The drift is probably of the wrong form, or the snapshots cannot "
            "tell noise from drift: see the other checks. If that axis truly has no noise, fix it at 0.",
        )
    steps = counted(estimate.steps, "step")
    if not estimate.converged:
        left = "" if remaining is None else f", about {remaining:.2g} standard errors short of the optimum"
        return Check(
            "warn",
            remaining,
            f"The optimiser stopped after {steps}{left}. Raise --steps, give --start values, or try a "
            "model with fewer unknowns.",
        )
    return Check("pass", remaining, f"The optimiser settled in {steps}.")


def bound_warnings(problem: Problem, estimate: Estimate) -> list[str]:
    """Warn of each parameter that sits at its bound. That biases the others too, and their intervals do not show it."""
    values, warnings = problem.parameter_map.named(estimate.coefficients), []
    for name, ends in problem.model.bound.items():
        for end in ends:
            size = ends[1] - ends[0] if np.isfinite(ends).all() else abs(end) or 1e-8
            if name not in problem.model.fix and np.isfinite(end) and abs(values[name] - end) <= 1e-7 * size:
                text = (
                    f"{name} stopped at its bound, {end:g}, so the data ask for a value beyond it, and the other "
                    "estimates make up for that. Widen the bound, or ask for --intervals profile."
                )
                warnings.append(Message("at_a_bound", text))
    return warnings


def numerical_error(problem: Problem, estimate: Estimate) -> Check:
    """Check that a finer resolution, or another method, moves nothing by more than one standard error."""
    second, errors = estimate.second, estimate.evidence.errors
    if errors is not None and estimate.scatter:
        errors = np.hstack([errors, estimate.scatter.errors])
    gaps = {} if second is None or second.density_error is None else {"the density": second.density_error}
    if second is not None and errors is not None:
        gaps |= _gaps(problem, estimate.coefficients, second.coefficients, errors)
    if second is None or not gaps:
        return Check("skipped", None, "There was no second route to compare with, so the numerical error is unknown.")
    name = max(gaps, key=lambda key: np.nan_to_num(gaps[key], nan=np.inf))
    if not np.isfinite(gaps[name]):
        return Check("warn", None, f"There was no finite answer with {second.description}. Try a simpler model.")
    finding = f"Compared with {second.description}, {name} differs most, by {gaps[name]:.2g} standard errors."
    if second.doubt:
        return Check("warn", gaps[name], f"{finding} {second.doubt}")
    if gaps[name] <= 1:
        return Check("pass", gaps[name], finding)
    remedy = (
        "The intervals are widened by the gap. Use --method auto for the refined answer."
        if second.reference
        else "Trust no digit beyond that gap. A transform of the columns that evens out the snapshots' widths can help."
    )
    return Check("warn", gaps[name], f"{finding} {remedy}")


def _gaps(problem: Problem, first: np.ndarray, second: np.ndarray, errors: np.ndarray) -> dict[str, float]:
    """Return the gap between two sets of coefficients in each free parameter, in standard errors."""
    names, levels = problem.parameter_map.names, problem.parameter_map.levels
    # Levels, unlike amplitudes, have finite errors at 0.
    shifts = np.abs(levels @ (second - first)) / np.linalg.norm(levels @ errors, axis=1).clip(1e-150)
    gaps = {name: float(shift) for name, shift in zip(names, shifts, strict=True) if name not in problem.model.fix}
    if problem.equation.drift.prior:  # its coefficients have no names
        change = np.subtract(*(problem.equation.velocities(at, *central_probes(problem)) for at in (first, second)))
        gaps["the drift"] = float(np.sqrt(np.mean(change**2)) / drift_band(problem, first, errors))
    return gaps
