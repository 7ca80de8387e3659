"""A start for a neural drift: regress it on Brownian bridges between optimally paired rows of neighbouring snapshots.

Matching moments is a local search. Where snapshots barely overlap, it needs a drift that already leads from each to
the next.
"""

import jax
import numpy as np

from ...._forward.transport import partners
from ...._model.blocks import Prior
from ...._model.equation import Equation
from ...._runtime import padded_chunks
from ...optimiser import Constraints, Paraboloid, minimise
from .moments import Moments

_design = jax.jit(jax.vmap(jax.jacrev(Equation.velocity, argnums=1), in_axes=(None, None, 0, None)))


def bridged(
    equation: Equation, prior: Prior, moments: Moments, coefficients: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The network's weights, and its priors' strengths."""
    size, dimension = equation.drift.size, equation.dimension
    count = int(np.clip(1e11 / (dimension * size**2 * len(moments.bases)), 32, 256))
    matrix, pull, square = np.zeros((size, size)), np.zeros(size), 0.0
    for k in moments.intervals:
        first, last = (np.resize(cloud[:count], (count, dimension)).clip(-5, 5) for cloud in moments.clouds[k : k + 2])
        last = last[partners(first, last)]
        length = moments.times[k + 1] - moments.times[k]
        share = rng.uniform(0, 1, (count, 1))
        noise = np.diag(equation.sigma(coefficients, first[0].astype(float), moments.times[k]))
        wander = rng.normal(size=first.shape) * noise * np.sqrt(length * share * (1 - share))
        places = first + share * (last - first) + wander
        speeds = (last - first) / length - wander / (length * np.maximum(1 - share, 0.1))
        for rows, (chunk,) in padded_chunks(32, places):
            design = np.asarray(_design(equation, coefficients, chunk, np.float64(0)))[
                : rows.stop - rows.start, :, :size
            ]
            # Errors count as displacements over the interval.
            design, wanted = length * design.reshape(-1, size), length * speeds[rows].ravel()
            matrix, pull, square = matrix + design.T @ design, pull + design.T @ wanted, square + wanted @ wanted
    variance = square / (count * dimension * len(moments.bases)) / 2
    constraints = Constraints.unbounded(*prior)
    best = minimise(
        Paraboloid(np.zeros(size), -pull / variance, matrix / variance),
        np.zeros(size),
        constraints,
        steps=3,
        strengths=np.full(constraints.groups, 1e-2),
    )
    return best.position, best.strengths
