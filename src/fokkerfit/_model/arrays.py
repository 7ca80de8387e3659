"""Array types. The model's mathematics takes NumPy arrays outside compiled code, and JAX's tracers inside it."""

from typing import TypeAlias

import jax
import numpy as np

Array: TypeAlias = jax.Array | np.ndarray
Scalar: TypeAlias = Array | float
