"""The unknown density at the start of the span: a log-linear family with a smoothness prior."""

from collections.abc import Callable

import numpy as np

from ..._forward.edges import Unfolding
from ..._forward.mesh import Mesh, node_points, outer
from ..._model.clouds import peak_width, spread
from ..._model.population.walls import Bounds
from ..optimiser import Constraints

_EXTREME = 5e-5  # the share of the rows beyond the family's range on each side, where the density only decays
_MARGIN, _LEAST_RANGE = 0.7, 3  # of that range, in widths of the cloud
_USUAL_ROWS = 30_000  # for which that margin is enough
_DECAY = 4  # the power of that decay: fast, yet no stray row is impossible
# Cosines for each sharpest peak that fits in the range, and the fewest and the most of them.
_WAVES = {1: (4.5, 14, 64), 2: (3, 10, 22)}  # along one axis, by dimension
_JOINT_WAVES = (2.8, 9, 16)
_SMOOTH_WAVES = 3  # above this order the prior's precision grows as its fourth power, as for a smoothing spline
_WEAKEST_BLURRED = 0.1  # that prior's least strength behind a blur, where ever finer spikes would ease a misfit
_TAIL_PRECISION = 0.25  # of the prior on the power of the tails
_PLAIN_PRECISION = (1e-2, 1e-4)  # on the quadratic, before the first snapshot and at it: only enough to keep it finite
# Beyond a window or a saturation the density may bend in its own way, however smooth its visible part is. These are
# the precisions of the square and the cube of the distance, and the widths at which that levels off.
_HIDDEN_PRECISION, _HIDDEN_REACH = (4.0, 16.0), 3.0
_PILE_PRECISION = 0.1  # on the logarithm of the share at an absorbing wall, around that of the rows
_QUADRATIC_RANGE = 5  # widths, beyond which the quadratic levels off and leaves the tail to its own term


class FirstDensity:
    """log p = a quadratic + a term for power tails + cosines in a stretched coordinate, whose prior favours smoothness.

    It is defined apart from any mesh, so that a finer one can take the same weights.
    """

    def __init__(
        self,
        cloud: np.ndarray,
        observed: bool,
        edges: np.ndarray,
        seen: np.ndarray,
        carried: Callable[[np.ndarray, np.ndarray], np.ndarray] | None,
        is_blurred: bool,
        bounds: Bounds,
        rows: int,
    ) -> None:
        """`cloud` looks like the law. It is `observed` if it is a snapshot of that very law, within the `seen` range.

        `carried(coefficients, nodes)` gives the places at which the family is taken, if those depend on the equation.
        """
        self.cloud, self.carried, self.weakest = cloud, carried, _WEAKEST_BLURRED if is_blurred else 0.0
        self.bounds, is_stuck = _seamed(bounds, cloud), bounds.is_stuck(cloud)
        is_below = cloud - bounds.places[0] < bounds.places[1] - cloud
        # Each wall's pile has a weight of its own, where there may be one.
        piles = np.array([(is_stuck & is_below).mean(axis=0), (is_stuck & ~is_below).mean(axis=0)])
        may_hide = bounds.of_kind("absorb") & (is_blurred or not observed)
        self.piles = [(side, axis, max(piles[side, axis], 1e-3)) for side, axis in np.argwhere((piles > 0) | may_hide)]
        cloud = self.bounds.wrapped(bounds.loosened(cloud, cloud))
        self.unfolding = Unfolding.of(cloud, edges)
        # The family's range is that of the rows in standard units, with a margin.
        plain_cloud, cloud = cloud, self.unfolding.inside(cloud)
        self.centre, self.width = np.median(cloud, axis=0), spread(cloud).clip(1e-3)
        standard = (cloud - self.centre) / self.width
        low, high = np.quantile(standard, [_EXTREME, 1 - _EXTREME], axis=0)
        # A snapshot with more `rows` than the cloud reaches further, as a normal law would, and sees that decay.
        margin = _MARGIN + np.ptp(np.sqrt(2 * np.log([_USUAL_ROWS, max(rows, _USUAL_ROWS)])))
        self.low, self.high = np.minimum(low - margin, -_LEAST_RANGE), np.maximum(high + margin, _LEAST_RANGE)
        # Each row of `waves` has a cosine's order on each axis. There are enough of them for the sharpest peak.
        dimension = cloud.shape[1]
        extent = np.arcsinh(self.high / 2) - np.arcsinh(self.low / 2)
        detail = extent * self.width / peak_width(cloud).clip(1e-4)
        orders = np.clip(_WAVES[dimension][0] * detail, *_WAVES[dimension][1:])
        waves = [
            np.outer(np.arange(1, order + 1), unit)
            for order, unit in zip(orders.astype(int), np.eye(dimension), strict=True)
        ]
        if dimension == 2:
            most = int(np.clip(_JOINT_WAVES[0] * detail.max(), *_JOINT_WAVES[1:]))
            waves.append(np.array([(i, j) for i in range(1, most) for j in range(1, most) if i * i + j * j <= most**2]))
        self.waves = np.concatenate(waves)
        # The weights are those of the plain terms, the bends, the piles, and the cosines in groups of one strength.
        self.seen = [(side, axis, seen[side, axis]) for side, axis in np.argwhere(np.isfinite(seen))]
        self.plain_width, hidden = spread(plain_cloud).clip(1e-3), np.tile(_HIDDEN_PRECISION, len(self.seen))
        hidden = np.append(hidden, [_PILE_PRECISION] * len(self.piles))
        plain = 3 if dimension == 1 else 7
        loose, roughness = _PLAIN_PRECISION[bool(observed)], (self.waves**2).sum(axis=1) / _SMOOTH_WAVES**2
        self.constraints = Constraints.unbounded(
            np.concatenate(
                [np.full(plain + len(hidden), -1), *(np.full(len(each), i) for i, each in enumerate(waves))]
            ),
            np.concatenate(
                [[_TAIL_PRECISION] * dimension, [loose] * (plain - dimension), hidden, (1 + roughness) ** 2]
            ),
        )
        self.start = np.zeros(len(self.constraints.group))
        self.start[: 2 * dimension] = [-0.5] * dimension + [-0.2] * dimension

    def on(self, mesh: Mesh, coefficients: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return `offset` and `basis`, such that the log masses are `offset + basis @ weights`, but for a constant."""
        points = node_points(mesh)
        places = self.carried(coefficients, points) if self.carried and coefficients is not None else points
        nodes, stretch = self.unfolding.at(self.bounds.wrapped(places))
        widths, is_stuck, is_piled = [axis.widths for axis in mesh], self.bounds.is_stuck(points), []
        for side, axis, share in self.piles:
            is_piled.append(is_stuck[:, [axis]] & (points[:, [axis]] == mesh[axis].nodes[-side]))
            if mesh[axis].ends[side] == "absorb":
                widths[axis][-side] = 2.5 * self.width[axis] * share / max(1 - share, 0.01)
        nodes = np.where(is_stuck, self.centre, nodes)
        standard = (nodes - self.centre) / self.width
        inside = standard.clip(self.low, self.high)
        beyond = np.abs(standard - inside) / (0.3 * np.abs(inside).clip(1))
        offset = np.log(outer(widths).ravel()) + stretch - _DECAY * np.log1p(beyond).sum(axis=1)
        near = inside.clip(-_QUADRATIC_RANGE, _QUADRATIC_RANGE)
        near += np.tanh(inside - near)
        low, high = np.arcsinh(self.low / 2), np.arcsinh(self.high / 2)
        phase = np.pi * (np.arcsinh(inside / 2) - low) / (high - low)
        cosines = np.prod(
            [np.cos(np.outer(angle, wave)) for angle, wave in zip(phase.T, self.waves.T, strict=True)], axis=0
        )
        cross = near[:, :1] * near[:, 1:]
        depths = [(2 * side - 1) * (places[:, axis] - end) / self.plain_width[axis] for side, axis, end in self.seen]
        bends = [(_HIDDEN_REACH * np.tanh(depth.clip(0) / _HIDDEN_REACH))[:, None] ** [2, 3] for depth in depths]
        return offset, np.hstack([np.log1p(inside**2 / 2), near**2, near, cross, *bends, *is_piled, cosines])


def _seamed(bounds: Bounds, cloud: np.ndarray) -> Bounds:
    """Cut each period open where the cloud is thinnest, since the family does not repeat."""
    places = bounds.places.copy()
    for axis in np.flatnonzero(bounds.of_kind("periodic")[0]):
        ordered, period = np.sort(bounds.wrapped(cloud)[:, axis]), np.ptp(places[:, axis])
        count = len(ordered) // 20 + 1
        gaps = np.append(ordered, ordered[:count] + period)[count:] - ordered
        places[:, axis] = ordered[gaps.argmax()] + gaps.max() / 2 + np.array([0, period])
    return bounds._replace(places=places)


def masses_of(offset: np.ndarray, basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the masses that these weights give, with a sum of 1."""
    logarithms = offset + basis @ weights
    masses = np.exp((logarithms - logarithms.max()).clip(-60))
    return masses / masses.sum()
