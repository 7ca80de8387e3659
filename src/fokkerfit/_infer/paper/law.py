"""The trained network as a law. It is zero outside the box, and rescaled to a mass of 1 at each time."""

from collections.abc import Callable, Sequence
from functools import cached_property

import jax
import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from ..._forward.grid_density import GridDensity
from ..._forward.grid_law import propagate
from ..._forward.law import Density, Law
from ..._forward.mesh import SUBCELLS, Axis, tensor_points
from ..._forward.particle_law import ParticleDensity
from ..._model.equation import Equation
from ..._model.initial import SampledLaw
from ..._model.records import record, saved
from ..._model.scaling import Scaling
from ..._runtime import map_rows
from .network import Layers, density

_POOL = 2**16
_density = jax.jit(lambda layers, rows: density(layers, rows.T))


@saved("law/paper", "layers low high")
@record
class PaperLaw(Law):
    layers: Layers
    low: np.ndarray  # the box, in the user's units
    high: np.ndarray

    def height(self, scaling: Scaling, z: np.ndarray, s: np.ndarray | float) -> np.ndarray:
        """The network's output at scaled places and times."""
        x = scaling.to_x(z)
        rows = np.column_stack([x.clip(self.low, self.high), np.broadcast_to(scaling.to_t(s), len(x))])
        values = map_rows(lambda part: _density(self.layers, part), 4096, rows.astype(np.float32))
        return (values.astype(float) + 1e-300) * ((x >= self.low) & (x <= self.high)).all(axis=1)

    def at(self, equation: Equation, coefficients: np.ndarray, times: np.ndarray | float) -> list[Density]:
        times = np.asarray(times, float)
        later = times[times > 1 + 1e-9]
        densities = [self._within(equation.scaling, time) for time in times[times <= 1 + 1e-9]]
        if not later.size:
            return densities
        last = self._within(equation.scaling, 1.0)
        if equation.dimension <= 2:
            return [*densities, *propagate(equation, coefficients, last.cloud(), 1.0, later)]
        rows = SampledLaw(last.sample(20_000, np.random.default_rng(0)))
        return [*densities, *(ParticleDensity(equation, coefficients, rows, 1.0, time, 0) for time in later)]

    def _within(self, scaling: Scaling, time: float) -> Density:
        low, high = scaling.to_z(self.low), scaling.to_z(self.high)
        if len(low) > 2:
            return WeighedDensity(lambda z: self.height(scaling, z, time), low, high)
        cells = 400 if len(low) == 1 else 100
        mesh = tuple(Axis(edges) for edges in np.linspace(low, high, cells * SUBCELLS + 1).T)
        heights = self.height(scaling, tensor_points([axis.nodes for axis in mesh]), time)
        return GridDensity(mesh, heights.reshape((cells,) * len(mesh)) / heights.sum())


class WeighedDensity:
    """A function on a box, integrated by importance sampling from normal laws that are cut off at the box."""

    def __init__(self, height: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> None:
        self._height, self._low, self._high = height, low, high
        self._axes = list(range(len(low)))
        self._centre, self._width = (low + high) / 2, (high - low) / 4
        for _ in range(2):
            points, weights = self._weighed(_POOL // 4, np.random.default_rng(0))
            self._centre = np.average(points, axis=0, weights=weights)
            deviation = np.sqrt(np.average((points - self._centre) ** 2, axis=0, weights=weights))
            self._width = np.maximum(1.4 * deviation, self._width / 4)

    def _draw(self, count: int, axes: Sequence[int], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points on these axes, and the proposal's density there."""
        centre, width = self._centre[axes], self._width[axes]
        first, last = (ndtr((end[axes] - centre) / width) for end in (self._low, self._high))
        levels = qmc.Sobol(len(axes), seed=rng).random(count)  # pyright: ignore[reportCallIssue]
        normal = ndtri((first + (last - first) * levels).clip(1e-15, 1 - 1e-15))
        proposed = np.exp(-(normal**2) / 2) / (np.sqrt(2 * np.pi) * width * (last - first))
        return centre + width * normal, proposed.prod(axis=1)

    def _weighed(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        points, proposed = self._draw(count, self._axes, rng)
        return points, self._height(points) / proposed

    @cached_property
    def _pool(self) -> tuple[np.ndarray, np.ndarray]:
        return self._weighed(_POOL, np.random.default_rng(1))

    def cloud(self) -> tuple[np.ndarray, np.ndarray]:
        points, weights = self._pool
        return points, weights / weights.sum()

    def pdf(self, points: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        mass, rest = self._pool[1].mean(), [axis for axis in self._axes if axis not in axes]
        if not rest:
            return self._height(points) / mass
        others, proposed = self._draw(4096, rest, np.random.default_rng(2))
        whole, values = np.empty((len(others), len(self._axes))), []
        whole[:, rest] = others
        for point in points:
            whole[:, list(axes)] = point
            values.append(np.mean(self._height(whole) / proposed))
        return np.array(values) / mass

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Each fresh pool gives few enough points that repeats are rare."""
        parts = []
        for size in np.diff([*range(0, count, _POOL // 32), count]):
            points, weights = self._weighed(_POOL, rng)
            parts.append(points[rng.choice(_POOL, size, p=weights / weights.sum())])
        return np.concatenate(parts)
