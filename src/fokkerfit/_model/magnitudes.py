"""The likely size of each unknown of a formula, by dimensional analysis against the data's own scales."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .equation import Equation
from .formula import Tree, names


class Magnitudes(NamedTuple):
    centres: np.ndarray  # not 0 only for an unknown that is a place or a time, as x0 is in x - x0
    steps: np.ndarray
    is_location: np.ndarray
    is_exponent: np.ndarray


def sizes_at(equation: Equation, given: Mapping[str, float], pace: float) -> tuple[Magnitudes, np.ndarray]:
    """Of the unknowns and of the hidden coordinates, if all happens `pace` times in the span. `given` may hold both."""
    scaling, count = equation.scaling, len(equation.unknowns)
    scale = np.where(np.arange(equation.dimension) < equation.seen, scaling.scale, 1)
    faster = replace(equation, scaling=replace(scaling, scale=scale, duration=scaling.duration / pace))
    found = magnitudes(faster, given, equation.population.hidden_columns)
    return Magnitudes(*(part[:count] for part in found)), found.steps[count:]


def magnitudes(equation: Equation, given: Mapping[str, float], unscaled: tuple[str, ...] = ()) -> Magnitudes:
    """Terms that are added have like sizes, a function's argument is near 1, and the whole moves the data.

    Each rule is linear in the logarithms of the unknowns. A size is a vector: their multiples, then a constant.
    The `unscaled` coordinates count as further unknowns.
    """
    scaling, count = equation.scaling, len(equation.unknowns) + len(unscaled)
    ranges = zip(equation.columns, scaling.centre, scaling.scale, strict=True)
    variables = {name: (centre, width) for name, centre, width in ranges if name not in unscaled}
    variables["t"] = (scaling.origin + scaling.duration / 2, scaling.duration / 2)
    index = {name: position for position, name in enumerate((*equation.unknowns, *unscaled))}
    centres, is_location, is_exponent = np.zeros(count), np.zeros(count, bool), np.zeros(count, bool)
    rules: list[np.ndarray] = []

    def constant(value: float) -> np.ndarray:
        return np.append(np.zeros(count), np.log(abs(value) or 1.0))

    def unknown(name: str) -> np.ndarray:
        return np.eye(1, count + 1, index[name])[0]

    def is_variable(tree: Tree) -> bool:
        return tree[0] == "name" and tree[1] in variables

    def size(tree: Tree) -> np.ndarray:
        kind = tree[0]
        if kind == "number":
            return constant(tree[1])
        if kind == "name" and tree[1] in equation.population.state_names:
            return constant(1)
        if kind == "name":
            return unknown(tree[1]) if tree[1] in index else constant(np.hypot(*variables.get(tree[1], (np.pi, 0))))
        if kind in ("+", "-"):
            for variable, other in (tree[1:], tree[:0:-1]):
                if is_variable(variable) and other[0] in ("name", "number") and not is_variable(other):
                    if other[1] in (*unscaled, *equation.population.state_names):
                        break
                    centre, width = variables[variable[1]]
                    if kind == "+" and other[1] not in index:
                        break
                    if other[1] in index:
                        centres[index[other[1]]] = centre if kind == "-" else -centre
                        is_location[index[other[1]]] = True
                        rules.append(unknown(other[1]) - constant(width))
                    return constant(width)
        if kind == "^":
            exponent = tree[2]
            for name in set(names(exponent)) & set(index):
                is_exponent[index[name]] = True
                rules.append(unknown(name))
            return size(tree[1]) * (exponent[1] if exponent[0] == "number" else given.get(exponent[1], 2.0))
        sizes = [size(operand) for operand in tree[1:]]
        if kind in ("+", "-", "min", "max"):
            rules.append(sizes[0] - sizes[1])
            return (sizes[0] + sizes[1]) / 2
        if kind in ("*", "/"):
            return sizes[0] + sizes[1] if kind == "*" else sizes[0] - sizes[1]
        if kind in ("negative", "abs", "sqrt"):
            return sizes[0] / (2 if kind == "sqrt" else 1)
        if kind not in ("sign", "step"):
            rules.append(sizes[0])
        return constant(1)

    for block, _ in equation.blocks.values():
        for axis, (tree, target) in enumerate(zip(block.formulas, block.formula_sizes(scaling), strict=True)):
            whole = size(tree)
            if block in (equation.drift, equation.brownian) and equation.columns[axis] in unscaled:
                whole = whole - unknown(equation.columns[axis])
            rules += [whole - constant(target)] * bool(np.isfinite(target))
    rules += [
        3 * (unknown(name) - constant(given[name]))
        for name in index
        if given.get(name) and not is_location[index[name]]
    ]
    system = np.array(rules).reshape(-1, count + 1)
    logarithms = np.linalg.lstsq(system[:, :-1], -system[:, -1], rcond=None)[0]
    return Magnitudes(centres, np.exp(logarithms.clip(-300, 300)), is_location, is_exponent)
