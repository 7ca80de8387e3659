"""What the recipe trains, in the user's own units, and its translation to the scaled equation's coefficients."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._model.arrays import Array
from ..._model.drifts.stated import FormulaDrift
from ..._model.equation import Equation
from ..._model.scaling import Scaling
from ..._model.terms import slopes_at
from ..problem import Problem
from .network import Layers, draw_layers, output

_NUDGE = 1e-3


class Unknowns(NamedTuple):
    density: Layers
    drift: tuple[Layers, ...]  # none, one network for each axis, or one for the potential
    values: Array  # of the named parameters


def unscaled(equation: Equation) -> Equation:
    """Return the equation in the user's units, with one coefficient for each named parameter and no neural drift."""
    drift = FormulaDrift(()) if equation.has_network else equation.drift
    return dataclasses.replace(equation, scaling=Scaling.identity(equation.dimension), drift=drift)


def limits(problem: Problem) -> np.ndarray:
    """Return the least and the greatest value of each parameter: (2, names)."""
    parameter_map, model = problem.parameter_map, problem.model
    low, high = np.array([model.bound.get(name, (-np.inf, np.inf)) for name in parameter_map.names]).T
    # An amplitude of 0 has no gradient, and could never grow again.
    low = np.where(parameter_map.is_amplitude, np.maximum(low, np.minimum(_NUDGE, high)), low)
    for name, value in model.fix.items():
        low[parameter_map.names.index(name)] = high[parameter_map.names.index(name)] = value
    return np.array([low, high])


def first_unknowns(problem: Problem) -> Unknowns:
    """Start parameters at zero, or next to it where zero can be a stationary point: in the noise and in formulas."""
    rng, equation, parameter_map = problem.rng("paper"), problem.equation, problem.parameter_map
    start = {name: rng.normal(0, _NUDGE) for name in equation.unknowns} | dict(problem.model.start)
    values = [start.get(name, 0.0) for name in parameter_map.names]
    networks = 0
    if equation.has_network:
        networks = 1 if equation.drift.is_gradient else problem.dimension
    return Unknowns(
        draw_layers(problem.dimension + 1, rng),
        tuple(draw_layers(problem.dimension, rng) for _ in range(networks)),
        np.clip(values, *limits(problem)).astype(np.float32),
    )


def unscaled_coefficients(equation: Equation, values: Array) -> Array:
    """Turn the trained σ and ε into the σ² and ε^α that the equation takes. α is known."""
    amplitude = np.concatenate([block.is_amplitude for block, _ in equation.blocks.values()])
    powers = jnp.full_like(values, 2).at[equation.where("jumps")].set(jax.lax.stop_gradient(equation.alpha(values)))
    return jnp.where(amplitude, jnp.maximum(values, 1e-12) ** powers, values)


def neural_velocity(networks: tuple[Layers, ...], gradient: bool, x: Array) -> Array:
    """Return the drift (d, n) at points (d, n): one network's gradient, or a network for each axis."""
    if gradient:
        return jax.grad(lambda x: output(networks[0], x).sum())(x)
    return jnp.stack([output(layers, x) for layers in networks])


def coefficients_of(problem: Problem, values: Array) -> np.ndarray:
    """Return the scaled coefficients for these parameters. Those of a neural drift are left at 0."""
    parameter_map = problem.parameter_map
    named = dict(zip(parameter_map.names, values.tolist(), strict=True)) | dict(problem.model.fix)
    return parameter_map.coefficients_for(named, np.zeros(problem.equation.size))


def distilled(problem: Problem, networks: tuple[Layers, ...]) -> np.ndarray:
    """Return the weights with which the equation's own neural family best matches the trained networks on the data."""
    equation, (z, s) = problem.equation, problem.data.probes(4096)
    family = equation.drift
    assert family.prior
    trained = np.asarray(neural_velocity(networks, family.is_gradient, equation.scaling.to_x(z).T))
    wanted = (trained.T / equation.scaling.speed).ravel()
    slopes = slopes_at(equation, np.ones(equation.size), np.eye(equation.size, family.size), z, s)
    design = slopes.velocity.reshape(len(wanted), -1)
    # The family's features overlap, and a faint ridge picks the smoothest of the equal answers.
    weights = np.linalg.solve(design.T @ design + 1e-7 * len(z) * np.diag(family.prior.precision), design.T @ wanted)
    gap = np.linalg.norm(design @ weights - wanted) / np.linalg.norm(wanted)
    problem.progress(f"The trained drift is kept as its least-squares fit by the usual neural family ({gap:.1%} apart)")
    return weights
