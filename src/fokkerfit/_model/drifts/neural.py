"""Neural drifts: a trend and one tanh layer, drawn at several length scales, under a learned readout.

The readout is linear, so the fit has no spurious minima of the network's making, and a normal prior on each group of
units gives honest bands. The data choose each prior's strength. Inputs saturate past the data, which keeps the drift
tame there.
"""

import math
from collections.abc import Sequence
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import block_diag

from ..._errors import InputError
from ..arrays import Array
from ..blocks import Prior
from ..clouds import thinned
from ..features import Feature
from ..records import record, saved, static
from ..scaling import Place
from .family import Drift, Request, downhill

_EXTREME = 1e-4  # the share of the rows on each side beyond which the inputs saturate
_SOFTNESS = 0.1  # of that saturation, as a share of the range
_TANGENT = 0.25  # likewise, how far a potential follows its tangent among jumps
_TREND_PRECISION = 0.02  # of the prior on the trend, which allows a scaled drift of about 7
MANY_ROWS = 8000  # from which the data in 2D can decide most features of a small network
_SLOPES = (0.7, 1.4)  # of the units around their length scale, so that no two are alike
_OUTWARD = 0.8  # how far the outer units turn over beyond their quantile, in their own widths


def build(request: Request) -> Drift:
    """Draw a network that covers the data."""
    if request.argument:
        raise InputError(f"Cannot read 'neural:{request.argument}'. The network's size follows from the data.")
    if not request.clouds:
        raise InputError("A neural drift is not fully stated. Fit it first, and use `fit.model`.")
    if any(request.periods):
        raise InputError("A neural drift does not repeat. With --periodic use --drift poly:N, a Fourier series there.")
    network = draw_network(request.clouds, request.is_potential, request.rng)
    return OpenNetwork(network) if request.has_jumps and request.dimension == 2 else network


@saved("drift/network-layer", "weights biases projection powers")
@record
class Layer:
    """A polynomial skip connection and tanh units, projected onto their leading components over the data."""

    weights: Array  # (inputs, units)
    biases: Array
    projection: Array  # (monomials + units, features)
    powers: tuple[tuple[int, ...], ...] = static()  # of each monomial

    def __call__(self, inputs: Array) -> Array:
        units = jnp.tanh(inputs @ self.weights + self.biases)
        if self.powers:
            monomials = [math.prod(inputs[i] ** power for i, power in enumerate(term)) for term in self.powers]
            units = jnp.concatenate([jnp.stack(monomials), units])
        return units @ self.projection


@saved("drift/network", "axis_layer joint_layer low high group precision gradient")
@record
class Network(Drift):
    """Features of each coordinate alone, and features of all together: a vector field, or a potential."""

    axis_layer: Layer  # stacked over the axes
    joint_layer: Layer
    low: np.ndarray
    high: np.ndarray
    group: np.ndarray  # of each coefficient's prior
    precision: np.ndarray  # of each coefficient, relative to its group
    is_potential: bool = static()
    cost = 11

    @property
    def size(self) -> int:
        return len(self.group)

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset()

    @property
    def prior(self) -> Prior:
        return Prior(self.group, self.precision)

    @property
    def is_gradient(self) -> bool:
        return self.is_potential

    @property
    def suits_single_precision(self) -> bool:
        return True

    def _saturated(self, z: Array) -> Array:
        """Return z within the range of the data. Past that it levels off smoothly."""
        inside = jnp.where(z < self.low, self.low, jnp.where(z > self.high, self.high, z))
        margin = _SOFTNESS * (self.high - self.low)
        return inside + margin * jnp.tanh((z - inside) / margin)

    def _outputs(self, coefficients: Array, z: Array) -> Array:
        """Return the readout of both layers: one number for a potential, and else one for each axis."""
        alone = jax.vmap(lambda layer, value: layer(value[None]))(self.axis_layer, z)
        outputs = (coefficients[: alone.size].reshape(alone.shape) * alone).sum(axis=1)
        joint = self.joint_layer(z)
        if self.is_potential:
            return outputs.sum() + coefficients[alone.size :] @ joint
        return outputs + coefficients[alone.size :].reshape(len(z), len(joint)) @ joint

    def regressors(self, z: Array) -> Array:
        return z[:0] if self.is_potential else self.joint_layer(self._saturated(z))

    def level(self, coefficients: Array, z: Array) -> Array:
        """Return the one output of a network that was drawn as a scalar."""
        return self._outputs(coefficients, self._saturated(z))

    def _height(self, coefficients: Array, place: Place) -> Array:
        """Return the potential in the user's units, which goes on along its tangent past the data."""
        near = self._saturated(place.z)
        value, rise = jax.jvp(lambda z: self._outputs(coefficients, z), (near,), (place.z - near,))
        return (value + rise) * place.scaling.area / place.scaling.duration

    def potential(self, coefficients: Array, place: Place) -> Array:
        if not self.is_potential:
            return super().potential(coefficients, place)
        return self._height(coefficients, place) - self._height(coefficients, place._replace(z=0 * place.z))

    def velocity(self, coefficients: Array, place: Place) -> Array:
        if self.is_potential:
            return downhill(self._height, coefficients, place)
        return self._outputs(coefficients, self._saturated(place.z))


@saved("drift/open-network", "inner")
@record
class OpenNetwork(Drift):
    """In 2D jumps carry many rows past the network's range. There each side of each axis has a spring of its own."""

    inner: Network
    cost = Network.cost

    @property
    def _springs(self) -> int:
        return 2 * len(self.inner.low)

    @property
    def size(self) -> int:
        return self._springs + self.inner.size

    @property
    def features(self) -> frozenset[Feature]:
        return self.inner.features

    @property
    def prior(self) -> Prior:
        group, precision = self.inner.prior
        return Prior(np.append([-1] * self._springs, group), np.append([_TREND_PRECISION] * self._springs, precision))

    @property
    def is_gradient(self) -> bool:
        return self.inner.is_gradient

    @property
    def suits_single_precision(self) -> bool:
        return True

    def regressors(self, z: Array) -> Array:
        return self.inner.regressors(z)

    def _stretches(self, z: Array) -> Array:
        """Return how far z lies below and above the network's range: (2, d), and 0 inside it."""
        return jnp.stack([jnp.minimum(z - self.inner.low, 0), jnp.maximum(z - self.inner.high, 0)])

    def potential(self, coefficients: Array, place: Place) -> Array:
        # Far out a tangent's errors would make a strong drift along the range's edge, so it levels off.
        stretches, reach = self._stretches(place.z), _TANGENT * (self.inner.high - self.inner.low)
        near = place.z + (reach * jnp.tanh(stretches / reach) - stretches).sum(axis=0)
        energy = jnp.sum(coefficients[: self._springs].reshape(2, -1) * (stretches * place.scaling.scale) ** 2) / 2
        return (
            self.inner.potential(coefficients[self._springs :], place._replace(z=near))
            + energy / place.scaling.duration
        )

    def velocity(self, coefficients: Array, place: Place) -> Array:
        if self.is_gradient:
            return downhill(self.potential, coefficients, place)
        pulls = coefficients[: self._springs].reshape(2, -1) * self._stretches(place.z)
        return self.inner.velocity(coefficients[self._springs :], place) - pulls.sum(axis=0)


def draw_network(
    clouds: Sequence[np.ndarray], gradient: bool, rng: np.random.Generator, is_scalar: bool = False
) -> Network:
    """Draw a network whose units cover these scaled snapshots.

    With `gradient` it is a potential, and its features are chosen by their gradients over the data. With `is_scalar` it
    has one output too, but as for a vector field they are chosen by their values.
    """
    pooled = np.concatenate([thinned(cloud, 20_000) for cloud in clouds])
    dimension = pooled.shape[1]
    low, high = np.quantile(pooled, [_EXTREME, 1 - _EXTREME], axis=0)
    if dimension == 2:
        # The corners of a heavy tail's box hold no rows, and a trend must not run wild there.
        inner = np.quantile(pooled, [5e-3, 1 - 5e-3], axis=0)
        margin = np.ptp(inner, axis=0) / 4
        low, high = np.maximum(low, inner[0] - margin), np.minimum(high, inner[1] + margin)
    rows = thinned(pooled, 3000).clip(low, high)
    reach = float(np.max(high - low))

    # (length scale, features kept). In many dimensions the widest units give the trend, and the model is kept within
    # a few hundred unknowns where it can be.
    if dimension == 1:
        alone, joint = [(2.0, 6), (0.8, 9), (0.3, 14)], []
    elif dimension == 2:
        # With no more features than the data can decide, the bands would not know what the network lacks.
        is_small = is_scalar or len(pooled) < MANY_ROWS
        alone, joint = [(1.0, 7)], [(1.5, 36 if gradient else 22) if is_small else (1.0, 80 if gradient else 60)]
    else:
        curved = 20 * dimension if gradient else 32 if dimension <= 5 else 16 if dimension <= 40 else 3
        alone = [(reach, 5), (1.0, 6)] if dimension <= 5 else [(reach, 4)]
        # Rows that lie near a curve or a sheet need units as sharp as they would in so few dimensions.
        variances = np.linalg.eigvalsh(np.cov(rows.T))
        filled = variances.sum() ** 2 / np.square(variances).sum()  # the participation ratio: an effective dimension
        joint = [(2 * reach, dimension + 1), (0.7 * np.sqrt(max(filled, 2.5)), curved)]
    per_axis = [_draw_layer(rows[:, [axis]], alone, dimension <= 2, gradient, rng) for axis in range(dimension)]
    together, joint_group, joint_precision = _draw_layer(rows, joint, dimension == 2, gradient, rng)
    joint_group[joint_group >= 0] += per_axis[0][1].max() + 1
    copies = 1 if gradient or is_scalar else dimension
    return Network(
        axis_layer=jax.tree.map(lambda *leaves: np.stack(leaves), *(layer for layer, _, _ in per_axis)),
        joint_layer=together,
        low=low,
        high=high,
        group=np.concatenate([group for _, group, _ in per_axis] + [joint_group] * copies),
        precision=np.concatenate([precision for _, _, precision in per_axis] + [joint_precision] * copies),
        is_potential=gradient or is_scalar,
    )


def _draw_layer(
    rows: np.ndarray, scales: list[tuple[float, int]], trend: bool, gradient: bool, rng: np.random.Generator
) -> tuple[Layer, np.ndarray, np.ndarray]:
    """Draw a layer, and return it with each feature's group and precision in the prior.

    For each (length scale, features kept) of `scales`, random tanh units are reduced to their leading principal
    components over the `rows`. A component's prior is the tighter, the less of the units' variance it holds.
    """
    inputs = rows.shape[1]
    weights, biases, projections = [np.zeros((inputs, 0))], [np.zeros(0)], [np.zeros((0, 0))]
    groups, precisions = [np.zeros(0, int)], [np.zeros(0)]
    powers = ()
    if trend:
        # The linear part's prior stays weak. Left to the evidence it can shut, and the noise then looks too certain.
        powers, projection, curved = _trend(rows.clip(-4, 4), gradient)
        projections.append(projection)
        groups.append(curved.astype(int) - 1)
        precisions.append(np.full(len(powers), _TREND_PRECISION))
    for index, (length, kept) in enumerate(scales, start=trend):
        units = 2 * kept + 6
        directions = rng.normal(size=(inputs, units))
        if inputs > 2:  # most directions would hardly cut across rows that lie near a sheet
            directions = np.linalg.cholesky(np.cov(rows.T) + 1e-6 * np.eye(inputs)) @ directions
        slopes = directions / np.linalg.norm(directions, axis=0) * rng.uniform(*_SLOPES, units) / length
        # Each unit turns over at its own quantile of the data, give or take its width.
        levels = rng.permutation(np.linspace(0, 1, units))
        along = rows @ slopes
        middle = np.array([np.quantile(along[:, unit], levels[unit]) for unit in range(units)])
        offsets = -middle - (2 * levels - 1) * _OUTWARD
        effects = np.tanh(along + offsets)
        if gradient:  # d tanh(u) = (1 - tanh² u) du, with a row for each point and input
            effects = ((1 - effects**2)[:, None, :] * slopes).reshape(-1, units)
        _, sizes, components = np.linalg.svd(np.linalg.qr(effects, mode="r") / np.sqrt(len(rows)))
        sizes = np.maximum(np.pad(sizes, (0, units - len(sizes))), 1e-5 * sizes[0])[:kept]
        weights.append(slopes)
        biases.append(offsets)
        projections.append(components[:kept].T / sizes)
        groups.append(np.full(kept, index))
        # Relative to the middle of the spectrum, so that a strength of 1 allows that feature a scaled drift of 1.
        precisions.append((sizes[min(3, kept - 1) if index == 0 else 0] / sizes) ** 2)
    layer = Layer(np.concatenate(weights, axis=1), np.concatenate(biases), np.asarray(block_diag(*projections)), powers)
    return layer, np.concatenate(groups), np.concatenate(precisions)


def _trend(rows: np.ndarray, gradient: bool) -> tuple[tuple[tuple[int, ...], ...], np.ndarray, np.ndarray]:
    """Return the monomials of a cubic drift, a matrix that makes them orthonormal over the data, and which are curved.

    With `gradient` they are the monomials of its potential, which are one degree higher.
    """
    terms = product(range(4 + gradient), repeat=rows.shape[1])
    powers = np.array(sorted((term for term in terms if gradient <= sum(term) <= 3 + gradient), key=sum))
    effects = np.prod(rows[:, None] ** powers, axis=2)
    if gradient:
        lowered = [(powers - unit).clip(0) for unit in np.eye(rows.shape[1], dtype=int)]
        effects = np.vstack([powers[:, i] * np.prod(rows[:, None] ** lower, axis=2) for i, lower in enumerate(lowered)])
    gram = effects.T @ effects / len(rows) + 1e-6 * np.eye(len(powers))
    projection = np.linalg.inv(np.linalg.cholesky(gram)).T  # gram = L Lᵀ, so effects @ L⁻ᵀ are orthonormal
    return tuple(map(tuple, powers.tolist())), projection, powers.sum(axis=1) > 1 + gradient
