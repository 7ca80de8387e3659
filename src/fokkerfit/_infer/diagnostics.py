"""Measures of an estimate that both the route and the checks use."""

import numpy as np
from scipy.special import chdtrc

from .._model.clouds import spread
from .._model.terms import slopes_at, terms_at
from .estimate import Estimate
from .problem import Problem

MISFIT_LEVEL = 0.005


def misfit_probability(estimate: Estimate) -> float:
    """How often sampling noise alone would put the data this far from a true model."""
    return 1.0 if estimate.misfit is None else float(np.nan_to_num(chdtrc(estimate.misfit[1], estimate.misfit[0])))


def central_probes(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Typical places and times, without the far tails, where a polynomial's errors would outweigh all else."""
    places, times = problem.probes()
    return places.clip(*np.quantile(places, [0.01, 0.99], axis=0)), times


def noise_strength(problem: Problem, coefficients: np.ndarray) -> np.ndarray:
    """The scaled D + ε^α on each axis, over the data."""
    equation, (places, times) = problem.equation, central_probes(problem)
    if problem.dimension <= 5:
        variance = np.einsum("nii->i", terms_at(equation, coefficients, places, times).covariance) / len(places)
    else:
        variance = np.mean(equation.kicks(coefficients, places, 0.5, np.ones_like(places)) ** 2, axis=0)
    return variance / 2 + np.asarray(equation.rates(coefficients))


def has_collapsed(problem: Problem, coefficients: np.ndarray) -> bool:
    """Whether noise that was free to choose is, on some axis, too weak to matter even to the narrowest snapshot."""
    equation, parameter_map, fixed = problem.equation, problem.parameter_map, problem.model.fix
    narrowest = np.min([spread(cloud) for cloud in problem.samples], axis=0)
    silent = noise_strength(problem, coefficients) < 2e-4 * narrowest**2 + 1e-8
    free = [
        name
        for name, amplitude in zip(parameter_map.names, parameter_map.is_amplitude, strict=True)
        if amplitude and name not in fixed
    ]
    return any(
        equation.brownian.kind == "formula"
        and len(fixed) < len(parameter_map.names)
        and not free
        or any(name in free for name in ("sigma", f"sigma:{column}", f"epsilon:{column}"))
        for column, quiet in zip(equation.columns, silent, strict=True)
        if quiet
    )


def drift_effects(problem: Problem, coefficients: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """What a unit step in each direction does to the drift at the central probes: (probes * axes, directions)."""
    equation, (places, times) = problem.equation, central_probes(problem)
    if problem.dimension <= 5:
        return slopes_at(equation, coefficients, directions, places, times).velocity.reshape(places.size, -1)
    places, times = places[::4], times[::4]
    here = equation.velocities(coefficients, places, times)
    effects = []
    for direction in directions.T:
        step = 1e-6 / np.max(np.abs(direction) / (np.abs(coefficients) + 1e-3), initial=1e-300)
        effects.append((equation.velocities(coefficients + step * direction, places, times) - here).ravel() / step)
    return np.array(effects).T


def error_directions(covariance: np.ndarray, count: int) -> np.ndarray:
    """`count` independent errors of one standard deviation, as columns."""
    scale = np.sqrt(np.diag(covariance).clip(1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return (scale[:, None] * vectors * np.sqrt(values.clip(0)))[:, len(values) - count :]


def drift_band(problem: Problem, coefficients: np.ndarray, covariance: np.ndarray) -> float:
    """The root mean square standard error of the drift over the data."""
    directions = error_directions(covariance, problem.equation.size - len(problem.model.fix))
    return float(np.sqrt(np.mean(np.sum(drift_effects(problem, coefficients, directions) ** 2, axis=1))))
