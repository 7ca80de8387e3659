"""The value of a formula in an equation, by JAX.

A solver's box is wider than the data, so a root or a power must give a finite value and slope outside its domain.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from .._formula import Tree, names, operations_of, parse

__all__ = ["Tree", "evaluate", "names", "parse"]

_LARGEST_WHOLE_POWER = 64  # that is done by multiplying, which is about 20 times as fast as a real power


def evaluate(tree: Tree, values: Mapping[str, Any]) -> jax.Array:
    """Return the formula's value, given a number or an array for each of its names."""
    arrays = {name: jnp.asarray(values[name]) for name in names(tree)}
    return jnp.asarray(tree.evaluate(arrays, OPERATIONS))


def _real_power(base: jax.Array, exponent: Any) -> jax.Array:
    """Return base^exponent where the base is positive, and else 0. The inner `where` keeps the derivatives finite."""
    return jnp.where(base > 0, jnp.where(base > 0, base, 1.0) ** exponent, 0.0)


def _power(base: jax.Array, exponent: jax.Array | float) -> jax.Array:
    """Return base^exponent. A negative base has a power only for a whole exponent, such as an unknown fixed at 3."""
    if isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= _LARGEST_WHOLE_POWER:
        return jnp.asarray(base) ** int(exponent)
    sign = jnp.where(exponent % 2 == 0, 1.0, jnp.where(exponent % 2 == 1, -1.0, 0.0))
    return jnp.where(base < 0, sign, 1.0) * _real_power(jnp.abs(base), exponent)


OPERATIONS = {
    **operations_of(jnp),
    "^": _power,
    "sqrt": lambda value: _real_power(value, 0.5),
    "step": lambda value: jnp.where(value >= 0, 1.0, 0.0),
    "erf": jax.lax.erf,
    "sigmoid": jax.nn.sigmoid,
}
