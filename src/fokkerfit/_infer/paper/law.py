"""The trained network as a distribution. It is zero outside the box, and rescaled to a mass of 1 at each time."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np
from scipy.special import ndtr, ndtri

from ..._forward.grid_density import GridDensity
from ..._forward.law import Density
from ..._forward.learned import ImportanceDensity, LearnedLaw
from ..._forward.mesh import SUBCELLS, Axis
from ..._model.equation import Equation
from ..._model.records import record, saved
from ..._model.scaling import Scaling
from ..._runtime import map_rows
from .network import Layers, density

_density = jax.jit(lambda layers, rows: density(layers, rows.T))


@saved("law/paper", "layers low high")
@record
class PaperLaw(LearnedLaw):
    layers: Layers
    low: np.ndarray  # the box, in the user's units
    high: np.ndarray

    def height(self, scaling: Scaling, z: np.ndarray, s: np.ndarray | float) -> np.ndarray:
        """Return the network's output at scaled places and times."""
        x = scaling.to_x(z)
        rows = np.column_stack([x.clip(self.low, self.high), np.broadcast_to(scaling.to_t(s), len(x))])
        values = map_rows(lambda part: _density(self.layers, part), 4096, rows.astype(np.float32))
        return (values.astype(float) + 1e-300) * ((x >= self.low) & (x <= self.high)).all(axis=1)

    def within(self, equation: Equation, time: float) -> Density:
        low, high = equation.scaling.to_z(self.low), equation.scaling.to_z(self.high)
        height = partial(self.height, equation.scaling, s=time)
        if equation.dimension > 2:
            return density_on_box(height, low, high)
        cells = 400 if equation.dimension == 1 else 100
        return GridDensity.of(tuple(map(Axis, np.linspace(low, high, cells * SUBCELLS + 1).T)), height)


def density_on_box(height: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> ImportanceDensity:
    """Normalise a function on a box. The proposal is a normal distribution cut off at the box, and twice refitted."""

    def propose(
        centre: np.ndarray, width: np.ndarray, levels: np.ndarray, axes: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        first, last = ndtr((np.array([low, high]) - centre) / width)[:, axes]
        normal = ndtri((first + (last - first) * levels).clip(1e-15, 1 - 1e-15))
        proposed = np.exp(-(normal**2) / 2) / (np.sqrt(2 * np.pi) * width[axes] * (last - first))
        return centre[axes] + width[axes] * normal, proposed.prod(axis=1)

    centre, width = (low + high) / 2, (high - low) / 4
    for _ in range(2):
        points, weights = ImportanceDensity(len(low), height, partial(propose, centre, width)).cloud()
        centre = weights @ points
        width = np.maximum(1.4 * np.sqrt(weights @ (points - centre) ** 2), width / 4)
    return ImportanceDensity(len(low), height, partial(propose, centre, width))
