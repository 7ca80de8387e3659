"""The noiseless flow over one time step: explicit for most particles, adaptive and implicit for the stiff ones."""

from collections.abc import Callable

import numpy as np

VectorField = Callable[[np.ndarray, np.ndarray | float], np.ndarray]

_TOLERANCE = 1e-3  # of one implicit substep, over the particle's distance from the cloud
_SMOOTH = 0.2  # Heun's step will do where the velocity changes by less than this share of itself
_MOST_SUBSTEPS = 3000


def flow(
    field: VectorField,
    z: np.ndarray,
    time: float,
    step: float,
    centre: np.ndarray,
    width: np.ndarray,
    slack: float = 1.0,
) -> np.ndarray:
    """Move each particle along the field. One that reaches infinity becomes NaN. `slack` allows larger errors."""
    first = field(z, time)
    change = field(z + step * first, time + step) - first
    moved = z + step * (first + change / 2)
    sizes = [np.square(part) @ width**-2.0 for part in (first, change)]
    smooth = (sizes[1] <= slack * _SMOOTH**2 * sizes[0] + (1e-5 * slack**3 / step) ** 2) & np.isfinite(sizes[1])
    rough = np.flatnonzero(~smooth)
    rough = rough[np.isfinite(z[rough]).all(axis=1)]
    if rough.size:
        moved[rough] = _rosenbrock(field, z[rough], time, step, centre, width)
    return moved


def _rosenbrock(
    field: VectorField, z: np.ndarray, begin: float, length: float, centre: np.ndarray, width: np.ndarray
) -> np.ndarray:
    """The L-stable pair of orders 2 and 3 of Shampine and Reichelt, with a step size for each particle."""
    gamma, identity = 1 / (2 + np.sqrt(2)), np.eye(z.shape[1])
    elapsed, steps, active = np.zeros(len(z)), np.full(len(z), length / 2), np.arange(len(z))
    for _ in range(_MOST_SUBSTEPS):
        y, now = z[active], begin + elapsed[active]
        size = width + np.abs(y - centre)
        probes = y[:, None, :] + 1e-7 * np.vstack([0 * identity[0], identity]) * size[:, None, :]
        values = field(probes.reshape(-1, len(identity)), np.repeat(now, len(identity) + 1)).reshape(probes.shape)
        f0 = values[:, 0]
        jacobian = np.swapaxes(values[:, 1:] - f0[:, None], 1, 2) / (1e-7 * size[:, None, :])
        # No step may carry a particle further than its own distance from the cloud.
        h = np.minimum(np.minimum(steps[active], length - elapsed[active]), 1e3 / np.abs(f0 / size).max(axis=1))
        h = h[:, None]
        inverse = np.linalg.inv(np.nan_to_num(identity - gamma * h[..., None] * jacobian) + 1e-13 * identity)

        def solve(right: np.ndarray, inverse: np.ndarray = inverse) -> np.ndarray:
            return np.einsum("nij,nj->ni", inverse, right)

        k1 = solve(f0)
        f1 = field(y + h * k1 / 2, now + h[:, 0] / 2)
        k2 = solve(f1 - k1) + k1
        f2 = field(y + h * k2, now + h[:, 0])
        k3 = solve(f2 - (6 + np.sqrt(2)) * (k2 - f1) - 2 * (k1 - f0))
        error = np.nan_to_num(np.abs(h * (k1 - 2 * k2 + k3) / size).max(axis=1) / (6 * _TOLERANCE), nan=1e9)
        accepted = error <= 1
        z[active[accepted]] = (y + h * k2)[accepted]
        elapsed[active[accepted]] += h[accepted, 0]
        steps[active] = h[:, 0] * np.clip(0.8 * (error + 1e-12) ** (-1 / 3), 0.05, 5)
        # Far out, and still growing by many powers of ten within the step.
        growth = np.einsum("ni,ni->n", f0 / width, (y - centre) / width) / np.square(size / width).sum(axis=1)
        lost = (growth * length > 1e4) & ((size / width).max(axis=1) > 100)
        lost |= ~np.isfinite(f0).all(axis=1) | ~(h[:, 0] > 0)
        z[active[lost]] = np.nan
        active = active[~lost & (elapsed[active] < length * (1 - 1e-12))]
        if not active.size:
            return z
    z[active] = np.nan
    return z
