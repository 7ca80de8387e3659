"""Array types. The model's mathematics takes NumPy arrays outside compiled code, and JAX's tracers inside it."""

from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

Array: TypeAlias = jax.Array | np.ndarray
Scalar: TypeAlias = Array | float

LEAST_VARIANCE = 1e-30  # at 0 the slope of a root is infinite


def deviation(variance: Array) -> jax.Array:
    """Return the root of a variance, with a finite derivative at 0."""
    return jnp.sqrt(jnp.maximum(variance, LEAST_VARIANCE))
