"""The paper's network: 4 hidden layers of 20 tanh units. Points are columns, which vectorises best on a CPU."""

from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np

from ..._model.arrays import Array

HIDDEN = (20, 20, 20, 20)

Layers = tuple[tuple[Array, Array], ...]  # weights (outputs, inputs) and biases (outputs, 1)


def draw_layers(inputs: int, rng: np.random.Generator) -> Layers:
    """Draw Glorot-normal weights and zero biases, for a network with one output."""
    return tuple(
        (rng.normal(0, np.sqrt(2 / (old + new)), (new, old)).astype(np.float32), np.zeros((new, 1), np.float32))
        for old, new in pairwise((inputs, *HIDDEN, 1))
    )


def output(layers: Layers, inputs: Array) -> Array:
    """Return the network's output (n,) at the inputs (inputs, n)."""
    for weights, biases in layers[:-1]:
        inputs = jnp.tanh(weights @ inputs + biases)
    return (layers[-1][0] @ inputs + layers[-1][1])[0]


def density(layers: Layers, inputs: Array) -> Array:
    """Return the density, the softplus of the output, at columns of (x..., t)."""
    return jax.nn.softplus(output(layers, inputs))


def log_density(layers: Layers, inputs: Array) -> Array:
    """Return the log density, which is finite also where the softplus underflows."""
    raw = output(layers, inputs)
    return jnp.where(raw < -20, raw, jnp.log(jax.nn.softplus(jnp.maximum(raw, -20))))


def density_and_transport(layers: Layers, inputs: Array, velocity: Array, root: Array) -> tuple[Array, Array]:
    """Return p and Lp = p_t + a·∇p - ½ RRᵀ:∇∇p, in one forward pass. `velocity` is a (d, n), and `root` is R (d, k).

    L f(u) = f'(u) Lu - ½ f''(u) |Rᵀ∇u|², so each layer carries k + 2 arrays and no Hessian.
    """
    weights, biases = layers[0]
    value = weights @ inputs + biases
    moved = weights @ jnp.concatenate([velocity, jnp.ones_like(velocity[:1])])
    slopes = [(weights[:, :-1] @ direction)[:, None] for direction in root.T]
    for weights, biases in layers[1:]:
        hidden = jnp.tanh(value)
        gain = 1 - hidden**2
        moved = weights @ (gain * (moved + hidden * sum(slope**2 for slope in slopes)))
        slopes = [weights @ (gain * slope) for slope in slopes]
        value = weights @ hidden + biases
    gain = jax.nn.sigmoid(value)
    transport = gain * (moved - (1 - gain) * sum(slope**2 for slope in slopes) / 2)
    return jax.nn.softplus(value)[0], transport[0]
