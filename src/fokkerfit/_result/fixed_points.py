"""The zeros of the drift, by Newton's method, and the work between two places. All in scaled units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._forward.flow import flow
from .._model.arrays import Array
from .._model.clouds import thinned
from .._model.equation import Equation
from .._runtime import map_rows
from .solution import of_kind

_STARTS = 384  # among the data, and as many around them
_BEYOND = 1.0  # how far past the data zeros are sought, in their range
_STEPS = 40
_SETTLED = 1e-7  # the length of a last step
_SAME = 1e-4  # the distance within which two zeros are one
_FLAT = 1e-9  # the slope, over the drift's size, below which a zero is one of a whole line or plateau
_CHUNK = 256
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


class Zeros(NamedTuple):
    """Where searches for a zero ended, and the drift's Jacobian there. Both are NaN where a search did not settle."""

    places: np.ndarray  # (n, d)
    jacobians: np.ndarray  # (n, d, d)


@dataclass(frozen=True)
class DriftField:
    """The drift of one kind of particle at one time. Where rows of coefficients are taken, each point has its own."""

    equation: Equation
    best: np.ndarray  # the fitted coefficients
    kind: np.ndarray  # what follows the coordinates in a particle
    time: np.float64

    def _for_rows(self, function: Callable[..., Array], coefficients: np.ndarray, *points: np.ndarray) -> np.ndarray:
        coefficients = np.broadcast_to(coefficients, (len(points[0]), len(self.best)))
        return map_rows(partial(function, self.equation, self.kind, self.time), _CHUNK, coefficients, *points)

    @property
    def _walls(self) -> np.ndarray:
        """The range of each coordinate, (2, d). A periodic one is open, so that whole turns can be counted."""
        return np.where(self.equation.bounds.of_kind("periodic"), [[-np.inf], [np.inf]], self.equation.bounds.places)

    def velocities(self, z: np.ndarray) -> np.ndarray:
        return self.equation.velocities(self.best, of_kind(z, self.kind), self.time)

    def jacobians(self, z: np.ndarray) -> np.ndarray:
        return self._for_rows(_linearised, self.best, z)[..., 1:]

    def zeros(self, coefficients: np.ndarray, starts: np.ndarray) -> Zeros:
        """Search from each start by Newton's method, z ← z - J⁻¹ a(z), with steps no longer than 1 + |z|."""
        count, dimension = starts.shape
        z, walls = np.array(starts), self._walls
        coefficients = np.broadcast_to(coefficients, (count, len(self.best)))
        zeros = Zeros(np.full(z.shape, np.nan), np.full((count, dimension, dimension), np.nan))
        active = np.arange(count)
        for _ in range(_STEPS):
            local = self._for_rows(_linearised, coefficients[active], z[active])
            is_regular = np.all(np.isfinite(local), axis=(1, 2))
            is_regular[is_regular] = np.linalg.slogdet(local[is_regular, :, 1:])[1] > dimension * np.log(_FLAT)
            active, drift, jacobian = active[is_regular], local[is_regular, :, :1], local[is_regular, :, 1:]
            step = -np.linalg.solve(jacobian, drift)[..., 0]
            length = np.abs(step).max(axis=1, initial=0)
            damping = np.maximum(length / (1 + np.abs(z[active]).max(axis=1)), 1)
            z[active] = (z[active] + step / damping[:, None]).clip(*walls)
            is_done = length < _SETTLED
            zeros.places[active[is_done]] = z[active[is_done]]
            zeros.jacobians[active[is_done]] = jacobian[is_done]
            active = active[~is_done]
            if not len(active):
                break
        return zeros

    def flowed(self, z: np.ndarray, duration: float) -> np.ndarray:
        """Return where the drift alone takes these points. NaN stands for infinity."""
        dimension = z.shape[1]
        for step in np.diff(np.geomspace(1e-3, 1, 12), prepend=0) * duration:
            z = flow(lambda rows, _: self.velocities(rows), z, 0.0, step, np.zeros(dimension), np.ones(dimension), 0.1)
            z = z.clip(*self._walls)
        return z

    def gaps(self, z: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Return the distance between places on their furthest axis, the short way around a period."""
        return np.abs(self.equation.bounds.shortest(z - other)).max(axis=-1)

    def all_zeros(self, rows: np.ndarray, looks_ahead: bool) -> np.ndarray:
        """Return the distinct zeros around these rows, in order. `looks_ahead` adds any towards which they move."""
        bounds = self.equation.bounds
        low, high = np.quantile(rows, [0.002, 0.998], axis=0)
        reach = _BEYOND * np.maximum(high - low, 1)
        around = np.random.default_rng(0).uniform(low - reach, high + reach, (_STARTS, len(low)))
        # The drift may vanish on a wall, or where a species has died out, and be flat behind.
        origin = self.equation.scaling.to_z(np.zeros((1, len(low))))
        starts = np.vstack([thinned(rows, _STARTS), bounds.within(np.vstack([around, origin]))])
        places = self.zeros(self.best, starts).places
        places = places[((places > low - reach) & (places < high + reach) | bounds.of_kind("periodic")[0]).all(axis=1)]
        if looks_ahead:
            places = np.vstack([places, self.zeros(self.best, self.flowed(thinned(rows, 16), 100.0)).places])
        places, distinct = bounds.wrapped(places[np.isfinite(places).all(axis=1)]), []
        while len(places):
            distinct.append(places[0])
            places = places[self.gaps(places, places[0]) > _SAME]
        places = np.reshape(distinct, (-1, len(low)))
        return places[np.lexsort(places.round(3).T[::-1])]

    def work(self, coefficients: np.ndarray, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return -∫ a·dx along straight lines, (n, 2): in the user's units, and with each axis's part over its D."""
        return self._for_rows(_work, coefficients, begin, end)


def _linearised_at(equation: Equation, kind: Array, s: Array, coefficients: Array, z: Array) -> Array:
    """Return the drift as a column, beside its Jacobian."""

    def velocity(at: Array) -> Array:
        return equation.velocity(coefficients, jnp.append(at, kind), s)

    return jnp.column_stack([velocity(z), jax.jacfwd(velocity)(z)])


def _work_along(equation: Equation, kind: Array, s: Array, coefficients: Array, begin: Array, end: Array) -> Array:
    """Integrate along one line, by Gauss–Legendre quadrature."""

    def integrands(share: Array) -> Array:
        particle = jnp.append(begin + share * (end - begin), kind)
        parts = -equation.velocity(coefficients, particle, s) * (end - begin)
        diffusion = jnp.square(equation.sigma(coefficients, particle, s)).sum(axis=1) / 2
        return jnp.stack([parts @ (equation.scaling.scale * equation.scaling.speed), (parts / diffusion).sum()])

    return _WEIGHTS / 2 @ jax.vmap(integrands)((_NODES + 1) / 2)


_linearised = jax.jit(jax.vmap(_linearised_at, in_axes=(None, None, None, 0, 0)))
_work = jax.jit(jax.vmap(_work_along, in_axes=(None, None, None, 0, 0, 0)))
