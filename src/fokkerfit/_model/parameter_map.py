"""Between an equation's coefficients and the named parameters in the user's units."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .drifts import AxisPolynomial, Polynomial
from .equation import Equation


@dataclass(frozen=True)
class ParameterMap:
    """Each parameter is `unit * level^(1/power)`, where the levels are linear in the coefficients.

    A network's weights have no names.
    """

    equation: Equation
    names: tuple[str, ...]
    levels: np.ndarray  # (names, coefficients)

    @staticmethod
    def of(equation: Equation) -> "ParameterMap":
        columns, drift = equation.columns, equation.drift
        names = [*equation.unknowns, *equation.brownian.names(columns), *equation.jumps.names(columns)]
        levels = np.eye(equation.size)
        if not isinstance(drift, Polynomial | AxisPolynomial):
            return ParameterMap(equation, tuple(names), levels[drift.size :])
        levels[: drift.size, : drift.size] = drift.to_user(equation.scaling)
        return ParameterMap(equation, (*drift.names(columns), *names), levels)

    @property
    def _noise(self) -> tuple[int, int]:
        """Where the Brownian and the jump parameters begin."""
        jumps = len(self.names) - self.equation.jumps.size
        return jumps - self.equation.brownian.size, jumps

    @property
    def is_amplitude(self) -> np.ndarray:
        """True for a diagonal σ or an ε, which cannot be negative."""
        return self._scaling(1.5)[1] != 1

    def _scaling(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        equation, (brownian, jumps) = self.equation, self._noise
        units, powers = np.ones(len(self.names)), np.ones(len(self.names))
        units[brownian:jumps] = equation.brownian.units(equation.scaling)
        powers[brownian : brownian + equation.brownian.variances] = 2
        if equation.has_jumps:
            power = equation.jumps.power(alpha)
            units[jumps:-1] = equation.scaling.scale * equation.scaling.duration ** (-1 / power)
            # A power of exactly 1 would mark ε as a plain parameter.
            powers[jumps:-1] = power if power != 1 else np.nextafter(1.0, 2.0)
        return units, powers

    def powers(self, coefficients: np.ndarray) -> np.ndarray:
        return self._scaling(float(self.equation.alpha(coefficients)))[1]

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        units, powers = self._scaling(float(self.equation.alpha(coefficients)))
        levels = self.levels @ coefficients
        return units * np.where(powers == 1, levels, np.maximum(levels, 0) ** (1 / powers))

    def jacobian(self, coefficients: np.ndarray) -> np.ndarray:
        """Of the values with respect to the coefficients."""
        equation, jumps = self.equation, self._noise[1]
        units, powers = self._scaling(float(equation.alpha(coefficients)))
        levels = np.maximum(self.levels @ coefficients, 1e-30)
        jacobian = (units / powers * levels ** (1 / powers - 1))[:, None] * self.levels
        if equation.has_jumps and equation.jumps.reference_alpha is None:
            epsilon = self.values(coefficients)[jumps:-1]
            jacobian[jumps:-1, -1] = -epsilon * np.log(levels[jumps:-1] / equation.scaling.duration) / levels[-1] ** 2
        return jacobian

    def levels_for(self, values: Mapping[str, float], alpha: float) -> dict[int, float]:
        """The level that gives each of these values, by the parameter's position."""
        units, powers = self._scaling(alpha)
        rows = {self.names.index(name): value for name, value in values.items()}
        return {
            row: value / units[row] if powers[row] == 1 else (max(value, 0) / units[row]) ** powers[row]
            for row, value in rows.items()
        }

    def coefficients_for(self, values: Mapping[str, float], others: np.ndarray) -> np.ndarray:
        """Coefficients that give these values, and leave the other parameters' levels as in `others`."""
        levels = self.levels @ others
        for row, level in self.levels_for(values, values.get("alpha", float(self.equation.alpha(others)))).items():
            levels[row] = level
        coefficients = np.array(others, float)
        coefficients[len(others) - len(levels) :] = levels
        drift = self.equation.drift
        if self.equation.is_polynomial:
            block = self.levels[: drift.size, : drift.size]
            pivots = np.diag(block)
            coefficients[: drift.size] = np.linalg.solve(block / pivots[:, None], levels[: drift.size] / pivots)
        return coefficients
