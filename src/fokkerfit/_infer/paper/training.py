"""Adam on τ L_pde + Σ L_data. Each step draws its own minibatch and residual points."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree

from ..._model.arrays import Array, Scalar
from .network import density, log_density
from .residual import grid_residual, local_residual
from .setting import PaperSetting
from .unknowns import Unknowns

_CHUNK = 4096  # points differentiated together: their activations stay in the processor's cache


def optimiser_state(unknowns: Unknowns) -> Any:
    return optax.scale_by_adam().init(ravel_pytree(unknowns)[0])


@jax.jit
def train(setting: PaperSetting, unknowns: Unknowns, state: Any, key: Array, begin: int, end: int) -> Any:
    """Return the unknowns and the optimiser's state after the steps from `begin` up to `end`."""

    def step(number: Array, carried: tuple[Unknowns, Any]) -> tuple[Unknowns, Any]:
        unknowns, state = carried
        flat, unravel = ravel_pytree(unknowns)
        direction, state = optax.scale_by_adam().update(
            gradient(setting, unknowns, jax.random.fold_in(key, number)), state
        )
        moved = unravel(flat - setting.learning_rate * jnp.asarray(direction))
        return moved._replace(values=moved.values.clip(*setting.limits)), state

    return jax.lax.fori_loop(begin, end, step, (unknowns, state))


def gradient(setting: PaperSetting, unknowns: Unknowns, key: Array) -> Array:
    """Return the gradient of the whole loss, as one vector."""
    keys = jax.random.split(key, 3)
    return setting.tau * _equation_gradient(setting, unknowns, keys[0]) + _data_gradient(setting, unknowns, *keys[1:])


def _equation_gradient(setting: PaperSetting, unknowns: Unknowns, key: Array) -> Array:
    """Return the gradient of the mean squared residual, at random points."""
    if setting.jump_matrices is None:
        inputs = _uniform(key, setting.low, setting.high, setting.points)
        return _summed(lambda u, at: local_residual(setting, u, at)[1] ** 2, unknowns, 1 / setting.points, inputs)
    # The sum over jumps needs whole lines of nodes, so the residual points are the grid at a few random times.
    count = max(round(setting.points / len(setting.weights)), 1)

    def square(unknowns: Unknowns, times: Array) -> Array:
        return jax.vmap(lambda time: jnp.mean(grid_residual(setting, unknowns, time) ** 2))(times[0])

    times = _uniform(key, setting.low[-1:], setting.high[-1:], count)
    return _summed(square, unknowns, 1 / count, times, most=max(_CHUNK // len(setting.weights), 1))


def _data_gradient(setting: PaperSetting, unknowns: Unknowns, batch_key: Array, draw_key: Array) -> Array:
    """Return the gradient of Σ (∫p - mean log p) over the snapshots, or of the squared gap to the kernel estimate."""
    nodes, snapshots = setting.nodes, len(setting.times)
    if nodes is None:
        nodes = _uniform(draw_key, setting.low[:-1], setting.high[:-1], setting.draws)
    grid = _stamped([nodes] * snapshots, setting.times)
    if setting.kde is not None:
        targets = jnp.concatenate([grid, setting.kde.reshape(1, -1)])
        return _summed(lambda u, at: (density(u.density, at[:-1]) - at[-1]) ** 2, unknowns, 1 / nodes.shape[1], targets)
    counts = jnp.array([rows.shape[1] - size for rows, size in zip(setting.rows, setting.batches, strict=True)])
    starts = jax.random.randint(batch_key, (snapshots,), 0, counts)
    batches = [
        jax.lax.dynamic_slice_in_dim(rows, start, size, axis=1)
        for rows, start, size in zip(setting.rows, starts, setting.batches, strict=True)
    ]
    shares = jnp.concatenate([jnp.full(size, 1 / size) for size in setting.batches])
    surprise = _summed(lambda u, at: -log_density(u.density, at), unknowns, shares, _stamped(batches, setting.times))
    return surprise + _summed(
        lambda u, at: density(u.density, at), unknowns, jnp.tile(setting.weights, snapshots), grid
    )


def _uniform(key: Array, low: Array, high: Array, count: int) -> Array:
    return jax.random.uniform(key, (len(low), count), low.dtype, low[:, None], high[:, None])


def _stamped(clouds: Sequence[Array], times: Array) -> Array:
    """Put all points side by side, each with its time below it."""
    return jnp.hstack([jnp.vstack([x, jnp.full_like(x[:1], time)]) for x, time in zip(clouds, times, strict=True)])


def _summed(
    terms: Callable[[Unknowns, Array], Array], unknowns: Unknowns, weights: Scalar, inputs: Array, most: int = _CHUNK
) -> Array:
    """Return the gradient of a weighted sum with one term for each column of `inputs`, a few columns at a time."""

    def part(weights: Array, inputs: Array) -> Array:
        return ravel_pytree(jax.grad(lambda unknowns: weights @ terms(unknowns, inputs))(unknowns))[0]

    total = inputs.shape[1]
    weights = jnp.broadcast_to(weights, total)
    if total <= most:
        return part(weights, inputs)

    def add(number: Array, so_far: Array) -> Array:
        # The last chunk reaches back over columns that are already counted.
        first = jnp.minimum(number * most, total - most)
        fresh = first + jnp.arange(most) >= number * most
        shares, columns = (jax.lax.dynamic_slice_in_dim(whole, first, most, -1) for whole in (weights, inputs))
        return so_far + part(shares * fresh, columns)

    return jax.lax.fori_loop(0, -(-total // most), add, jnp.zeros_like(ravel_pytree(unknowns)[0]))
