"""The network for the log density, in standardised coordinates (ξ, τ), and its compiled kernels.

It is a base with the right tails, plus a small network for each axis, plus one for all axes together. The kernels see
only local coefficients, never the model, so one compilation serves every model. They run in float32.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._model.arrays import Array
from ..._model.records import record, saved, static


class Derivatives(NamedTuple):
    value: Array
    first: Array  # in each of ξ, then in τ
    second: Array  # for each of the architecture's pairs


@saved("pinn/architecture", "dimension width axis_width heavy_tails mixed")
@record
class Architecture:
    dimension: int = static()
    width: int = static()
    axis_width: int = static()  # 0 for none
    heavy_tails: bool = static()
    mixed: bool = static()  # whether mixed second derivatives are needed

    @property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = np.triu_indices(self.dimension if self.mixed else 0, 1)
        return np.append(np.arange(self.dimension), rows), np.append(np.arange(self.dimension), columns)

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """Each layer's last row is its bias."""
        d, wide, narrow = self.dimension, self.width, self.axis_width
        joint = [(d + 2, wide), (wide + 1, wide), (wide + 1, 1)]
        return joint + [(d, 3, narrow), (d, narrow + 1, narrow), (d, narrow + 1, 1)] * bool(narrow)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        gains = [1.3, 1.0, 0.01] * 2
        layers = [
            gain * rng.normal(size=shape) / np.sqrt(shape[-2]) for shape, gain in zip(self.shapes, gains, strict=False)
        ]
        return np.concatenate([layer.ravel() for layer in layers])

    def layers(self, weights: Array) -> list[Array]:
        ends = np.cumsum([np.prod(shape) for shape in self.shapes])
        return [part.reshape(shape) for part, shape in zip(jnp.split(weights, ends[:-1]), self.shapes, strict=True)]

    def entry(self, xi: Array) -> tuple[Derivatives, Derivatives]:
        """The base, and the network's input, on each axis."""
        if self.heavy_tails:
            square, root = 2 + xi**2, jnp.sqrt(1 + xi**2)
            base = Derivatives(-1.75 * jnp.log(square / 2) - 0.9, -3.5 * xi / square, -3.5 * (2 - xi**2) / square**2)
            return base, Derivatives(jnp.arcsinh(xi), 1 / root, -xi / root**3)
        root = jnp.sqrt(1 + xi**2 / 16)
        base = Derivatives(16 * (1 - root) - 0.94, -xi / root, -1 / root**3)
        return base, Derivatives(0.7 * xi, jnp.full_like(xi, 0.7), jnp.zeros_like(xi))

    def values(self, layers: list[Array], points: Array) -> Array:
        """The log density at rows (ξ..., τ)."""
        base, entry = self.entry(points[:, :-1])
        time = 2 * points[:, -1:] - 1
        total = base.value.sum(axis=1) + _forward(layers[:3], jnp.concatenate([entry.value, time], axis=1))
        for axis in range(self.dimension * bool(self.axis_width)):
            own = [layer[axis] for layer in layers[3:]]
            total += _forward(own, jnp.concatenate([entry.value[:, axis, None], time], axis=1))
        return total

    def derivatives(self, layers: list[Array], point: Array) -> Derivatives:
        """Of the log density at one point."""
        base, entry = self.entry(point[:-1])
        clock = (2 * point[-1:] - 1, jnp.full_like(point[-1:], 2), jnp.zeros_like(point[-1:]))

        def with_time(space: Derivatives) -> Derivatives:
            return Derivatives(*(jnp.append(*pair) for pair in zip(space, clock, strict=True)))

        value, first, second = _forward_with_derivatives(layers[:3], with_time(entry), self.pairs)
        if self.axis_width:
            alone = jax.vmap(
                lambda own, space: _forward_with_derivatives(own, with_time(space), (np.zeros(1, int),) * 2)
            )(layers[3:], entry)
            base = Derivatives(
                base.value + alone.value, base.first + alone.first[:, 0], base.second + alone.second[:, 0]
            )
            first += jnp.pad(alone.first[:, 1].sum()[None], (self.dimension, 0))
        extra = len(second) - self.dimension
        return Derivatives(
            value + base.value.sum(), first + jnp.pad(base.first, (0, 1)), second + jnp.pad(base.second, (0, extra))
        )


def _forward(layers: list[Array], inputs: Array) -> Array:
    for layer in layers[:-1]:
        inputs = jnp.tanh(inputs @ layer[:-1] + layer[-1])
    return inputs @ layers[-1][:-1, 0] + layers[-1][-1, 0]


def _forward_with_derivatives(layers: list[Array], entry: Derivatives, pairs: tuple[np.ndarray, ...]) -> Derivatives:
    """The value and its derivatives pass through each layer as the rows of one matrix. The bias feeds the first."""
    count, (left, right) = len(entry.value), pairs
    bends = jnp.eye(count, dtype=entry.value.dtype)[left] * (left == right)[:, None] * entry.second
    rows = jnp.concatenate([entry.value[None], jnp.diag(entry.first), bends])
    bias = jnp.eye(len(rows), 1, dtype=rows.dtype)
    for layer in layers[:-1]:
        rows = jnp.concatenate([rows, bias], axis=1) @ layer
        value, first, second = jnp.tanh(rows[0]), rows[1 : 1 + count], rows[1 + count :]
        products = jnp.stack([first[i] * first[j] for i, j in zip(left, right, strict=True)])
        slope = 1 - value**2
        rows = jnp.concatenate([value[None], slope * first, slope * (second - 2 * value * products)])
    output = (jnp.concatenate([rows, bias], axis=1) * layers[-1][:, 0]).sum(axis=1)
    return Derivatives(output[0], output[1 : 1 + count], output[1 + count :])


def _flat(layers: list[Array]) -> Array:
    return jnp.concatenate([layer.ravel() for layer in layers])


@jax.jit
def log_density(architecture: Architecture, weights: Array, points: Array) -> Array:
    return architecture.values(architecture.layers(weights), points)


@jax.jit
def weighted_gradient(architecture: Architecture, weights: Array, points: Array, factors: Array) -> Array:
    """The gradient of the sum of `factors` times the log density."""
    return jax.grad(lambda moved: architecture.values(architecture.layers(moved), points) @ factors)(weights)


@jax.jit
def log_density_jacobian(architecture: Architecture, weights: Array, points: Array) -> Array:
    layers = architecture.layers(weights)
    return jax.vmap(lambda point: _flat(jax.grad(lambda own: architecture.values(own, point[None])[0])(layers)))(points)


@jax.jit
def line_jacobian(architecture: Architecture, weights: Array, nodes: Array, factors: Array) -> Array:
    """Gradients of sums of the log density along lines: nodes (lines, n, d + 1) and factors (lines, sums, n).

    All sums along a line share one pass through the network, which is what makes jumps affordable.
    """
    layers = architecture.layers(weights)
    entry, time = architecture.entry(nodes[..., :-1])[1].value, 2 * nodes[..., -1:] - 1

    def gradients(own: list[Array], inputs: Array) -> list[Array]:
        first = jnp.tanh(inputs @ own[0][:-1] + own[0][-1])
        second = jnp.tanh(first @ own[1][:-1] + own[1][-1])
        outer = own[2][:-1, 0] * (1 - second**2)
        inner = outer @ own[1][:-1].T * (1 - first**2)
        one, blocks = jnp.ones_like(time), []
        for feed, effect in ((inputs, inner), (first, outer), (second, one)):
            feed = jnp.concatenate([feed, one], axis=-1)
            weighed = factors[:, :, None, :] * feed.swapaxes(1, 2)[:, None]
            blocks.append((weighed.reshape(len(feed), -1, feed.shape[1]) @ effect).reshape(*factors.shape[:2], -1))
        return blocks

    blocks = gradients(layers[:3], jnp.concatenate([entry, time], axis=-1))
    alone = [
        gradients([layer[axis] for layer in layers[3:]], jnp.concatenate([entry[..., axis, None], time], axis=-1))
        for axis in range(architecture.dimension * bool(architecture.axis_width))
    ]
    return jnp.concatenate(blocks + [block for layer in zip(*alone, strict=True) for block in layer], axis=-1)


class Local(NamedTuple):
    """The equation's local part at a point, in standardised coordinates."""

    point: Array
    advection: Array  # (d,)
    diffusion: Array  # (pairs,)


def _residual(architecture: Architecture, layers: list[Array], local: Local) -> tuple[Array, Array]:
    """(p_τ - L p) / p without its constant term and jumps; and what multiplies advection and diffusion in it."""
    (_, first, second), (left, right) = architecture.derivatives(layers, local.point), architecture.pairs
    bend = second + jnp.stack([first[i] * first[j] for i, j in zip(left, right, strict=True)])
    return first[-1] + local.advection @ first[:-1] - local.diffusion @ bend, jnp.concatenate([first[:-1], bend])


@jax.jit
def residuals(architecture: Architecture, weights: Array, local: Local) -> Array:
    return jax.vmap(partial(_residual, architecture, architecture.layers(weights)))(local)[0]


@jax.jit
def residual_jacobian(architecture: Architecture, weights: Array, local: Local) -> tuple[Array, Array]:
    """The Jacobian in the weights, and the factors from which that in the equation's coefficients follows."""

    def at(one: Local) -> tuple[Array, Array]:
        gradient, factors = jax.grad(_residual, 1, has_aux=True)(architecture, architecture.layers(weights), one)
        return _flat(gradient), factors

    return jax.vmap(at)(local)
