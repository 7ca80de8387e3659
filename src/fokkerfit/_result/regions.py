"""A region of the state space, stated as in `x > 0 and -1 < y < 1`."""

import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arguments import suggestion
from .._errors import InputError
from .._model import formula

Region = str | Callable[[np.ndarray], Any]
Inside = Callable[[np.ndarray], np.ndarray]

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def membership(region: Region, columns: tuple[str, ...]) -> Inside:
    """A test of rows (n, d) in the user's units. `and` binds more tightly than `or`."""
    if callable(region):
        return lambda x: _checked(region(x), len(x))
    if not isinstance(region, str):
        raise InputError(f"A region is text such as '{columns[0]} > 0', or a function of rows, not {region!r}.")
    # Stand-ins let a region name a column that a formula could not spell.
    text, names = region.replace("≤", "<=").replace("≥", ">="), list(columns)
    for axis in sorted(range(len(columns)), key=lambda axis: -len(columns[axis])):
        if not columns[axis].isidentifier() and re.search(r"[^\W\d]", columns[axis]):
            names[axis] = f"_column{axis}"
            text = text.replace(columns[axis], names[axis])
    alternatives = [
        [test for chain in re.split(r"\band\b|&+", part) for test in _comparisons(chain, region, names, columns)]
        for part in re.split(r"\bor\b|\|+", text)
    ]

    def inside(x: np.ndarray) -> np.ndarray:
        values = {"pi": np.pi, **dict(zip(names, x.T, strict=True))}

        def side(tree: formula.Tree) -> np.ndarray:
            return np.broadcast_to(formula.evaluate(tree, values), len(x))

        met = [np.all([order(side(a), side(b)) for a, order, b in tests], axis=0) for tests in alternatives]
        return np.any(met, axis=0)

    return inside


def _comparisons(chain: str, region: str, names: list[str], columns: tuple[str, ...]) -> list[tuple]:
    pieces = re.split("([<>]=?)", chain)
    if len(pieces) < 3:
        raise InputError(
            f"Cannot read the region {region!r}. Join comparisons with `and` or `or`, as in '0 < {columns[0]} < 2'."
        )
    sides = [formula.parse(piece) for piece in pieces[::2]]
    for name in (name for side in sides for name in formula.names(side)):
        if name not in (*names, "pi"):
            raise InputError(
                f"The region uses {name!r}, which is not a state column ({', '.join(columns)})."
                f"{suggestion(name, list(columns))}"
            )
    return [(a, _ORDERS[sign], b) for a, sign, b in zip(sides, pieces[1::2], sides[1:], strict=False)]


def _checked(answer: Any, count: int) -> np.ndarray:
    answer = np.asarray(answer)
    if answer.dtype != bool or answer.size != count:
        raise InputError("A region's function must return True or False for each row of an (n, d) array.")
    return answer.reshape(count)
