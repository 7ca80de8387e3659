"""Where the noise vanishes, as σ√x does at 0. No particle crosses such an edge, and the density can be singular there.

It then goes as a power of the distance, which is smooth in its logarithm. So a mesh ends at the edge, with cells that
shrink in proportion.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._model.clouds import spread, thinned
from .._model.equation import Equation

_REACH = 12  # in widths of the clouds, beyond their furthest rows: more than any mesh without jumps has
_SCAN = 256  # points of one search for the least σ
_ZOOMS = 8  # each narrows the search 127 times, which ends at the rounding of the coordinates
_VANISHED = 1e-6  # σ, over its size among the particles
_CROSSED = 0.005  # the share of a cloud that may lie beyond an edge, as stray rows or the pilots' own error


def no_edges(dimension: int) -> np.ndarray:
    return np.tile([[-np.inf], [np.inf]], dimension)


class Unfolding(NamedTuple):
    """Coordinates that are logarithmic near an edge, and the plain ones far from it."""

    edges: np.ndarray
    softness: np.ndarray  # the distance at which the one turns into the other

    @staticmethod
    def of(cloud: np.ndarray, edges: np.ndarray) -> "Unfolding":
        return Unfolding(edges, spread(cloud).clip(1e-9) / 2 if np.isfinite(edges).any() else np.zeros(0))

    def at(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Of these points, with the logarithm of the Jacobian."""
        if not self.softness.size:
            return z, 0.0
        below, above = (-np.expm1(-(gap / self.softness).clip(1e-14)) for gap in (z - self.edges[0], self.edges[1] - z))
        return z + self.softness * np.log(below / above), np.log(1 / below + 1 / above - 1).sum(axis=1)

    def inside(self, cloud: np.ndarray) -> np.ndarray:
        """Of a cloud's rows, less the few that have strayed onto an edge or past it."""
        kept = ((cloud > self.edges[0]) & (cloud < self.edges[1])).all(axis=1) if self.softness.size else True
        return self.at(cloud[kept] if 0.5 < np.mean(kept) < 1 else cloud)[0]


def edges_around(
    equation: Equation,
    coefficients: Sequence[np.ndarray],
    known: Sequence[np.ndarray],
    pilots: Sequence[np.ndarray] = (),
) -> np.ndarray:
    """The edge below and above the population on each axis, (2, d); infinite where there is none.

    An edge is straight, stands still, and is the same for all the `coefficients`. The `known` clouds keep within it.
    """
    edges = no_edges(equation.dimension)
    if not equation.brownian.varies or equation.has_jumps:
        return edges
    pooled = np.concatenate([thinned(cloud, 2000) for cloud in (*known, *pilots)])
    centre, probes = np.median(pooled, axis=0), thinned(pooled, 64)
    times, reach = np.linspace(0, 1, len(probes)), np.ptp(pooled, axis=0) + _REACH * spread(pooled)
    usual = np.abs(equation.sigma_diagonals(coefficients[0], probes, times)).max(axis=0)
    for side, axis in np.ndindex(edges.shape):
        outward = 2 * side - 1
        edge = _first_zero(equation, coefficients[0], centre, axis, outward * reach[axis], _VANISHED * usual[axis])
        if edge is None or _crosses(known, axis, edge + outward * 1e-9 * reach[axis], outward):
            continue
        on_edge, within = (
            np.where(np.arange(len(centre)) == axis, at, probes) for at in (edge, edge - outward * 1e-3 * reach[axis])
        )
        sizes = np.abs([equation.sigma_diagonals(each, on_edge, times)[:, axis] for each in coefficients])
        inner = np.abs([equation.sigma_diagonals(each, within, times)[:, axis] for each in coefficients])
        # An edge that moves with the unknowns leaves σ at this place positive, or else zero on its inner side too.
        is_fixed = not (sizes > _VANISHED * usual[axis]).any() and (inner > 0).any(axis=1).all()
        push = outward * np.nan_to_num(equation.velocities(coefficients[0], on_edge, times)[:, axis])
        if is_fixed and not (push.max() > 1e-9 * reach[axis] and _crosses(pilots, axis, edge, outward)):
            edges[side, axis] = edge
    return edges


def _crosses(clouds: Sequence[np.ndarray], axis: int, edge: float, outward: int) -> bool:
    return any(np.mean(outward * (cloud[:, axis] - edge) > 0) > _CROSSED for cloud in clouds)


def _first_zero(
    equation: Equation, coefficients: np.ndarray, centre: np.ndarray, axis: int, reach: float, small: float
) -> float | None:
    """Along one axis from the centre, the first place at which σ vanishes or has no value."""

    def sizes(places: np.ndarray) -> np.ndarray:
        line = np.where(np.arange(len(centre)) == axis, places[:, None], centre)
        return np.nan_to_num(np.abs(equation.sigma_diagonals(coefficients, line, 0.5)[:, axis]))

    scan = centre[axis] + reach * np.linspace(0, 1, _SCAN) ** 2
    values = sizes(scan)
    for dip in np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))[:3] + 1:
        places, least = scan, dip
        for _ in range(_ZOOMS):
            places = np.linspace(places[max(least - 1, 0)], places[min(least + 1, _SCAN - 1)], _SCAN)
            least = int(np.argmin(sizes(places)))
        if sizes(places)[least] <= small:
            return float(places[least])
    return None
