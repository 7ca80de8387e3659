"""The network for the log density, in standardised coordinates (ξ, τ), and its compiled kernels.

It is a base with the right tails, plus a small network for each axis, plus one for all axes together. The kernels see
only local coefficients, never the model, so one compilation serves every model. They run in float32, with the points
on the last axis, since the layers are too narrow to fill a processor's vectors.
"""

from collections.abc import Callable, Sequence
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
        """The two axes of each second derivative that is needed."""
        rows, columns = np.triu_indices(self.dimension if self.mixed else 0, 1)
        return np.append(np.arange(self.dimension), rows), np.append(np.arange(self.dimension), columns)

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """The shape of each layer's weights, whose last row is its bias."""
        d, wide, narrow = self.dimension, self.width, self.axis_width
        joint = [(d + 2, wide), (wide + 1, wide), (wide + 1, 1)]
        return [*joint, (d, 3, narrow), (d, narrow + 1, narrow), (d, narrow + 1, 1)] if narrow else joint

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw first weights. The last layers are small, so that the density starts as its base."""
        gains = [1.3, 1.0, 0.01] * 2
        layers = [
            gain * rng.normal(size=shape) / np.sqrt(shape[-2]) for shape, gain in zip(self.shapes, gains, strict=False)
        ]
        return np.concatenate([layer.ravel() for layer in layers])

    def layers(self, weights: Array) -> list[Array]:
        ends = np.cumsum([np.prod(shape) for shape in self.shapes])
        return [part.reshape(shape) for part, shape in zip(jnp.split(weights, ends[:-1]), self.shapes, strict=True)]

    def entry(self, xi: Array) -> tuple[Derivatives, Derivatives]:
        """Return the base log density and the network's input on each axis, each with its derivatives in ξ."""
        if self.heavy_tails:
            square, root = 2 + xi**2, jnp.sqrt(1 + xi**2)
            base = Derivatives(-1.75 * jnp.log(square / 2) - 0.9, -3.5 * xi / square, -3.5 * (2 - xi**2) / square**2)
            return base, Derivatives(jnp.arcsinh(xi), 1 / root, -xi / root**3)
        root = jnp.sqrt(1 + xi**2 / 16)
        base = Derivatives(16 * (1 - root) - 0.94, -xi / root, -1 / root**3)
        return base, Derivatives(0.7 * xi, jnp.full_like(xi, 0.7), jnp.zeros_like(xi))

    def run(self, layers: list[Array], points: Array, derivatives: bool, nudges: Sequence[Array] = ()) -> "Pass":
        """Evaluate the log density at rows (ξ..., τ). `nudges` are added to each layer's sums, to differentiate by."""
        dimension, time = self.dimension, 2 * points.T[-1:] - 1
        base, entry = self.entry(points.T[:-1])
        clock = Derivatives(time, jnp.full_like(time, 2), jnp.zeros_like(time))
        nudges = nudges or [np.zeros((), np.float32)] * len(layers)

        def one(
            part_layers: list[Array], space: Derivatives, pushes: Sequence[Array], pairs: tuple[np.ndarray, ...]
        ) -> tuple:
            both = Derivatives(*(jnp.concatenate(pair) for pair in zip(space, clock, strict=True)))
            return _forward(part_layers, both, pushes, pairs if derivatives else None)

        (value, first, second), feeds = one(layers[:3], entry, nudges[:3], self.pairs)
        if self.axis_width:
            axes = 0, 0, 0 if nudges[-1].ndim else None
            spaces, pairs = Derivatives(*(part[:, None] for part in entry)), (np.zeros(1, int),) * 2
            alone, more = jax.vmap(partial(one, pairs=pairs), axes)(layers[3:], spaces, nudges[3:])
            value, feeds = value + alone.value.sum(axis=0), feeds + more
            if derivatives:
                base = base._replace(first=base.first + alone.first[:, 0], second=base.second + alone.second[:, 0])
                first = first.at[dimension].add(alone.first[:, 1].sum(axis=0))
        if derivatives:
            first, second = first.at[:dimension].add(base.first), second.at[:dimension].add(base.second)
        return Pass(Derivatives(value + base.value.sum(axis=0), first, second), feeds)


class Pass(NamedTuple):
    log_density: Derivatives
    feeds: list[Array]  # of each layer: (..., inputs, the value and then its derivatives, points)


def _forward(
    layers: list[Array], entry: Derivatives, nudges: Sequence[Array], pairs: tuple[np.ndarray, ...] | None
) -> tuple[Derivatives, list[Array]]:
    """Pass the value through each layer with its derivatives, unless there are no `pairs`. Only it takes the bias."""
    count, feed, feeds = 0 if pairs is None else len(entry.value), entry.value[:, None], []
    if pairs is not None:
        unit = np.eye(count, dtype=np.float32)[..., None]
        bends = unit[:, pairs[0]] * unit[:, pairs[1]] * entry.second[:, None]
        feed = jnp.concatenate([feed, unit * entry.first[:, None], bends], axis=1)

    def sums(index: int, feed: Array) -> Derivatives:
        feeds.append(feed)
        total = jnp.tensordot(layers[index][:-1].T, feed, 1) + nudges[index]
        return Derivatives(total[:, :1] + layers[index][-1][:, None, None], *jnp.split(total[:, 1:], [count], axis=1))

    for index in range(len(layers) - 1):
        value, first, second = sums(index, feed)
        feed = value = jnp.tanh(value)
        if pairs is not None:
            products = jnp.stack([first[:, i] * first[:, j] for i, j in zip(*pairs, strict=True)], axis=1)
            slope = 1 - value**2  # For y = tanh u: yᵢ = (1 - y²) uᵢ, and yᵢⱼ = (1 - y²) (uᵢⱼ - 2 y uᵢ uⱼ).
            feed = jnp.concatenate([value, slope * first, slope * (second - 2 * value * products)], axis=1)
    value, first, second = sums(-1, feed)
    return Derivatives(value[0, 0], first[0], second[0]), feeds


def _backward(
    architecture: Architecture, weights: Array, points: Array, derivatives: bool, read: Callable[[Derivatives], Array]
) -> tuple[Pass, list[Array]]:
    """Return a pass, and the effects of each layer's sums on what is `read` at each point.

    Points do not interact, so the gradient of one sum over them gives the effects at all.
    """
    layers = architecture.layers(weights)

    def total(nudges: list[Array]) -> tuple[Array, Pass]:
        result = architecture.run(layers, points, derivatives, nudges)
        return read(result.log_density).sum(), result

    # A layer of the joint network, and one of an axis's, carries the value and perhaps its derivatives.
    rows = (2 + architecture.dimension + len(architecture.pairs[0]), 4) if derivatives else (1, 1)
    zeros = [
        jnp.zeros((*layer.shape[:-2], layer.shape[-1], rows[index >= 3], len(points)), weights.dtype)
        for index, layer in enumerate(layers)
    ]
    return jax.grad(total, has_aux=True)(zeros)[::-1]


def _jacobian(result: Pass, effects: list[Array]) -> Array:
    """Return the Jacobian (weights, points): a weight's entry is its layer's input times that layer's effect."""
    blocks = []
    for feed, effect in zip(result.feeds, effects, strict=True):
        products = sum(feed[..., None, row, :] * effect[..., None, :, row, :] for row in range(feed.shape[-2]))
        blocks.append(jnp.concatenate([products, effect[..., None, :, 0, :]], axis=-3).reshape(-1, feed.shape[-1]))
    return jnp.concatenate(blocks)


@jax.jit
def log_density(architecture: Architecture, weights: Array, points: Array) -> Array:
    return architecture.run(architecture.layers(weights), points, False).log_density.value


@jax.jit
def weighted_gradient(architecture: Architecture, weights: Array, points: Array, factors: Array) -> Array:
    """Return the gradient of the sum of `factors` times the log density."""
    result, effects = _backward(architecture, weights, points, False, lambda result: factors * result.value)
    feeds = [jnp.concatenate([feed, jnp.ones_like(feed[..., :1, :, :])], axis=-3) for feed in result.feeds]
    pairs = zip(feeds, effects, strict=True)
    return jnp.concatenate([(feed[..., 0, :] @ effect[..., 0, :].mT).ravel() for feed, effect in pairs])


@jax.jit
def log_density_jacobian(architecture: Architecture, weights: Array, points: Array) -> Array:
    return _jacobian(*_backward(architecture, weights, points, False, lambda result: result.value))


@jax.jit
def line_jacobian(architecture: Architecture, weights: Array, nodes: Array, factors: Array) -> Array:
    """Return the gradients of sums of the log density along lines: nodes (lines, n, d + 1), factors (lines, sums, n).

    All sums along a line share one pass through the network, which is what makes jumps affordable.
    """
    return jax.lax.map(lambda line: line[1] @ log_density_jacobian(architecture, weights, line[0]).T, (nodes, factors))


class Local(NamedTuple):
    """The equation's local part at some points, in standardised coordinates."""

    point: Array
    advection: Array  # (points, d)
    diffusion: Array  # (points, pairs)


def _factors(architecture: Architecture, u: Derivatives) -> tuple[Array, Array]:
    """Return what multiplies the advection and the diffusion, for u = log p: pᵢ / p = uᵢ, and pᵢⱼ / p = uᵢⱼ + uᵢ uⱼ."""
    products = [u.first[i] * u.first[j] for i, j in zip(*architecture.pairs, strict=True)]
    return u.first[:-1], u.second + jnp.stack(products)


def _residuals(architecture: Architecture, local: Local, u: Derivatives) -> Array:
    """Return (p_τ - L p) / p without its constant term and jumps."""
    slope, bend = _factors(architecture, u)
    return u.first[-1] + (local.advection.T * slope).sum(axis=0) - (local.diffusion.T * bend).sum(axis=0)


@jax.jit
def residuals(architecture: Architecture, weights: Array, local: Local) -> Array:
    u = architecture.run(architecture.layers(weights), local.point, True).log_density
    return _residuals(architecture, local, u)


@jax.jit
def residual_jacobian(architecture: Architecture, weights: Array, local: Local) -> tuple[Array, Array]:
    """Return the Jacobian in the weights, and the factors from which that in the equation's coefficients follows."""
    result, effects = _backward(architecture, weights, local.point, True, partial(_residuals, architecture, local))
    return _jacobian(result, effects), jnp.concatenate(_factors(architecture, result.log_density)).T
