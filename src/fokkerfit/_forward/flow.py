"""The flow of the drift alone, dz/ds = f(z, s), for many points at once and with each one's error under control."""

from collections.abc import Callable

import numpy as np

from .._model.arrays import Array, Scalar

VectorField = Callable[[np.ndarray, np.ndarray | float], np.ndarray]

_TOLERANCE = 1e-3  # of one implicit substep, over the particle's distance from the cloud
_SMOOTH = 0.2  # Heun's step will do where the velocity changes by less than this share of itself
_MOST_SUBSTEPS = 3000


def is_smooth(first: Array, second: Array, width: Array, slack: Scalar) -> Array:
    """Tell whether the two moves of a Heun step agree, or are both negligible. `slack` allows larger errors."""
    size = first**2 @ width**-2.0
    change = (second - first) ** 2 @ width**-2.0
    return (change <= slack * _SMOOTH**2 * size + (1e-5 * slack**3) ** 2) & (change < np.inf)


def flow(
    field: VectorField,
    z: np.ndarray,
    time: float,
    step: float,
    centre: np.ndarray,
    width: np.ndarray,
    slack: float = 1.0,
) -> np.ndarray:
    """Move each point along the field: by one step of Heun's where that `is_smooth`, and else by `stiff_flow`."""
    first = step * field(z, time)
    second = step * field(z + first, time + step)
    moved = z + (first + second) / 2
    is_stiff = ~is_smooth(first, second, width, slack) & np.isfinite(z).all(axis=1)
    moved[is_stiff] = stiff_flow(field, z[is_stiff], time, step, centre, width)
    return moved


def stiff_flow(
    field: VectorField, z: np.ndarray, begin: float, length: float, centre: np.ndarray, width: np.ndarray
) -> np.ndarray:
    """Move each point along the field, with substeps of its own. One that reaches infinity becomes NaN.

    This is the L-stable Rosenbrock pair of orders 2 and 3 of Shampine and Reichelt. With W = I - γ h J,

        k₁ = W⁻¹ f(y),    k₂ = W⁻¹ (f(y + h k₁ / 2) - k₁) + k₁,    y ← y + h k₂,

    and a third stage k₃ gives the error h (k₁ - 2 k₂ + k₃) / 6. It is measured against the distance from the `centre`.
    """
    gamma, identity = 1 / (2 + np.sqrt(2)), np.eye(z.shape[1])
    z, active = z.copy(), np.arange(len(z))
    elapsed, steps = np.zeros(len(z)), np.full(len(z), length / 2)
    for _ in range(_MOST_SUBSTEPS):
        if not active.size:
            break
        y, now = z[active], begin + elapsed[active]
        size = width + np.abs(y - centre)
        # One call gives the field and, by differences, its Jacobian J.
        probes = y[:, None, :] + 1e-7 * np.vstack([0 * identity[0], identity]) * size[:, None, :]
        values = field(probes.reshape(-1, len(identity)), np.repeat(now, len(identity) + 1)).reshape(probes.shape)
        f0 = values[:, 0]
        jacobian = np.swapaxes(values[:, 1:] - f0[:, None], 1, 2) / (1e-7 * size[:, None, :])
        # No step may be so long that the first velocity would carry the point a thousand times its distance.
        h = np.minimum(np.minimum(steps[active], length - elapsed[active]), 1e3 / np.abs(f0 / size).max(axis=1))
        inverse = np.linalg.inv(np.nan_to_num(identity - gamma * h[:, None, None] * jacobian) + 1e-13 * identity)
        k1 = _times(inverse, f0)
        f1 = field(y + h[:, None] * k1 / 2, now + h / 2)
        k2 = _times(inverse, f1 - k1) + k1
        proposed = y + h[:, None] * k2
        k3 = _times(inverse, field(proposed, now + h) - (6 + np.sqrt(2)) * (k2 - f1) - 2 * (k1 - f0))
        error = np.nan_to_num(h * np.abs((k1 - 2 * k2 + k3) / size).max(axis=1) / (6 * _TOLERANCE), nan=1e9)
        is_accepted = error <= 1
        z[active[is_accepted]] = proposed[is_accepted]
        elapsed[active] += h * is_accepted
        steps[active] = h * np.clip(0.8 * (error + 1e-12) ** (-1 / 3), 0.05, 5)
        # A point is lost if it is far out, and still growing by many powers of ten within the step.
        growth = np.einsum("ni,ni->n", f0 / width, (y - centre) / width) / np.square(size / width).sum(axis=1)
        is_lost = (growth * length > 1e4) & ((size / width).max(axis=1) > 100)
        is_lost |= ~np.isfinite(f0).all(axis=1) | ~(h > 0)
        z[active[is_lost]] = np.nan
        active = active[~is_lost & (elapsed[active] < length * (1 - 1e-12))]
    z[active] = np.nan
    return z


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("nij,nj->ni", matrices, vectors)
