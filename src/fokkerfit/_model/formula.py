"""The value of a formula in an equation."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from .._formula import Tree, names, parse

__all__ = ["FUNCTIONS", "Tree", "evaluate", "names", "parse"]

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": jnp.abs,
    "arctan": jnp.arctan,
    "asinh": jnp.arcsinh,
    "atan": jnp.arctan,
    "cos": jnp.cos,
    "cosh": jnp.cosh,
    "erf": jax.lax.erf,
    "exp": jnp.exp,
    "ln": jnp.log,
    "log": jnp.log,
    "log10": jnp.log10,
    "max": jnp.maximum,
    "min": jnp.minimum,
    "sigmoid": jax.nn.sigmoid,
    "sign": jnp.sign,
    "sin": jnp.sin,
    "sinh": jnp.sinh,
    # Past the edge of its domain the root is 0, since a solver's box is wider than the data.
    "sqrt": lambda value: _real_power(value, 0.5),
    "step": lambda value: jnp.where(value >= 0, 1.0, 0.0),
    "tan": jnp.tan,
    "tanh": jnp.tanh,
}


def evaluate(tree: Tree, values: Mapping[str, Any]) -> jax.Array:
    """The formula's value as a JAX scalar."""
    kind = tree[0]
    if kind in ("number", "name"):
        return jnp.asarray(tree[1] if kind == "number" else values[tree[1]])
    left = evaluate(tree[1], values)
    if kind == "^" and tree[2][0] == "number" and tree[2][1].is_integer() and abs(tree[2][1]) <= 64:
        return left ** int(tree[2][1])
    return _OPERATIONS[kind](left, *(evaluate(operand, values) for operand in tree[2:]))


def _real_power(base: jax.Array, exponent: Any) -> jax.Array:
    """0 where the base is not positive, with finite derivatives."""
    return jnp.where(base > 0, jnp.where(base > 0, base, 1.0) ** exponent, 0.0)


def _power(base: jax.Array, exponent: jax.Array) -> jax.Array:
    """A negative base has a power only for a whole exponent, such as an unknown fixed at 3."""
    sign = jnp.where(exponent % 2 == 0, 1.0, jnp.where(exponent % 2 == 1, -1.0, 0.0))
    return jnp.where(base < 0, sign, 1.0) * _real_power(jnp.abs(base), exponent)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "negative": jnp.negative,
    "+": jnp.add,
    "-": jnp.subtract,
    "*": jnp.multiply,
    "/": jnp.divide,
    "^": _power,
}
