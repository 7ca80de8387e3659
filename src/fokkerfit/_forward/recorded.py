"""A distribution as the instrument would record it."""

from functools import cached_property

import numpy as np

from .._model.equation import Equation
from .._model.measurement.apply import reads_unseen, recorded_bounds, stages_after
from .._model.measurement.limits import Limits
from .._model.scaling import Scaling
from .grid_density import GridDensity
from .instrument import meshes_after, stages_on
from .law import Density
from .layers import seen_masses
from .particle_law import smooth_density
from .simulate import recorded_sample

_LAYOUT_ROWS = 20_000
_SMOOTHED_ROWS = 50_000


class RecordedDensity:
    """The record at one scaled time. Rounded values have their histogram's density, and a pile at a limit has none."""

    def __init__(self, equation: Equation, coefficients: np.ndarray, true: Density, s: float) -> None:
        self._equation, self._coefficients, self._true, self._s = equation, coefficients, true, s

    def rows(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw rows in the user's units, in which rounded values are exact."""
        equation = self._equation
        return recorded_sample(equation, self._coefficients, lambda n: self._true.sample(n, rng), self._s, count, rng)

    def pdf(self, points: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        scaling, limits, blurred = self._equation.seen_scaling, self._equation.measurement.limits, self._blurred
        if limits is None:
            return (
                blurred.pdf(points, axes) if isinstance(blurred, GridDensity) else self._smoothed(blurred, points, axes)
            )
        x = np.tile(np.clip(scaling.centre, *limits.window).clip(*limits.saturation), (len(points), 1))
        x[:, axes] = scaling.centre[list(axes)] + scaling.scale[list(axes)] * points
        values, inside, widths = limits.values(x), np.ones(len(x), bool), np.ones(len(x))
        for axis in axes:
            ends, (low, high) = limits.cells(axis, values[:, axis]), limits.saturation[:, axis]
            if lattice := limits.lattices[axis]:
                index = lattice.index(x[:, axis]).round()
                inside &= (index == lattice.index(values[:, axis]).round()) & (ends[0] < ends[1])
                widths *= (lattice.at(index + 0.5) - lattice.at(index - 0.5)) / scaling.scale[axis]
            else:
                inside &= (low < x[:, axis]) & (x[:, axis] < high) & limits.keeps(x)[:, axis]
        if isinstance(blurred, GridDensity):
            return np.where(inside, chances(blurred, limits, scaling, values, axes) / widths, 0)
        keeps = limits.keeps(scaling.to_x(blurred))
        others = np.delete(keeps, axes, axis=1).all(axis=1)
        smoothed = self._smoothed(blurred[others], scaling.to_z(values)[:, axes], axes)
        return inside * smoothed * others.sum() / max(keeps.all(axis=1).sum(), 1)

    def _smoothed(self, rows: np.ndarray, points: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        equation = self._equation
        bounds = recorded_bounds(equation) if equation.measurement.steps else equation.bounds
        return smooth_density(rows[:, list(axes)], points, len(rows), bounds.on(list(axes)))

    @cached_property
    def _blurred(self) -> GridDensity | np.ndarray:
        """The distribution after the steps and before the limits: on a mesh, or as particles."""
        equation, true, rng = self._equation, self._true, np.random.default_rng(0)
        is_grid = isinstance(true, GridDensity)
        states = true.sample(_LAYOUT_ROWS if is_grid else _SMOOTHED_ROWS, rng)
        clouds = stages_after(equation, self._coefficients, states, self._s, rng)
        if not is_grid:
            return clouds[-1][np.isfinite(clouds[-1]).all(axis=1)]
        meshes = meshes_after(equation, true.mesh, [[cloud[np.isfinite(cloud).all(axis=1)]] for cloud in clouds[1:]])
        masses = true.layers if reads_unseen(equation) else seen_masses(equation, true.layers)
        for stage in stages_on(equation, meshes, true.kinds):
            masses = stage.maps(self._coefficients, np.array([self._s]))[0].apply(masses)
        return GridDensity(meshes[-1][: equation.seen], masses)


def _window(limits: Limits, scaling: Scaling) -> np.ndarray:
    """Return the corners (2, 1, d) of the box of scaled values that are recorded at all."""
    ends = [limits.thresholds(axis, np.array([-np.inf, np.inf])) for axis in range(len(limits.lattices))]
    return scaling.to_z(np.transpose(ends))[:, None]


def kept_share(density: GridDensity, limits: Limits, scaling: Scaling) -> float:
    """Return the share of the density that a window lets through."""
    return max(density.between(*_window(limits, scaling)).item(), 1e-12)


def chances(
    density: GridDensity, limits: Limits, scaling: Scaling, values: np.ndarray, axes: tuple[int, ...]
) -> np.ndarray:
    """Return the chance of each recorded value (n, d) along these axes, among the rows that a window keeps.

    Values are in the user's units. It is a scaled density along an axis on which a value is exact, and else a mass.
    """
    ends, factor = np.repeat(_window(limits, scaling), len(values), axis=1), 1 / kept_share(density, limits, scaling)
    for number in axes:
        axis = density.mesh[number]
        low, high = (limits.cells(number, values[:, number]) - scaling.centre[number]) / scaling.scale[number]
        half = np.where(low == high, np.interp(low, axis.subcentres, np.diff(axis.edges)) / 2, 0)
        ends[..., number] = low - half, high + half
        factor = factor / np.where(half > 0, 2 * half, 1)
    return density.between(*ends).clip(0) * factor
