"""What the equation does, stated once in each of its two forms: to a density, and to a particle.

The mesh and the weak form take `local_terms`, the mesh also `reactions`, and the PINN `expanded_terms`. Both particle
simulators take `noise_increment`, between flows along `Equation.velocity`, and then `switched` and `arrived`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .arrays import Array, Scalar
from .equation import Equation


def local_terms(equation: Equation, coefficients: Array, z: Array, s: Scalar) -> Array:
    """Everything that the Fokker–Planck operator needs at one point, as one vector: see `Terms`."""
    sigma, velocity = equation.sigma(coefficients, z, s), equation.velocity(coefficients, z, s)
    pieces = [
        velocity,
        (sigma[:, None] * sigma).sum(axis=2),
        equation.rates(coefficients),
        equation.alpha(coefficients),
    ]
    return jnp.concatenate([jnp.ravel(piece) for piece in pieces])


def expanded_terms(equation: Equation, coefficients: Array, z: Array, s: Scalar) -> Array:
    """The same with the derivatives carried through to the density: div S leaves the velocity, and one term follows.

    That one multiplies the density itself, and is div a - ∇∇:S / 2.
    """

    def covariance_divergence(z: Array) -> Array:
        slopes = jax.jacfwd(lambda at: (sigma := equation.sigma(coefficients, at, s)) @ sigma.T)(z)
        return jnp.einsum("ijj->i", slopes)

    terms = jnp.asarray(local_terms(equation, coefficients, z, s))
    expansion = jnp.trace(jax.jacfwd(lambda at: equation.velocity(coefficients, at, s))(z))
    if equation.brownian.varies:
        terms = terms.at[: len(z)].add(-covariance_divergence(z))
        expansion -= 0.5 * jnp.trace(jax.jacfwd(covariance_divergence)(z))
    return jnp.append(terms, expansion)


def reactions(equation: Equation, coefficients: Array, z: Array, s: Scalar) -> Array:
    """The growth, and then the rate of each switch, which is 0 where its formula is less."""
    rates = equation.switching(coefficients, z, s)
    return jnp.append(equation.growth(coefficients, z, s), jnp.where(rates >= 0, rates, 0))


def with_kind(z: Array, kind: Array) -> Array:
    return jnp.concatenate([z, kind]) if len(kind) else z


class Variates(NamedTuple):
    """The random numbers of one step, one of each for each axis. Those that an equation has no use for may be 0."""

    normal: Array
    signs: Array  # ±1
    stable: Array


def noise_increment(
    equation: Equation, coefficients: Array, z: Array, s: Scalar, step: Scalar, variates: Variates
) -> Array:
    """How far the noise alone moves one particle in one step."""
    z, kind = z[: equation.dimension], z[equation.dimension :]

    def kick(place: Array, increment: Array) -> Array:
        return equation.kick(coefficients, with_kind(place, kind), s, jnp.sqrt(step) * increment)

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


def born(equation: Equation, coefficients: Array, row: Array, normals: Array, uniform: Scalar) -> Array:
    """A particle at the start, from its measured coordinates, and a normal variate for each hidden one and trait."""
    population, count = equation.population, equation.dimension - equation.seen
    indicators, weight = jnp.zeros(0, row.dtype), jnp.ones((), row.dtype)
    if population.hidden:
        hidden = population.hidden.first(coefficients[equation.where("hidden")], equation.scaling, normals[:count])
        row = jnp.concatenate([row, hidden])
    if population.states:
        indicators, weight = population.states.first(coefficients[equation.where("states")], uniform)
    z = equation.bounds.within(row, jnp) if population.walls else row
    return jnp.concatenate([z, normals[count:], indicators, jnp.reshape(weight, 1)]).astype(row.dtype)


def switched(
    equation: Equation, coefficients: Array, s: Scalar, time: Scalar, particle: Array, uniform: Scalar
) -> Array:
    """The particle after its state has had this much time to switch."""
    states = equation.population.states
    if states is None or not states.switches:
        return particle
    first, rates = len(particle) - len(states.states) - 1, reactions(equation, coefficients, particle, s)[1:]
    indicators, factor = states.after(particle[first:-1], time * rates, uniform)
    return jnp.concatenate([particle[:first], indicators, particle[-1:] * factor])


def arrived(
    equation: Equation, coefficients: Array, s: Scalar, step: Scalar, particle: Array, z: Array, uniforms: Array
) -> Array:
    """The particle after a step from time `s`, in which it would have moved freely to `z`: walls, and growth."""
    before, kind, factor = particle[: equation.dimension], particle[equation.dimension :], 1.0
    if equation.population.walls:
        variances = step * (equation.sigma(coefficients, particle, s + step / 2) ** 2).sum(axis=1)
        z, factor = equation.bounds.after_step(before, z, variances, uniforms)
    if equation.population.growth:
        ends = (particle, s), (with_kind(z, kind), s + step)
        factor *= jnp.exp(step / 2 * sum(equation.growth(coefficients, *end) for end in ends))
    return jnp.concatenate([z, kind[:-1], kind[-1:] * factor])


def stable_factors(alpha: float | np.ndarray, angle: np.ndarray, waiting: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two factors of a variate with characteristic function exp(-|k|^α), by Chambers, Mallows and Stuck.

    `angle` is uniform between ±π/2, and `waiting` is a standard exponential.
    """
    power = 1 / alpha - 1
    return np.sin(alpha * angle) * np.cos((1 - alpha) * angle) ** power / np.cos(angle) ** (1 / alpha), waiting**-power
