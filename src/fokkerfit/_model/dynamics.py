"""The terms of the Fokker–Planck equation at one point, which say what the equation does to a density.

With the drift a, the covariance S = σσᵀ and the jumps' rates ε^α, the density obeys

    ∂p/∂s = -div(a p) + ∇∇:(S p) / 2 - Σᵢ εᵢ^α (-∂ᵢ²)^(α/2) p + (growth and switches).

What the equation does to a single particle is in `_forward/step.py`.
"""

import jax
import jax.numpy as jnp

from .arrays import Array, Scalar
from .equation import Equation


def local_terms(equation: Equation, coefficients: Array, z: Array, s: Scalar) -> Array:
    """Return a, S, the jumps' rates and α at one point, as one vector that `Terms.unpack` takes apart."""
    sigma = equation.sigma(coefficients, z, s)
    pieces = [
        equation.velocity(coefficients, z, s),
        (sigma[:, None] * sigma).sum(axis=2),
        equation.rates(coefficients),
        equation.alpha(coefficients),
    ]
    return jnp.concatenate([jnp.ravel(piece) for piece in pieces])


def expanded_terms(equation: Equation, coefficients: Array, z: Array, s: Scalar) -> Array:
    """Return the `local_terms` of the form in which all derivatives act on the density, as the PINN needs it.

        div(a p) - ∇∇:(S p) / 2 = (a - div S)·∇p - S:∇∇p / 2 + (div a - ∇∇:S / 2) p

    So a - div S takes the place of a, and the factor on p itself comes last.
    """

    def covariance(at: Array) -> Array:
        sigma = equation.sigma(coefficients, at, s)
        return sigma @ sigma.T

    def covariance_divergence(at: Array) -> Array:
        return jnp.einsum("ijj->i", jax.jacfwd(covariance)(at))

    terms = jnp.asarray(local_terms(equation, coefficients, z, s))
    expansion = jnp.trace(jax.jacfwd(equation.velocity, 1)(coefficients, z, s))
    if equation.brownian.varies:
        terms = terms.at[: len(z)].add(-covariance_divergence(z))
        expansion -= 0.5 * jnp.trace(jax.jacfwd(covariance_divergence)(z))
    return jnp.append(terms, expansion)


def reactions(equation: Equation, coefficients: Array, z: Array, s: Scalar) -> Array:
    """Return the rate of growth, and then that of each switch. A switch whose formula is negative has the rate 0."""
    rates = equation.switching(coefficients, z, s)
    return jnp.append(equation.growth(coefficients, z, s), jnp.where(rates >= 0, rates, 0))
