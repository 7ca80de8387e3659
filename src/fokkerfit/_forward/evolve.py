"""Densities from a fully stated model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.model import Model
from .._runtime import in_double_precision
from .grid_density import GridDensity
from .grid_law import propagate
from .simulate import set_up


@dataclass(frozen=True)
class Evolution:
    """The solution of the forward equation. `values[k]` is the density at `times[k]` on the nodes of `grid`."""

    times: np.ndarray
    columns: tuple[str, ...]
    _densities: Mapping[float, GridDensity]
    _seen: int

    @property
    def grid(self) -> tuple[np.ndarray, ...]:
        """The nodes on each axis. They are not evenly spaced."""
        return tuple(axis.nodes for axis in self._densities[self.times[0]].mesh)

    @property
    def values(self) -> np.ndarray:
        points = np.stack(np.meshgrid(*self.grid, indexing="ij"), axis=-1)
        return np.array([self.density(points.reshape(-1, len(self.grid)), time) for time in self.times]).reshape(
            -1, *points.shape[:-1]
        )

    @property
    def sizes(self) -> np.ndarray:
        """Of the population at each time, relative to the start."""
        return np.array([self._densities[time].masses.sum() for time in self.times])

    def density(self, points: Any, time: float) -> np.ndarray:
        """The density at points (n, d), or (n,) in one dimension, at one of the times.

        Points without a hidden coordinate ask for the measured one's density.
        """
        nearest = self.times[np.argmin(np.abs(self.times - time))]
        if abs(nearest - time) > 1e-9 * (np.ptp(self.times) or abs(nearest)):
            raise InputError(f"The equation was not solved for time {time:g}. Add it to the times.")
        rows, dimension = np.asarray(points, float), len(self.columns)
        if rows.shape[1:] != (dimension,):
            dimension = self._seen
        if rows.ndim > 2 or (rows.shape[-1:] != (dimension,) and (dimension, rows.ndim) not in ((1, 0), (1, 1))):
            raise InputError(f"The points have shape {rows.shape}. Give an array (n, {dimension}).")
        return self._densities[nearest].pdf(rows.reshape(-1, dimension), tuple(range(dimension)))


@in_double_precision
def evolve(model: Model, initial: Any, times: Sequence[float] | np.ndarray) -> Evolution:
    """Solve the Fokker–Planck equation of a fully stated model, in one or two dimensions.

    Args:
        model: With every parameter in `fix`, as `fit.model` has them.
        initial: The distribution at the start, as for `simulate`.
        times: When the density is wanted.

    Returns:
        An object with `density(points, time)`; and at each of its `times`, the `values` on the nodes of its `grid`, and
        the relative `sizes` of the population.

    Raises:
        InputError: An argument cannot be used, or the population reaches infinity.

    Example:
        >>> import fokkerfit as ff
        >>> solution = ff.evolve(ff.Model(drift="0", fix={"sigma:x": 1}), "point(0)", times=[1])
        >>> solution.density([0], time=1).round(2)
        array([0.4])
    """
    equation, coefficients, law, begin, moments = set_up(model, initial, times)
    if equation.dimension > 2:
        raise InputError(f"A grid holds one or two dimensions, not {equation.dimension}. Use simulate instead.")
    ordered = np.sort(moments)
    densities = propagate(equation, coefficients, law.quadrature(), begin, ordered)
    return Evolution(moments, equation.columns, dict(zip(ordered, densities, strict=True)), equation.seen)
