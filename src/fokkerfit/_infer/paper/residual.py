"""The Fokker–Planck residual, p_t - A*p."""

import jax
import jax.numpy as jnp

from ..._model.arrays import Array
from .network import density_and_transport
from .setting import PaperSetting
from .unknowns import Unknowns, neural_velocity, unscaled_coefficients


def local_residual(setting: PaperSetting, unknowns: Unknowns, inputs: Array) -> tuple[Array, Array]:
    """Return p, and the residual Lp + p div a without the sum over jumps, at columns of (x..., t)."""

    def velocity(x: Array) -> Array:
        if unknowns.drift:
            return neural_velocity(unknowns.drift, setting.gradient, x)
        return jax.vmap(setting.equation.velocity, (None, 1, None), 1)(unknowns.values, x, 0.0)

    x = inputs[:-1]
    drift, change = jax.linearize(velocity, x)
    divergence = sum(change(jnp.zeros_like(x).at[axis].set(1))[axis] for axis in range(len(x)))
    density, transport = density_and_transport(unknowns.density, inputs, drift, _root(setting, unknowns.values))
    return density, transport + divergence * density


def grid_residual(setting: PaperSetting, unknowns: Unknowns, time: Array) -> Array:
    """Return the residual with jumps, at the inner nodes at one time."""
    assert setting.nodes is not None and setting.jump_matrices is not None
    dimension, _, side = setting.jump_matrices.shape
    inputs = jnp.concatenate([setting.nodes, jnp.full_like(setting.nodes[:1], time)])
    density, residual = (part.reshape((side,) * dimension) for part in local_residual(setting, unknowns, inputs))
    rates, matrices = _rates(setting, unknowns.values), setting.jump_matrices
    if dimension == 1:
        return residual[1:-1] - rates[0] * (matrices[0] @ density)
    jumps = rates[0] * (matrices[0] @ density[:, 1:-1]) + rates[1] * (density[1:-1] @ matrices[1].T)
    return residual[1:-1, 1:-1] - jumps


def _rates(setting: PaperSetting, values: Array) -> Array:
    return setting.equation.rates(unscaled_coefficients(setting.equation, values))


def _root(setting: PaperSetting, values: Array) -> Array:
    """Return R such that RRᵀ is σσᵀ plus the diffusion that stands for the shortest jumps."""
    equation = setting.equation
    sigma = equation.sigma(unscaled_coefficients(equation, values), jnp.zeros(equation.dimension), 0.0)
    if setting.jump_curvatures is None:
        return sigma
    short = 2 * _rates(setting, values) * setting.jump_curvatures
    if equation.brownian.kind == "full":
        return jnp.hstack([sigma, jnp.diag(jnp.sqrt(short))])
    return jnp.diag(jnp.sqrt(jnp.diag(sigma) ** 2 + short))
