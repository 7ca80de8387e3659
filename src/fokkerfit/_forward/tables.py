"""A fitted network on a line or a plane as a table, which very many particles read far sooner than the network.

The nodes are evenly spaced in u = z / √(r² + z²), so they are dense among the data and still reach far out.
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates

from .._model.arrays import Array
from .._model.drifts.family import Drift
from .._model.equation import Equation
from .._model.population.growth import Growth
from .._model.records import record, static
from .._model.scaling import Place
from .mesh import tensor_points

_RADIUS = 4.0  # r, in widths of the data
_NODES = {1: 8192, 2: 512}  # on each axis; in the middle of a plane they are a sixtieth of a width apart
_WORTH_A_TABLE = 10_000  # particles


@record
class _Table(Drift, Growth):
    """It takes a drift's place or a growth's, and so many coefficients, which it does not read."""

    values: Array  # (outputs, nodes of each axis)
    coefficients: int = static()

    @property
    def size(self) -> int:
        return self.coefficients

    def velocity(self, coefficients: Array, place: Place) -> Array:
        u = place.z / jnp.sqrt(_RADIUS**2 + place.z**2)
        position = list((u + 1) / 2 * self.values.shape[-1] - 0.5)
        return jnp.stack([map_coordinates(output, position, order=1, mode="nearest") for output in self.values])

    def rate(self, coefficients: Array, place: Place) -> Array:
        return self.velocity(coefficients, place)[0]


def tabulated(equation: Equation, coefficients: np.ndarray, particles: int) -> Equation:
    """Return an equation that moves so many particles alike, under these coefficients only, and perhaps sooner.

    Jumps would carry particles past the table's last nodes.
    """
    drift, growth = equation.drift, equation.population.growth
    is_worth_it = particles >= _WORTH_A_TABLE and (equation.has_network or growth and growth.prior)
    if not is_worth_it or equation.dimension not in _NODES or equation.has_jumps:
        return equation
    count = _NODES[equation.dimension]
    u = (np.arange(count) + 0.5) / count * 2 - 1
    nodes = tensor_points([_RADIUS * u / np.sqrt(1 - u**2)] * equation.dimension)

    def table(values: np.ndarray, size: int) -> _Table:
        return _Table(jnp.asarray(values.T.reshape(-1, *[count] * equation.dimension)), size)

    if growth and growth.prior:
        growth = table(equation.growths(coefficients, nodes, 0.0), growth.size)
    if equation.has_network:
        drift = table(equation.velocities(coefficients, nodes, 0.0), drift.size)
    return replace(equation, drift=drift, population=replace(equation.population, growth=growth))
