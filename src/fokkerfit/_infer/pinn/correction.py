"""A last step of the equation, which takes the network's own error out of the estimate.

With a residual r, the equation's solution from the network's initial density is, by Duhamel's formula, the network's
density less the source r p, carried forward by the equation. Signed particles carry it. The data are then held against
that solution, and what they ask for pulls the equation back through the adjoint. The particles' noise is in proportion
to r, so a few thousand match far more rows.
"""

from itertools import pairwise

import numpy as np

from ..._forward.particles import advance
from ..._model.clouds import thinned
from ..optimiser import Constraints, Optimum, Paraboloid, minimise
from ..problem import Problem
from .collocation import collocate
from .law import NetworkLaw, with_time
from .loss import Loss
from .particle_loss import StandardSnapshot, summed_gradient
from .residual_loss import ResidualLoss

_SLICES = 24  # of the warped time, at whose middles the particles start
_SOURCES = 8  # collocation points for each particle
_FAR = 6.0  # in widths: further out r p is a difference of huge fluxes, which few points cannot sum
_CELL = 0.12  # in widths of the cloud
_COARSENESS = 3.0  # of their time step, whose error is only a share of the correction


def defect_gradient(
    problem: Problem,
    law: NetworkLaw,
    coefficients: np.ndarray,
    snapshots: list[StandardSnapshot],
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return what the solution, in place of the network's density, adds to the data loss's gradient in the weights."""
    points = collocate(law, _SOURCES * count, problem.equation.has_jumps, rng, is_unbiased=True)
    physics = ResidualLoss.at(problem.equation, coefficients, law, points)
    sources = -np.nan_to_num(physics.evaluate(law.weights, coefficients).residual) * points.shares
    sources /= 1 + np.abs(points.xi / _FAR).max(axis=1) ** 8
    taus = [snapshot.tau for snapshot in snapshots]
    z, masses, now, gradient = physics.z[:0], sources[:0], 0.0, np.zeros(len(law.weights))

    def carried(tau: float) -> tuple[np.ndarray, float]:
        time = float(law.moving.to_s(tau))
        return advance(problem.equation, coefficients, z, now, time, rng, _COARSENESS, _SLICES) if len(z) else z, time

    for begin, end in pairwise(np.union1d(np.linspace(0, taus[-1], _SLICES + 1), taus)):
        (z, now), is_new = carried((begin + end) / 2), (begin <= points.tau) & (points.tau < end)
        z, masses = np.vstack([z, physics.z[is_new]]), np.append(masses, sources[is_new])
        kept, masses = _cancelled(law.moving.standardise(z, now), masses, count, rng)
        z = z[kept]
        for snapshot in (other for other in snapshots if other.tau == end):
            z, now = carried(end)
            inside, rows = law.holds(xi := law.moving.standardise(z, now)), thinned(snapshot.xi, count)
            # The solution has no more mass than the network, whatever the sources' noise adds up to.
            rows, factors = rows[law.holds(rows)], snapshot.count * masses[inside]
            factors = np.append(factors, np.full(len(rows), -factors.sum() / len(rows)))
            gradient += summed_gradient(
                law.architecture, law.weights, with_time(np.vstack([xi[inside], rows]), end), factors
            )
    return gradient


def _cancelled(
    xi: np.ndarray, masses: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Cancel opposite masses in each cell. Return the indices of `count` particles of one size, and their masses."""
    masses, xi = masses * np.isfinite(xi).all(axis=1), np.nan_to_num(xi)
    places = np.floor(np.arcsinh(xi).clip(-4, 4) / _CELL + rng.random(xi.shape[1]))
    cells = np.unique(places @ (9 / _CELL) ** np.arange(xi.shape[1]), return_inverse=True)[1]
    net = np.bincount(cells, masses)[cells]
    sizes = np.abs(masses) * (masses * net > 0)
    sizes *= np.abs(net) / np.bincount(cells, sizes)[cells].clip(1e-300)
    order = np.argsort(cells, kind="stable")
    if not (totals := np.cumsum(sizes[order])).any():
        return order[:0], masses[:0]
    kept = order[np.searchsorted(totals, (np.arange(count) + rng.random()) / count * totals[-1])]
    return kept, np.sign(net[kept]) * totals[-1] / count


def corrected(
    loss: Loss, position: np.ndarray, defect: np.ndarray, limits: Constraints, strengths: np.ndarray | None
) -> Optimum:
    """Take one step of Fisher scoring, along the changes of equation and network that keep the residual as it is."""
    local = loss.expand(loss.evaluate(position))
    gradient = local.gradient_without_physics
    gradient[-len(defect) :] += defect
    model = Paraboloid(position, gradient, local.matrix)
    return minimise(model, position, limits, steps=4, strengths=strengths, learn_strengths=4, damping=1e-9)
