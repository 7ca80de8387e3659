"""The likely size of each unknown of a formula, by dimensional analysis against the data's own scales.

Terms that are added have like sizes, a function's argument is near 1, and each whole formula is large enough to move
the data. Every such rule is linear in the logarithms of the unknowns, so least squares solves them together.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._formula import Name, Number, Operation, Tree, names
from .equation import Equation

_GIVEN_WEIGHT = 3  # of a value that the user gave, beside a rule
_SUPPOSED_EXPONENT = 2.0


class Magnitudes(NamedTuple):
    """One entry for each unknown."""

    centres: np.ndarray  # not 0 only for an unknown that is a place or a time, as x0 is in x - x0
    steps: np.ndarray  # the likely distance from the centre
    is_location: np.ndarray
    is_exponent: np.ndarray


def sizes_at(equation: Equation, given: Mapping[str, float], pace: float) -> tuple[Magnitudes, np.ndarray]:
    """Return the sizes of the unknowns and of the hidden coordinates, if all happens `pace` times in the span.

    `given` may hold values of both.
    """
    scaling, count = equation.scaling, len(equation.unknowns)
    scale = np.where(np.arange(equation.dimension) < equation.seen, scaling.scale, 1)
    faster = replace(equation, scaling=replace(scaling, scale=scale, duration=scaling.duration / pace))
    sizes = magnitudes(faster, given, equation.population.hidden_columns)
    return Magnitudes(*(part[:count] for part in sizes)), sizes.steps[count:]


def magnitudes(equation: Equation, given: Mapping[str, float], unscaled: tuple[str, ...] = ()) -> Magnitudes:
    """Return the sizes of the equation's unknowns, and after them those of the `unscaled` coordinates."""
    rules = _Rules(equation, given, unscaled)
    for block, _ in equation.blocks.values():
        targets = block.formula_sizes(equation.scaling)
        for axis, (tree, target) in enumerate(zip(block.formulas, targets, strict=True)):
            size = rules.size(tree)
            if block in (equation.drift, equation.brownian) and equation.columns[axis] in unscaled:
                size = size - rules.unknown(equation.columns[axis])  # the target is in units of that coordinate
            if np.isfinite(target):
                rules.rows.append(size - rules.constant(target))
    for name, position in rules.index.items():
        if given.get(name) and not rules.is_location[position]:
            rules.rows.append(_GIVEN_WEIGHT * (rules.unknown(name) - rules.constant(given[name])))
    system = np.array(rules.rows).reshape(-1, len(rules.index) + 1)
    logarithms = np.linalg.lstsq(system[:, :-1], -system[:, -1], rcond=None)[0]
    return Magnitudes(rules.centres, np.exp(logarithms.clip(-300, 300)), rules.is_location, rules.is_exponent)


class _Rules:
    """The rules that a walk through formulas collects.

    A size is a vector v, which stands for log(size) = v · (log u_1, ..., log u_n, 1) in the unknowns u. Each of the
    `rows` is a size that should be 1.
    """

    def __init__(self, equation: Equation, given: Mapping[str, float], unscaled: tuple[str, ...]) -> None:
        scaling = equation.scaling
        ranges = zip(equation.columns, scaling.centre, scaling.scale, strict=True)
        self.variables = {name: (centre, width) for name, centre, width in ranges if name not in unscaled}
        self.variables["t"] = (scaling.origin + scaling.duration / 2, scaling.duration / 2)
        self.given, self.unscaled, self.states = given, unscaled, equation.population.state_names
        self.index = {name: position for position, name in enumerate((*equation.unknowns, *unscaled))}
        self.centres = np.zeros(len(self.index))
        self.is_location, self.is_exponent = np.zeros((2, len(self.index)), bool)
        self.rows: list[np.ndarray] = []

    def constant(self, value: float) -> np.ndarray:
        return np.append(np.zeros(len(self.index)), np.log(abs(value) or 1.0))

    def unknown(self, name: str) -> np.ndarray:
        return np.eye(1, len(self.index) + 1, self.index[name])[0]

    def size(self, tree: Tree) -> np.ndarray:
        """Return the size of a formula, and collect the rules that it implies."""
        match tree:
            case Number(value):
                return self.constant(value)
            case Name(name) if name in self.index:
                return self.unknown(name)
            case Name(name) if name not in self.states:
                return self.constant(np.hypot(*self.variables.get(name, (np.pi, 0))))
            case Operation("^", (base, exponent)):
                return self._power(base, exponent)
            case Operation("+" | "-" | "min" | "max" as operator, (left, right)):
                width = self._shifted_width(operator, left, right) if operator in ("+", "-") else None
                if width is not None:
                    return self.constant(width)
                first, second = self.size(left), self.size(right)
                self.rows.append(first - second)
                return (first + second) / 2
            case Operation("*", (left, right)):
                return self.size(left) + self.size(right)
            case Operation("/", (left, right)):
                return self.size(left) - self.size(right)
            case Operation("negative" | "abs", (operand,)):
                return self.size(operand)
            case Operation("sqrt", (operand,)):
                return self.size(operand) / 2
            case Operation(function, (operand,)):
                argument = self.size(operand)
                if function not in ("sign", "step"):  # which take an argument of any size
                    self.rows.append(argument)
        return self.constant(1)

    def _power(self, base: Tree, exponent: Tree) -> np.ndarray:
        """An unknown in an exponent is near 1. A power that is not known counts as a square."""
        for name in names(exponent):
            if name in self.index:
                self.is_exponent[self.index[name]] = True
                self.rows.append(self.unknown(name))
        match exponent:
            case Number(value):
                return self.size(base) * value
            case Name(name) if name in self.given:
                return self.size(base) * self.given[name]
        return self.size(base) * _SUPPOSED_EXPONENT

    def _shifted_width(self, operator: str, left: Tree, right: Tree) -> float | None:
        """Return the width of the variable in a shift such as x - 3 or t + t0, or None if this sum is no shift.

        A shift is as large as the variable's width, however far from 0 its centre is. An unknown in one is a location.
        """
        variables = [side for side in (left, right) if isinstance(side, Name) and side.name in self.variables]
        if len(variables) != 1:
            return None
        centre, width = self.variables[variables[0].name]
        match right if left is variables[0] else left:
            case Name(name) if name in (*self.unscaled, *self.states):
                return None
            case Name(name) if name in self.index:
                self.centres[self.index[name]] = centre if operator == "-" else -centre
                self.is_location[self.index[name]] = True
                self.rows.append(self.unknown(name) - self.constant(width))
                return width
            case Name() | Number() if operator == "-":
                return width
        return None
