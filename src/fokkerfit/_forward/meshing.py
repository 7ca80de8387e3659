"""Laying out a mesh for given clouds: fine where they are, graded towards edges and walls, and coarse in the tails."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._model.clouds import peak_width, spread
from .._model.population.walls import Bounds
from .edges import Unfolding, no_edges
from .mesh import SUBCELLS, Axis, Mesh


class _Resolution(NamedTuple):
    per_peak: float  # cells in the width of the sharpest peak
    growth: float  # of the cells' size, for each unit of distance into a tail
    most: int  # cells on an axis
    furthest: float  # the end of an axis, in widths of the widest cloud
    nearest: float  # its distance from an edge, likewise: what rounding allows, in float32 for the slopes of 2D
    edge_step: float  # the logarithm of the distance from an edge changes by this much in a cell, next to the bulk


_RESOLUTIONS = {1: _Resolution(5.0, 0.22, 220, 1e5, 1e-10, 0.3), 2: _Resolution(3.2, 0.4, 76, 2e3, 1e-6, 0.5)}
_SHAPE = (1e-4, 2e-3, 0.5, 1 - 2e-3, 1 - 1e-4)  # the quantiles of a cloud: its extremes, its bulk and its middle
_BULK = (4.0, 2.5)  # the most widths that are resolved finely, with light tails and with heavy ones
_MARGIN = 2.5  # widths beyond the extremes, where a light tail has died out
_HEAVY_MARGIN = 25  # likewise, at least, where jumps must land and return
_TAIL_CELLS = 14  # more of them, for that
_THINNEST = 0.2  # a slice through a tilted cloud is resolved down to this share of its marginal width
_FASTEST_GROWTH = 0.6  # of the cells; beyond it the stencils lose their order
_FEWEST_CELLS = 24
_DEEP_STEP = 1.0  # the same, far below the bulk, where only a density that is all but flat in the logarithm has mass
_BEHIND_A_WALL = 0.3  # cells of the bulk: the cells shrink towards a wall as if an edge lay this far behind it
_FEWEST_AROUND = 40  # cells in a period


def mesh_for(
    clouds: Sequence[np.ndarray], heavy_tails: bool, edges: np.ndarray | None = None, bounds: Bounds | None = None
) -> Mesh:
    """Lay out a mesh that resolves each of these clouds, which follow one another in time.

    It ends at any `edges` (2, d) and walls that they come near.
    """
    dimension = clouds[0].shape[1]
    resolution, edges = _RESOLUTIONS[dimension], no_edges(dimension) if edges is None else edges
    if heavy_tails:
        resolution = resolution._replace(most=resolution.most + _TAIL_CELLS)
    bounds = bounds or Bounds.none(dimension)
    clouds = without_piles(clouds, bounds)
    spreads = np.array([spread(cloud) for cloud in clouds])
    widest = spreads.max(axis=0)
    widest = np.where(widest > 0, widest, widest.max() or 1.0)
    # A peak against an edge is left to the cells that shrink there.
    peaks = np.array([peak_width(Unfolding.of(cloud, edges).inside(cloud)) * _thinness(cloud) for cloud in clouds])
    # A point has no width to resolve: it takes a fraction of the next cloud's.
    resolved = np.where(peaks > 1e-6 * widest, peaks, widest).min(axis=0)
    peaks = np.where(peaks > 1e-6 * widest, peaks, resolved / 2)
    quantiles = np.array([np.quantile(cloud, _SHAPE, axis=0) for cloud in clouds])
    axes = []
    for i in range(dimension):
        walls, spacings = bounds.places[:, i], peaks[:, i] / resolution.per_peak
        if "periodic" in bounds.ends[i]:
            cells = int(np.clip(np.ptp(walls) / spacings.min(), _FEWEST_AROUND, _RESOLUTIONS[dimension].most))
            axes.append(Axis(np.linspace(walls[0], walls[1], cells * SUBCELLS + 1), bounds.ends[i]))
            continue
        # The bulk of each cloud is resolved finely, and the axis ends where the furthest tail has died out.
        least, low, middle, high, greatest = quantiles[:, :, i].T
        reach = np.maximum(spreads[:, i], peaks[:, i]) * _BULK[heavy_tails]
        bulks = np.array([np.maximum(low, middle - reach), np.minimum(high, middle + reach), spacings])
        ends = np.array([least.min() - _MARGIN * widest[i], greatest.max() + _MARGIN * widest[i]])
        if heavy_tails:
            ends += [-1, 1] * np.maximum(np.abs(ends - middle.mean()), _HEAVY_MARGIN * widest[i])
        limit = widest[i] * resolution.furthest
        ends = ends.clip(middle.min() - limit, middle.max() + limit)
        # An edge or a wall that comes first ends it sooner, and the cells shrink towards that.
        inner = edges[:, i] + np.array([1, -1]) * resolution.nearest * widest[i]
        reached = np.where(ends == ends.clip(*inner), [-np.inf, np.inf], edges[:, i])
        at_wall = (ends != ends.clip(*walls)) & ~np.isfinite(reached)
        reached = np.where(at_wall, walls + np.array([-1, 1]) * _BEHIND_A_WALL * spacings.min(), reached)
        axis = _axis(bulks, ends.clip(*inner).clip(*walls), reached[np.isfinite(reached)], resolution)
        below, above = np.where(at_wall, bounds.ends[i], "").tolist()
        axes.append(axis.ending_in((below, above)))
    return tuple(axes)


def without_piles(clouds: Sequence[np.ndarray], bounds: Bounds) -> Sequence[np.ndarray]:
    """Return the clouds with free values in place of those stuck at a wall, which would pass for a sharp peak."""
    if not bounds.of_kind("absorb").any():
        return clouds
    pooled = np.concatenate(clouds)
    return [bounds.loosened(cloud, pooled) for cloud in clouds]


def _thinness(cloud: np.ndarray) -> float:
    """Return how much narrower a slice through a tilted cloud is than its marginal: √(1 - ρ²)."""
    if cloud.shape[1] == 1 or not (spread(cloud) > 0).all():
        return 1.0
    standard = ((cloud - np.median(cloud, axis=0)) / spread(cloud)).clip(-3, 3)
    return float(np.sqrt(max(1 - np.corrcoef(standard.T)[0, 1] ** 2, _THINNEST**2)))


def _axis(bulks: np.ndarray, ends: np.ndarray, edges: np.ndarray, resolution: _Resolution) -> Axis:
    """Lay out one axis, by integrating the number of cells that each unit of length needs.

    `bulks` has the rows low, high and spacing, and a column for each cloud. `edges` lie just beyond the `ends`.
    """
    growth, most = resolution.growth, resolution.most
    # The clouds in between are filled in, since the population passes through them too.
    stages = np.linspace(0, bulks.shape[1] - 1, min(4 * bulks.shape[1] - 3, 200))
    low, high, spacing = (np.interp(stages, np.arange(bulks.shape[1]), row)[:, None] for row in bulks)
    centre, unit = (low.min() + high.max()) / 2, (high.max() - low.min()) / 2 + spacing.min()
    first, last = np.arcsinh((ends - centre) / unit)
    x = centre + unit * np.sinh(np.linspace(first, last, 1500))
    x, graded = _graded(x, edges, resolution.edge_step, float(spacing.min())) if len(edges) else (x, 0 * x)
    most += np.trapezoid(graded, x)
    # The spacing that each cloud asks for grows with the distance from its bulk. All is coarsened until it fits.
    for _ in range(12):
        outside = np.logaddexp(0, np.maximum(low - x, x - high) / (2 * spacing)) * 2 * spacing
        density = np.hypot(1 / np.hypot(spacing, growth * outside).min(axis=0), graded)
        number = np.append(0, np.cumsum(np.diff(x) * (density[1:] + density[:-1]) / 2))
        if number[-1] <= most:
            break
        spacing, growth = spacing * (number[-1] / most) ** 1.2 * 1.01, min(growth * 1.05, _FASTEST_GROWTH)
    cells = int(np.clip(np.ceil(number[-1]), _FEWEST_CELLS, 1.2 * most))
    # High-order stencils need a smooth map, so the logarithm of the spacing is blurred over two cells.
    steps = np.log(np.diff(np.interp(np.linspace(0, number[-1], cells * SUBCELLS + 1), number, x)))
    kernel = np.exp(-(np.linspace(-4, 4, 16 * SUBCELLS + 1) ** 2) / 2)
    steps = np.exp(
        np.convolve(np.pad(steps, 8 * SUBCELLS, "reflect", reflect_type="odd"), kernel / kernel.sum(), "valid")
    )
    faces = np.append(0, np.cumsum(steps))
    if len(edges):
        return Axis(ends[0] + faces * (ends[1] - ends[0]) / faces[-1])
    anchor = np.interp(centre, x, number) / number[-1] * cells * SUBCELLS
    return Axis(faces + centre - np.interp(anchor, np.arange(len(faces)), faces))


def _graded(x: np.ndarray, edges: np.ndarray, step: float, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Return these points with more near each edge, and the cells for each unit of length that the edges ask for."""
    for edge in edges:
        x = np.union1d(x, edge + np.geomspace(x[0] - edge, x[-1] - edge, 3000)[1:-1])
    distance = np.abs(x - edges[:, None])
    depth = np.log1p(spacing / distance)
    steps = step + (_DEEP_STEP - step) * np.tanh(depth / 8) ** 2
    return x, np.linalg.norm(1 / (steps * distance), axis=0)
