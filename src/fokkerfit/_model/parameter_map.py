"""Between an equation's coefficients and the named parameters in the user's units."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from .arrays import LEAST_VARIANCE
from .blocks import Block
from .equation import Equation


@dataclass(frozen=True)
class ParameterMap:
    """The blocks' own transforms, joined. Each parameter is `unit * level^(1/power)`: see `blocks.py`."""

    equation: Equation
    names: tuple[str, ...]
    levels: np.ndarray  # the matrix (names, coefficients) from the coefficients to the levels
    rows: Mapping[str, slice]  # of each block that has names

    @staticmethod
    def of(equation: Equation) -> "ParameterMap":
        names, levels, rows = [], [np.zeros((0, equation.size))], {}
        for key, (block, where) in equation.blocks.items():
            is_motion = where.stop <= equation.motion.stop  # the instrument knows only the measured columns
            block_names = block.names(equation.columns if is_motion else equation.seen_columns)
            if block_names:
                rows[key] = slice(len(names), len(names) + len(block_names))
                names += block_names
                padding = (0, 0), (where.start, equation.size - where.stop)
                levels.append(np.pad(block.levels(equation.scaling), padding))
        return ParameterMap(equation, tuple(names), np.vstack(levels), rows)

    def names_in(self, block: str) -> tuple[str, ...]:
        """Return the parameters of one block, by its key in `Equation.blocks`."""
        return self.names[self.rows.get(block, slice(0))]

    def _blocks(self) -> Iterator[tuple[Block, slice, slice]]:
        """Yield each block that has names, with its rows and its coefficients."""
        return ((self.equation.blocks[key].block, rows, self.equation.where(key)) for key, rows in self.rows.items())

    @cached_property
    def is_amplitude(self) -> np.ndarray:
        """For each parameter, whether it is the size of a noise or a spread, which cannot be negative."""
        return np.concatenate([np.zeros(0, bool), *(block.is_amplitude for block, _, _ in self._blocks())])

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The values that each parameter can take, whatever the user's bounds."""
        ends = (pair for block, _, _ in self._blocks() for pair in block.ranges.tolist())
        return {name: (low, high) for name, (low, high) in zip(self.names, ends, strict=True)}

    def _units_and_powers(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        units, powers = np.ones(len(levels)), np.ones(len(levels))
        for block, rows, _ in self._blocks():
            units[rows], powers[rows] = block.units_and_powers(levels[rows], self.equation.scaling)
        return units, powers

    def units_and_powers(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._units_and_powers(self.levels @ coefficients)

    def powers(self, coefficients: np.ndarray) -> np.ndarray:
        return self.units_and_powers(coefficients)[1]

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the parameters in the user's units, in the order of `names`."""
        levels = self.levels @ coefficients
        units, powers = self._units_and_powers(levels)
        return units * np.where(self.is_amplitude, np.maximum(levels, 0) ** (1 / powers), levels)

    def named(self, coefficients: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, self.values(coefficients).tolist(), strict=True))

    def jacobian(self, coefficients: np.ndarray) -> np.ndarray:
        """Return d values / d coefficients, by the chain rule through the levels.

        d value / d level = unit / power * level^(1/power - 1). A block whose powers are unknowns adds its own terms.
        """
        levels, values = self.levels @ coefficients, self.values(coefficients)
        units, powers = self._units_and_powers(levels)
        levels = np.maximum(levels, LEAST_VARIANCE)
        jacobian = (units / powers * levels ** (1 / powers - 1))[:, None] * self.levels
        for block, rows, _ in self._blocks():
            slopes = block.power_slopes(levels[rows], self.equation.scaling)
            if np.any(slopes):
                jacobian[rows] += values[rows, None] * slopes @ self.levels[rows]
        return jacobian

    def levels_for(self, values: Mapping[str, float], others: np.ndarray) -> dict[int, float]:
        """Return the level that gives each of these values, by its row. The rest stay as in the `others`."""
        levels, rows = self.levels @ others, np.array([self.names.index(name) for name in values], int)
        wanted, amplitude = np.array(list(values.values()), float), self.is_amplitude[rows]
        # The plain parameters go first, since an amplitude's power may be one of them.
        levels[rows[~amplitude]] = (wanted / self._units_and_powers(levels)[0][rows])[~amplitude]
        units, powers = self._units_and_powers(levels)
        levels[rows[amplitude]] = ((wanted.clip(0) / units[rows]) ** powers[rows])[amplitude]
        return dict(zip(rows.tolist(), levels[rows].tolist(), strict=True))

    def coefficients_for(self, values: Mapping[str, float], others: np.ndarray) -> np.ndarray:
        """Return coefficients that give these values, and leave the other parameters' levels as in `others`."""
        levels, coefficients = self.levels @ others, np.array(others, float)
        for row, level in self.levels_for(values, others).items():
            levels[row] = level
        for _, rows, where in self._blocks():
            coefficients[where] = solve_triangular(self.levels[rows, where], levels[rows], check_finite=False)
        return coefficients
