"""An estimate's errors, held against the size of the terms that they belong to.

The tests of `identifiable` share these. A parameter is judged by its level, which is linear in the coefficients: the
parameter itself, or for an amplitude its variance or jump rate, whose error stays finite at 0.
"""

from functools import cached_property

import numpy as np

from .._infer.coordinates import coordinates_around
from .._infer.diagnostics import central_probes, drift_effects, drift_probes, noise_strength
from .._infer.problem import Problem

_LEAST_DRIFT = 0.7  # in scaled units a drift of 1 moves the cloud by its width over the span; less is no fair yardstick
_LEAST_NOISE = 0.02  # likewise, as a share of the narrowest snapshot's variance
_OWED = 0.6  # the share of its standard error that a parameter must owe to a combination, to be named with it


class Survey:
    """`errors` is E, whose columns are independent errors of the coefficients. A combination is a vector of weights on
    those columns.
    """

    def __init__(self, problem: Problem, coefficients: np.ndarray, errors: np.ndarray) -> None:
        self.problem, self.equation, self.coefficients, self.errors = problem, problem.equation, coefficients, errors
        parameter_map = problem.parameter_map
        self.levels = dict(zip(parameter_map.names, parameter_map.levels, strict=True))  # as rows on the coefficients
        self.level_errors = self.by_name(np.linalg.norm(parameter_map.levels @ errors, axis=1))
        self.probes = drift_probes(problem)  # typical places, and their times
        self.effects = np.nan_to_num(drift_effects(problem, coefficients, errors))  # of each error, on the drift there
        self.noise = noise_strength(problem, coefficients)  # on each axis
        typical = np.sqrt(np.mean(self.equation.velocities(coefficients, *central_probes(problem)) ** 2))
        self.drift_size = max(typical, self.noise.mean(), _LEAST_DRIFT) * np.sqrt(min(problem.dimension, 2))
        variances, combinations = np.linalg.eigh(self.effects.T @ self.effects * problem.dimension / len(self.effects))
        self.weakest = combinations[:, -1]  # the combination that moves the drift most
        self.drift_error = float(np.sqrt(max(variances[-1], 0)) / self.drift_size)  # by which share of the drift

    def by_name(self, values: np.ndarray) -> dict[str, float]:
        """Name an entry for each parameter."""
        return dict(zip(self.levels, values, strict=True))

    @cached_property
    def noise_errors(self) -> dict[str, float]:
        """The error of each free σ²/2 and ε^α, over the whole noise on its axis."""
        least = _LEAST_NOISE * self.problem.data.widths.min() ** 2 + 1e-9
        is_amplitude, errors = self.by_name(self.problem.parameter_map.is_amplitude), {}
        for name in self.problem.free_names:
            kind, _, column = name.partition(":")
            if is_amplitude[name] and kind in ("sigma", "epsilon"):
                total = self.noise[self.equation.columns.index(column)] if column else self.noise.mean()
                errors[name] = self.level_errors[name] / (2 if kind == "sigma" else 1) / max(total, least)
        return errors

    @cached_property
    def basis(self) -> np.ndarray:
        """Columns that span the moves of the coefficients which leave the fixed parameters as they are."""
        return coordinates_around(self.problem, self.coefficients).basis

    @cached_property
    def basis_effects(self) -> np.ndarray:
        """What each column of the `basis` does to the drift at the probes: (probes * axes, columns)."""
        return np.nan_to_num(drift_effects(self.problem, self.coefficients, self.basis))

    def moved_by(self, shift: np.ndarray, standard_errors: float = _OWED) -> list[str]:
        """Return the free parameters that this shift of the coefficients moves by more than so many standard errors."""
        free = self.problem.free_names
        return [name for name in free if abs(self.levels[name] @ shift) > standard_errors * self.level_errors[name]]

    @property
    def least_certain(self) -> list[str]:
        """The parameters that owe most of their uncertainty to the weakest combination."""
        return self.moved_by(self.errors @ self.weakest)
