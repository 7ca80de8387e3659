"""An estimate's errors, held against the size of the terms that they belong to."""

from dataclasses import dataclass

import numpy as np

from .._infer.diagnostics import central_probes, drift_effects, noise_strength
from .._infer.problem import Problem

_LEAST_DRIFT = 0.7  # in scaled units a drift of 1 moves the cloud by its width over the span; less is no fair yardstick
_LEAST_NOISE = 0.02  # likewise, as a share of the narrowest snapshot's variance
_OWED = 0.6  # the share of its standard error that a parameter must owe to a combination, to be named with it


@dataclass(frozen=True)
class Survey:
    problem: Problem
    coefficients: np.ndarray
    errors: np.ndarray  # of the coefficients, as independent columns
    level_errors: dict[str, float]
    weakest: np.ndarray  # the combination of `errors` that moves the drift most
    drift_error: float  # what it does, over the size of the drift
    noise_errors: dict[str, float]  # of each free amplitude, over the whole noise on its axis
    drift_size: float

    @staticmethod
    def of(problem: Problem, coefficients: np.ndarray, errors: np.ndarray) -> "Survey":
        equation, parameter_map = problem.equation, problem.parameter_map
        level_errors = dict(
            zip(parameter_map.names, np.linalg.norm(parameter_map.levels @ errors, axis=1), strict=True)
        )
        effects = np.nan_to_num(drift_effects(problem, coefficients, errors))
        values, vectors = np.linalg.eigh(effects.T @ effects * problem.dimension / len(effects))
        drift, noise = (
            equation.velocities(coefficients, *central_probes(problem)),
            noise_strength(problem, coefficients),
        )
        size = max(np.sqrt(np.mean(drift**2)), noise.mean(), _LEAST_DRIFT) * np.sqrt(min(problem.dimension, 2))
        least = _LEAST_NOISE * problem.data.widths.min() ** 2 + 1e-9
        noise_errors = {}
        for name, amplitude in zip(parameter_map.names, parameter_map.is_amplitude, strict=True):
            kind, _, column = name.partition(":")
            if amplitude and name not in problem.model.fix and kind in ("sigma", "epsilon"):
                total = noise[equation.columns.index(column)] if column else noise.mean()
                noise_errors[name] = level_errors[name] / (2 if kind == "sigma" else 1) / max(total, least)
        drift_error = float(np.sqrt(max(values[-1], 0)) / size)
        return Survey(
            problem, coefficients, errors, level_errors, vectors[:, -1], drift_error, noise_errors, float(size)
        )

    def moved_by(self, shift: np.ndarray, standard_errors: float) -> list[str]:
        """The free parameters that this shift of the coefficients moves by more than so many standard errors."""
        parameter_map = self.problem.parameter_map
        moved = dict(zip(parameter_map.names, np.abs(parameter_map.levels @ shift), strict=True))
        return [name for name in self.problem.free_names if moved[name] > standard_errors * self.level_errors[name]]

    @property
    def least_certain(self) -> list[str]:
        """The parameters that owe most of their uncertainty to the weakest combination."""
        return self.moved_by(self.errors @ self.weakest, _OWED)
