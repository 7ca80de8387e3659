"""Measures of an estimate that both the plan and the checks use."""

import numpy as np
from scipy.special import chdtrc

from .._model.formula import names
from .._model.terms import MOST_DIFFERENTIATED, mean_covariance, slopes_at
from .estimate import Estimate
from .problem import Problem

MISFIT_LEVEL = 0.005  # the share of true models that are called a misfit
_SILENT = 2e-4  # noise that adds this share of the narrowest snapshot's variance over the span has no effect


def misfit_probability(estimate: Estimate) -> float:
    """How often sampling noise alone would put the data this far from a true model."""
    return chance_of(estimate.evidence.misfit)


def chance_of(misfit: tuple[float, float] | None) -> float:
    """Return the p-value of a chi-squared statistic with its freedom. Without a test it is 1."""
    return 1.0 if misfit is None else float(np.nan_to_num(chdtrc(misfit[1], misfit[0])))


def central_probes(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Typical places and times, without the far tails, where a polynomial's errors would outweigh all else."""
    places, times = problem.data.probes()
    return places.clip(*np.quantile(places, [0.01, 0.99], axis=0)), times


def drift_probes(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The central probes; fewer of them where derivatives are by differences."""
    every = 1 if problem.dimension <= MOST_DIFFERENTIATED else 4
    places, times = central_probes(problem)
    return places[::every], times[::every]


def noise_strength(problem: Problem, coefficients: np.ndarray) -> np.ndarray:
    """The scaled D + ε^α on each axis, over the data."""
    covariance = mean_covariance(problem.equation, coefficients, *central_probes(problem))
    return np.diag(covariance) / 2 + np.asarray(problem.equation.rates(coefficients))


def has_collapsed(problem: Problem, coefficients: np.ndarray) -> bool:
    """Whether noise that was free to choose is, on some axis, too weak to matter even to the narrowest snapshot."""
    equation = problem.equation
    narrowest = problem.data.widths.min(axis=0)
    silent = noise_strength(problem, coefficients) < _SILENT * narrowest**2 + 1e-8
    free = set(problem.free_names)
    in_formulas = [free & set(names(tree)) for tree in equation.brownian.formulas] or [set()] * problem.dimension
    return any(
        own or free & {"sigma", f"sigma:{column}", f"epsilon:{column}"}
        for column, own, quiet in zip(equation.columns, in_formulas, silent, strict=True)
        if quiet
    )


def drift_effects(problem: Problem, coefficients: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """What a unit step in each direction does to the drift at its probes: (probes * axes, directions)."""
    equation, (places, times) = problem.equation, drift_probes(problem)
    if problem.dimension <= MOST_DIFFERENTIATED:
        return slopes_at(equation, coefficients, directions, places, times).velocity.reshape(places.size, -1)
    here = equation.velocities(coefficients, places, times)
    effects = []
    for direction in directions.T:
        step = 1e-6 / np.max(np.abs(direction) / (np.abs(coefficients) + 1e-3), initial=1e-300)
        effects.append((equation.velocities(coefficients + step * direction, places, times) - here).ravel() / step)
    return np.array(effects).T


def drift_band(problem: Problem, coefficients: np.ndarray, errors: np.ndarray) -> float:
    """The root mean square standard error of the drift over the data."""
    return float(np.sqrt(np.mean(np.sum(drift_effects(problem, coefficients, errors) ** 2, axis=1))))
