"""A region of the state space, stated as in `x > 0 and -1 < y < 1`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arguments import suggestion
from .._errors import InputError
from .._formula import OPERATIONS, Tree, names
from .._inequalities import Phrase, holds

Region = str | Callable[[np.ndarray], Any]
Inside = Callable[[np.ndarray], np.ndarray]

# By NumPy, since JAX would compile anew for each number of rows. As in an equation, a negative number's root is 0.
_OPERATIONS = {
    **OPERATIONS,
    "sqrt": lambda value: np.sqrt(np.maximum(value, 0)),
    "^": lambda base, exponent: np.where((base < 0) & (exponent % 1 != 0), 0, np.power(base, exponent)),
}


def membership(region: Region, columns: tuple[str, ...], states: tuple[str, ...] = ()) -> Inside:
    """Return a test of rows in the user's units, which end in the state's number if there are `states`.

    `and` binds more tightly than `or`.
    """
    if callable(region):
        return lambda x: _checked(region(x), len(x))
    if not isinstance(region, str):
        raise InputError(f"A region is text such as '{columns[0]} > 0', or a function of rows, not {region!r}.")
    coordinates, columns = columns, (*columns, *states)
    phrase = Phrase(region, columns)
    alternatives = phrase.alternatives(lambda side: _known(phrase.tree(side), columns))
    if alternatives is None:
        raise InputError(
            f"Cannot read the region {region!r}. Join comparisons with `and` or `or`, as in '0 < {columns[0]} < 2'."
        )

    def inside(x: np.ndarray) -> np.ndarray:
        values = {"pi": np.pi, **dict(zip(coordinates, x.T, strict=False))}
        values |= {state: 1.0 * (x[:, -1] == number) for number, state in enumerate(states)}
        return holds(alternatives, lambda side: np.broadcast_to(side.evaluate(values, _OPERATIONS), len(x)))

    return inside


def _known(side: Tree, columns: tuple[str, ...]) -> Tree:
    """Return one side of a comparison, and refuse any name in it that is not a column."""
    for name in names(side):
        if name not in (*columns, "pi"):
            raise InputError(
                f"The region uses {name!r}, which is not a state column ({', '.join(columns)})."
                f"{suggestion(name, list(columns))}"
            )
    return side


def _checked(answer: Any, count: int) -> np.ndarray:
    """Return what the user's function gave, if that is one boolean for each row."""
    answer = np.asarray(answer)
    if answer.dtype != bool or answer.size != count:
        raise InputError("A region's function must return True or False for each row of an (n, d) array.")
    return answer.reshape(count)
