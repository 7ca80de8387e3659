"""Where the noise vanishes, as σ√x does at 0. No particle crosses such an edge, and the density can be singular there.

It then goes as a power of the distance, which is smooth in its logarithm. So a mesh ends at the edge, with cells that
shrink in proportion, and particles near it take steps that cannot cross.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from .._model.clouds import spread, thinned
from .._model.equation import Equation

_SCAN = 256  # points of one search for the least σ
_SCANNED = (1e-4, 1e6)  # the distances of the first search, over the size of the clouds
_ZOOMS = 8  # each narrows the search 127 times, which ends at the rounding of the coordinates
_VANISHED = 1e-6  # σ, over its size among the particles
_NEAR = 5.0  # deviations of one step's noise: a particle further from an edge cannot reach it
_CROSSED = 0.005  # the share of a cloud that may lie beyond an edge, as stray rows or the pilots' own error


def no_edges(dimension: int) -> np.ndarray:
    """Return the edges (2, d) of a noise that vanishes nowhere."""
    return np.tile([[-np.inf], [np.inf]], dimension)


class Unfolding(NamedTuple):
    """Coordinates that are logarithmic near an edge, and the plain ones far from it."""

    edges: np.ndarray
    softness: np.ndarray  # the distance at which the one turns into the other

    @staticmethod
    def of(cloud: np.ndarray, edges: np.ndarray) -> "Unfolding":
        return Unfolding(edges, spread(cloud).clip(1e-9) / 2 if np.isfinite(edges).any() else np.zeros(0))

    def at(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Return the unfolded coordinates of these points, and the logarithm of the Jacobian."""
        if not self.softness.size:
            return z, 0.0
        below, above = (-np.expm1(-(gap / self.softness).clip(1e-14)) for gap in (z - self.edges[0], self.edges[1] - z))
        return z + self.softness * np.log(below / above), np.log(1 / below + 1 / above - 1).sum(axis=1)

    def inside(self, cloud: np.ndarray) -> np.ndarray:
        """Unfold a cloud's rows, less the few that have strayed onto an edge or past it."""
        kept = ((cloud > self.edges[0]) & (cloud < self.edges[1])).all(axis=1) if self.softness.size else True
        return self.at(cloud[kept] if 0.5 < np.mean(kept) < 1 else cloud)[0]


def edges_around(
    equation: Equation,
    coefficients: Sequence[np.ndarray],
    known: Sequence[np.ndarray],
    pilots: Sequence[np.ndarray] = (),
) -> np.ndarray:
    """Return the edge below and above the population on each axis, (2, d); infinite where there is none.

    An edge is straight, stands still, and is the same for all the `coefficients`. The `known` clouds keep within it.
    """
    edges = no_edges(equation.dimension)
    if not equation.brownian.varies or equation.has_jumps:
        return edges
    pooled = np.concatenate([thinned(cloud[:, : equation.dimension], 2000) for cloud in (*known, *pilots)])
    if not len(pooled := pooled[np.isfinite(pooled).all(axis=1)]):
        return edges
    centre, probes = np.median(pooled, axis=0), thinned(pooled, 64)
    times, sizes = np.linspace(0, 1, len(probes)), np.maximum(np.ptp(pooled, axis=0), 1e-3 * np.abs(centre))
    usual = np.abs(equation.sigma_diagonals(coefficients[0], probes, times)).max(axis=0)

    def sigmas(axis: int, at: float) -> np.ndarray:
        places = np.where(np.arange(len(centre)) == axis, at, probes)
        return np.abs([equation.sigma_diagonals(values, places, times)[:, axis] for values in coefficients])

    # Where particles may leave, a wall says how.
    for side, axis in np.argwhere(~equation.bounds.of_kind("absorb", "escape", "periodic")):
        outward, small, middle = 2 * side - 1, _VANISHED * usual[axis], float(centre[axis])
        edge = _first_zero(equation, coefficients[0], centre, axis, outward * sizes[axis], small)
        if edge is None or _crosses(known, axis, edge + 1e-9 * (edge - middle), outward):
            continue
        # An edge that moves with the unknowns leaves σ positive at this place, or else zero on its inner side too.
        inner = sigmas(axis, edge - 1e-3 * (edge - middle))
        is_fixed = not (sigmas(axis, edge) > small).any() and (inner > 0).any(axis=1).all()
        on_edge = np.where(np.arange(len(centre)) == axis, edge, probes)
        push = outward * np.nan_to_num(equation.velocities(coefficients[0], on_edge, times)[:, axis])
        if is_fixed and not (push.max() > 1e-9 * sizes[axis] and _crosses(pilots, axis, edge, outward)):
            edges[side, axis] = edge
    return edges


def _crosses(clouds: Sequence[np.ndarray], axis: int, edge: float, outward: int) -> bool:
    """Tell whether more than a few stray rows of any cloud lie beyond the edge."""
    return any(np.mean(outward * (cloud[:, axis] - edge) > 0) > _CROSSED for cloud in clouds)


def _first_zero(
    equation: Equation, coefficients: np.ndarray, centre: np.ndarray, axis: int, size: float, small: float
) -> float | None:
    """Find the first place along one axis from the centre at which σ vanishes or has no value, by ever finer scans."""

    def sizes(places: np.ndarray) -> np.ndarray:
        line = np.where(np.arange(len(centre)) == axis, places[:, None], centre)
        return np.nan_to_num(np.abs(equation.sigma_diagonals(coefficients, line, 0.5)[:, axis]))

    scan = centre[axis] + size * np.append(0, np.geomspace(*_SCANNED, _SCAN - 1))
    values = sizes(scan)
    for dip in np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))[:3] + 1:
        places, least = scan, dip
        for _ in range(_ZOOMS):
            places = np.linspace(places[max(least - 1, 0)], places[min(least + 1, _SCAN - 1)], _SCAN)
            least = int(np.argmin(sizes(places)))
        if sizes(places)[least] <= small:
            # A formula's edge is a round number, which particles must not pass by the search's last digit.
            digits = 12 - int(np.ceil(np.log10(abs(places[least] - centre[axis]) * equation.scaling.scale[axis])))
            rounded = np.round(equation.scaling.to_x(np.full_like(centre, places[least])), digits)
            return float(equation.scaling.to_z(rounded)[axis])
    return None


def stepped_near_edges(
    equation: Equation,
    coefficients: np.ndarray,
    edges: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    time: float,
    step: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return `after`, with the step taken again for the particles that began it within reach of an edge.

    There the distance y from the edge is all but Feller's process, dy = (a + b y) ds + √(c y) dB, whose step h is
    exact:

        y' = θ Gamma(2a / c + Poisson(y e^(bh) / θ)),    with θ = c (e^(bh) - 1) / 2b.

    In the code a is `push`, bh is `growth`, c is `rate` and θ is `scale`. If a points outward, the usual step stands.
    """
    after, time = after.copy(), time + step / 2
    reach = _NEAR * np.sqrt(step) * np.abs(equation.sigma_diagonals(coefficients, before, time))
    for side, axis in zip(*np.nonzero(np.isfinite(edges)), strict=True):
        inward, edge, on_axis = 1 - 2 * side, edges[side, axis], np.arange(before.shape[1]) == axis
        distance, speed = inward * (before[:, axis] - edge), np.abs(after - before)[:, axis]
        least = 1e-9 * (np.nanmedian(np.abs(distance)) + np.nanmedian(speed)) + 1e-14 * abs(edge)
        is_nearer = distance <= (edges[1, axis] - edges[0, axis]) / 2
        near = np.flatnonzero((distance > -least) & (distance < reach[:, axis] + least) & is_nearer)
        if not near.size:
            continue
        probe = distance[near].clip(least)
        on_edge, within = (
            np.where(on_axis, np.reshape(edge + inward * at, (-1, 1)), before[near]) for at in (0, probe)
        )
        push, here = (inward * equation.velocities(coefficients, z, time)[:, axis] for z in (on_edge, within))
        rate = equation.sigma_diagonals(coefficients, within, time)[:, axis] ** 2 / probe
        growth = (step * (here - push) / probe).clip(-30, 30)
        scale = rate * step * exprel(growth) / 2
        holds = (push * step > -least) & (scale > 1e-15 * probe) & np.isfinite(scale)
        shape = 2 * push.clip(0)[holds] / rate[holds]
        shape += rng.poisson((distance[near].clip(0) * np.exp(growth))[holds] / scale[holds])
        after[near[holds], axis] = (edge + inward * scale[holds] * rng.gamma(shape)).clip(*edges[:, axis])
    return after
