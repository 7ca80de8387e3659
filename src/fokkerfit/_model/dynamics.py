"""What the equation does, stated once in each of its two forms: to a density, and to a particle.

The mesh, the PINN and the weak form take `local_terms`. Both particle simulators take `noise_increment`, between flows
along `Equation.velocity`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .arrays import Array, Scalar
from .equation import Equation


def local_terms(equation: Equation, coefficients: Array, z: Array, s: Scalar) -> Array:
    """Everything that the Fokker–Planck operator needs at one point, as one vector: see `Terms`."""

    def covariance(z: Array) -> Array:
        sigma = equation.sigma(coefficients, z, s)
        return sigma @ sigma.T

    def flow(z: Array) -> Array:
        return equation.velocity(coefficients, z, s)

    def covariance_divergence(z: Array) -> Array:
        return jnp.einsum("ijj->i", jax.jacfwd(covariance)(z))

    expansion = jnp.trace(jax.jacfwd(flow)(z))
    pull = jnp.zeros_like(z)
    if equation.brownian.varies:
        pull = covariance_divergence(z)
        expansion -= 0.5 * jnp.trace(jax.jacfwd(covariance_divergence)(z))
    pieces = [flow(z), covariance(z), pull, expansion, equation.rates(coefficients), equation.alpha(coefficients)]
    return jnp.concatenate([jnp.ravel(piece) for piece in pieces])


class Variates(NamedTuple):
    """The random numbers of one step, one of each for each axis. Those that an equation has no use for may be 0."""

    normal: Array
    signs: Array  # ±1
    stable: Array


def noise_increment(
    equation: Equation, coefficients: Array, z: Array, s: Scalar, step: Scalar, variates: Variates
) -> Array:
    """How far the noise alone moves one particle in one step."""

    def kick(place: Array, increment: Array) -> Array:
        return equation.kick(coefficients, place, s, jnp.sqrt(step) * increment)

    normal, signs, stable = variates
    total = kick(z, normal) if equation.brownian.is_present else jnp.zeros_like(z)
    if equation.brownian.varies:
        # Platen's scheme of weak order 2, which takes the derivatives of σ by differences.
        probe = kick(z, signs)
        curvature = kick(z + probe, normal) + kick(z - probe, normal) - 2 * total
        slope = kick(z + total, normal) - kick(z - total, normal)
        total += (curvature + slope - kick(z + probe, signs) + kick(z - probe, signs)) / 4
    if equation.has_jumps:
        rates = equation.rates(coefficients)
        # The inner `where` keeps the derivative finite at a rate of 0.
        size = jnp.exp(jnp.log(jnp.where(rates > 0, rates, 1) * step) / equation.alpha(coefficients))
        total += jnp.where(rates > 0, size, 0) * stable
    return total


def stable_factors(alpha: float, angle: np.ndarray, waiting: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two factors of a variate with characteristic function exp(-|k|^α), by Chambers, Mallows and Stuck.

    `angle` is uniform between ±π/2, and `waiting` is a standard exponential.
    """
    power = 1 / alpha - 1
    return np.sin(alpha * angle) * np.cos((1 - alpha) * angle) ** power / np.cos(angle) ** (1 / alpha), waiting**-power
