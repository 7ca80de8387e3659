"""Unknowns of `--measure` that only rename the states, as a gain does where σ is free.

Changing one moves each state by some ξ(x, t) if the record is to stay the same. By Itô's formula the moved states obey
another equation. If the model holds that one too, no data can choose between them.
"""

from collections.abc import Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from .._infer.coordinates import coordinates_around
from .._infer.diagnostics import drift_probes, noise_strength
from .._model.arrays import Array, Scalar
from .._model.clouds import spread
from .._model.equation import Equation
from .._model.measurement.apply import reads_unseen
from .check import Doubt, listed
from .survey import Survey

_UNREACHED = 0.01  # the part of the other equation that the model may fail to hold, for a move of one width
_INVOLVED = 0.05


def relabellings(survey: Survey) -> Iterator[Doubt]:
    problem, equation, best = survey.problem, survey.problem.equation, survey.coefficients
    # A wall pins the states, and with what is unseen the plain errors must tell.
    if not problem.response_names or equation.population.walls or problem.model.hidden or reads_unseen(equation):
        return
    basis, (z, s) = coordinates_around(problem, best).basis, drift_probes(problem)
    basis = basis[:, basis[equation.motion].any(axis=0)]
    rows = [equation.unknowns.index(name) for name in problem.response_names]
    own = np.flatnonzero(basis[equation.where("unknowns")][rows].any(axis=0))
    gaps = np.nan_to_num(np.array(_changes(equation, best, basis, z, s)), posinf=0, neginf=0)
    moves, first_moves, needed = (
        np.nan_to_num(each, posinf=0, neginf=0) for each in _moved(equation, best, basis[:, own], z, s)
    )
    gaps[..., own] -= needed
    # The drift and the two noises each count by their own size, and a move by the width of a snapshot.
    sizes = np.repeat(_sizes(survey), [problem.dimension, problem.dimension**2, problem.dimension**2])
    width = np.median([spread(cloud).mean() for cloud in problem.data.typical])
    gaps, moves, first_moves = gaps / sizes[:, None], moves / width, first_moves / width
    gaps = gaps.reshape(-1, basis.shape[1])
    if problem.initial is not None:  # a stated law pins the states at the start
        gaps = np.vstack([gaps, first_moves.reshape(-1, len(own)) @ np.eye(basis.shape[1])[own]])
    others = np.delete(gaps, own, axis=1)
    follow = np.linalg.lstsq(others, -gaps[:, own], rcond=1e-8)[0]
    # Combinations that each move the states by one width; and of those, the ones that leave the least over.
    _, sizes, mixes = np.linalg.svd(moves.reshape(-1, len(own)) / np.sqrt(len(z)), full_matrices=False)
    unit = mixes[sizes > 1e-9].T / sizes[sizes > 1e-9]
    _, left, mixes = np.linalg.svd((gaps[:, own] + others @ follow) @ unit / np.sqrt(len(z)), full_matrices=False)
    if not (free := unit @ mixes[left < _UNREACHED].T).size:
        return
    levels = problem.parameter_map.levels
    shifts = levels @ (basis[:, own] @ free + np.delete(basis, own, axis=1) @ follow @ free)
    is_moved = np.linalg.norm(shifts, axis=1) > _INVOLVED * np.linalg.norm(levels @ basis, axis=1).clip(1e-300)
    names = [name for name, moved in zip(problem.parameter_map.names, is_moved, strict=True) if moved]
    culprits = [name for name in names if name in problem.response_names] or problem.response_names
    yield Doubt(
        f"In --measure, {listed(culprits)} only renames the states, since the equation can follow: the data see "
        f"{listed(names or culprits)} only in combination. Fix one with --fix, or state the start with --initial.",
        names,
        names or culprits,
    )


def _sizes(survey: Survey) -> np.ndarray:
    drift = survey.problem.equation.velocities(survey.coefficients, *drift_probes(survey.problem))
    noise = noise_strength(survey.problem, survey.coefficients).mean() + 1e-12
    return np.array([max(np.sqrt(np.mean(drift**2)), np.sqrt(noise)), noise, noise])


def _terms(equation: Equation, coefficients: Array, z: Array, s: Scalar) -> tuple[Array, Array, Array]:
    sigma = equation.sigma(coefficients, z, s)
    return equation.velocity(coefficients, z, s), sigma @ sigma.T, jnp.diag(equation.rates(coefficients))


def _flat(*parts: Array) -> jax.Array:
    return jnp.concatenate([jnp.ravel(part) for part in parts])


@jax.jit
@partial(jax.vmap, in_axes=(None, None, None, 0, 0))
@partial(jax.vmap, in_axes=(None, None, 1, None, None), out_axes=1)
def _changes(equation: Equation, coefficients: Array, direction: Array, z: Array, s: Scalar) -> jax.Array:
    """What a direction does to the model's own terms."""
    return _flat(*jax.jvp(lambda moved: _terms(equation, moved, z, s), (coefficients,), (direction,))[1])


@jax.jit
@partial(jax.vmap, in_axes=(None, None, None, 0, 0))
@partial(jax.vmap, in_axes=(None, None, 1, None, None), out_axes=1)
def _moved(equation: Equation, coefficients: Array, direction: Array, z: Array, s: Scalar) -> tuple[jax.Array, ...]:
    """ξ, also at the start; and what the terms must do for the moved states."""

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
