"""Unknowns of `--measure` that only rename the states, as a gain does where σ is free.

Changing one moves each state by some ξ(x, t) if the record is to stay the same. By Itô's formula the moved states obey
another equation, whose drift a and covariance S = σσᵀ differ to first order by

    δa = ∂ξ/∂t + (∇ξ) a + S:∇∇ξ / 2 - ξ·∇a,    δS = (∇ξ) S + S (∇ξ)ᵀ - ξ·∇S.

If the model holds that equation too, no data can choose between them.
"""

from collections.abc import Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from .._model.arrays import Array, Scalar
from .._model.clouds import spread
from .._model.equation import Equation
from .._model.measurement.apply import reads_unseen
from .check import listed
from .doubt import Doubt
from .survey import Survey

_UNREACHED = 0.01  # the part of the other equation that the model may fail to hold, for a move of one width
_INVOLVED = 0.05


def relabellings(survey: Survey) -> Iterator[Doubt]:
    """Look for combinations of the response's unknowns that the other unknowns can make up for, by least squares."""
    problem, equation, best = survey.problem, survey.equation, survey.coefficients
    population, unknowns = equation.population, problem.response_names
    # A wall pins the states, and with what is unseen the plain errors must tell.
    if not unknowns or population.walls or population.hidden or reads_unseen(equation):
        return
    basis = survey.basis[:, survey.basis[equation.motion].any(axis=0)]
    is_response = np.any([survey.levels[name] @ basis for name in unknowns], axis=0)  # for each column
    responses, others = basis[:, is_response], basis[:, ~is_response]
    gaps, moves, first_moves, needed = (
        np.nan_to_num(np.array(part), posinf=0, neginf=0)
        for part in (
            _changes(equation, best, basis, *survey.probes),
            *_moved(equation, best, responses, *survey.probes),
        )
    )
    gaps[..., is_response] -= needed
    # The drift and the two noises each count by their own size, and a move by the width of a snapshot.
    noise = survey.noise.mean() + 1e-12
    drift = np.sqrt(max(np.mean(equation.velocities(best, *survey.probes) ** 2), noise))
    sizes = np.repeat([drift, noise], [problem.dimension, 2 * problem.dimension**2])
    width = np.median([spread(cloud).mean() for cloud in problem.data.typical])
    gaps = np.concatenate(gaps / sizes[:, None])
    if problem.initial is not None:  # a stated distribution pins the states at the start
        gaps = np.vstack([gaps, np.vstack(first_moves / width) @ np.eye(len(is_response))[is_response]])
    follow = np.linalg.lstsq(gaps[:, ~is_response], -gaps[:, is_response], rcond=1e-8)[0]
    left_over = gaps[:, is_response] + gaps[:, ~is_response] @ follow
    # Take the combinations that each move the states by one width, and of those the ones that leave little over.
    _, lengths, mixes = np.linalg.svd(np.vstack(moves / width) / np.sqrt(len(moves)), full_matrices=False)
    by_one_width = mixes[lengths > 1e-9].T / lengths[lengths > 1e-9]
    _, misses, mixes = np.linalg.svd(left_over @ by_one_width / np.sqrt(len(moves)), full_matrices=False)
    free = by_one_width @ mixes[misses < _UNREACHED].T
    if not free.size:
        return
    shifts = (responses + others @ follow) @ free
    names = [
        name
        for name, level in survey.levels.items()
        if np.linalg.norm(level @ shifts) > _INVOLVED * max(float(np.linalg.norm(level @ basis)), 1e-300)
    ]
    culprits = [name for name in names if name in unknowns] or unknowns
    yield Doubt(
        f"In --measure, {listed(culprits)} only renames the states, since the equation can change to match: the data "
        f"determine {listed(names or culprits)} only in combination. Fix one with --fix, or state the start with "
        "--initial.",
        names,
        names or culprits,
    )


def _terms(equation: Equation, coefficients: Array, z: Array, s: Scalar) -> tuple[Array, Array, Array]:
    sigma = equation.sigma(coefficients, z, s)
    return equation.velocity(coefficients, z, s), sigma @ sigma.T, jnp.diag(equation.rates(coefficients))


def _flat(*parts: Array) -> jax.Array:
    return jnp.concatenate([jnp.ravel(part) for part in parts])


@jax.jit
@partial(jax.vmap, in_axes=(None, None, None, 0, 0))
@partial(jax.vmap, in_axes=(None, None, 1, None, None), out_axes=1)
def _changes(equation: Equation, coefficients: Array, direction: Array, z: Array, s: Scalar) -> jax.Array:
    """Return what a direction does to the model's own terms."""
    return _flat(*jax.jvp(lambda moved: _terms(equation, moved, z, s), (coefficients,), (direction,))[1])


@jax.jit
@partial(jax.vmap, in_axes=(None, None, None, 0, 0))
@partial(jax.vmap, in_axes=(None, None, 1, None, None), out_axes=1)
def _moved(equation: Equation, coefficients: Array, direction: Array, z: Array, s: Scalar) -> tuple[jax.Array, ...]:
    """Return ξ, ξ at the start, and the change in the terms that the moved states need."""

    def record(at: Array, z: Array, s: Scalar) -> Array:
        return equation.measurement.steps[0].normal(at[:0], equation.place(at, z, s))[0]

    def move(z: Array, s: Scalar) -> jax.Array:
        change = jax.jvp(lambda at: record(at, z, s), (coefficients,), (direction,))[1]
        return -jnp.linalg.solve(jax.jacfwd(record, 1)(coefficients, z, s), change)

    (drift, covariance, rates), carried = jax.jvp(lambda z: _terms(equation, coefficients, z, s), (z,), (move(z, s),))
    slope, rate = jax.jacfwd(move, (0, 1))(z, s)
    bend = jnp.einsum("ijk,jk->i", jax.jacfwd(jax.jacfwd(move))(z, s), covariance) / 2
    needed = _flat(
        rate + slope @ drift + bend - carried[0],
        slope @ covariance + covariance @ slope.T - carried[1],
        equation.alpha(coefficients) * slope @ rates,
    )
    return move(z, s), move(z, 0 * s), needed
