"""The zeros of the drift, by Newton's method, and the work between two places. All in scaled units."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._forward.flow import flow
from .._model.arrays import Array
from .._model.clouds import thinned
from .._model.equation import Equation
from .._runtime import map_rows

_STARTS = 384  # among the data, and as many around them
_BEYOND = 1.0  # how far past the data zeros are sought, in their range
_STEPS = 40
_SETTLED = 1e-7  # the length of a last step
_SAME = 1e-4  # the distance within which two zeros are one
_FLAT = 1e-9  # the slope, over the drift's size, below which a zero is one of a whole line or plateau
_CHUNK = 256
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


class Zeros(NamedTuple):
    places: np.ndarray  # (n, d); NaN where the search did not settle
    jacobians: np.ndarray  # (n, d, d)


@dataclass(frozen=True)
class DriftField:
    """The drift of one kind of particle at one time. Where rows of coefficients are taken, each point has its own."""

    equation: Equation
    best: np.ndarray
    kind: np.ndarray  # what follows the coordinates in a particle
    time: np.float64

    def _rows(self, function: object, coefficients: np.ndarray, *points: np.ndarray) -> np.ndarray:
        own = np.broadcast_to(coefficients, (len(points[0]), len(self.best)))
        given = self.equation, self.kind, self.time
        return map_rows(lambda *rows: function(*given, *rows), _CHUNK, own, *points)  # pyright: ignore[reportCallIssue]

    def velocities(self, z: np.ndarray) -> np.ndarray:
        return self.equation.velocities(self.best, np.hstack([z, np.tile(self.kind, (len(z), 1))]), self.time)

    def jacobians(self, z: np.ndarray) -> np.ndarray:
        return self._rows(_linearised, self.best, z)[..., 1:]

    def zeros(self, coefficients: np.ndarray, starts: np.ndarray) -> Zeros:
        """From each start. A periodic coordinate is not wrapped."""
        (count, dimension), bounds = starts.shape, self.equation.bounds
        z, own = np.array(starts), np.broadcast_to(coefficients, (count, len(self.best)))
        found, active = (
            Zeros(np.full(z.shape, np.nan), np.full((count, dimension, dimension), np.nan)),
            np.arange(count),
        )
        walls = np.where(bounds.of_kind("periodic"), [[-np.inf], [np.inf]], bounds.places)
        for _ in range(_STEPS):
            local = self._rows(_linearised, own[active], z[active])
            is_regular = np.all(np.isfinite(local), axis=(1, 2))
            is_regular[is_regular] = np.linalg.slogdet(local[is_regular, :, 1:])[1] > dimension * np.log(_FLAT)
            active, local = active[is_regular], local[is_regular]
            step = -np.linalg.solve(local[..., 1:], local[..., :1])[..., 0]
            length = np.abs(step).max(axis=1, initial=0)
            z[active] = (z[active] + step / np.maximum(length / (1 + np.abs(z[active]).max(axis=1)), 1)[:, None]).clip(
                *walls
            )
            done = length < _SETTLED
            found.places[active[done]], found.jacobians[active[done]] = z[active[done]], local[done, :, 1:]
            if not len(active := active[~done]):
                break
        return found

    def flowed(self, z: np.ndarray, duration: float) -> np.ndarray:
        """Where the drift alone takes these points. NaN stands for infinity."""
        dimension, bounds = z.shape[1], self.equation.bounds
        walls = np.where(bounds.of_kind("periodic"), [[-np.inf], [np.inf]], bounds.places)
        for step in np.diff(np.geomspace(1e-3, 1, 12), prepend=0) * duration:
            z = flow(lambda rows, _: self.velocities(rows), z, 0.0, step, np.zeros(dimension), np.ones(dimension), 0.1)
            z = z.clip(*walls)
        return z

    def gaps(self, z: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The distance between places, the short way around a period."""
        return np.abs(self.equation.bounds.shortest(z - other)).max(axis=-1)

    def all_zeros(self, rows: np.ndarray, looks_ahead: bool = True) -> np.ndarray:
        """Those around these rows, and any further one towards which they move."""
        bounds, rng = self.equation.bounds, np.random.default_rng(0)
        low, high = np.quantile(rows, [0.002, 0.998], axis=0)
        reach = _BEYOND * np.maximum(high - low, 1)
        around = bounds.within(rng.uniform(low - reach, high + reach, (_STARTS, len(low))))
        # The drift may vanish on a wall, or where a species has died out, and be flat behind.
        origin = bounds.within(self.equation.scaling.to_z(np.zeros((1, len(low)))))
        near = self.zeros(self.best, np.vstack([thinned(rows, _STARTS), around, origin])).places
        is_near = ((near > low - reach) & (near < high + reach) | bounds.of_kind("periodic")[0]).all(axis=1)
        found, kept = near[is_near], []
        if looks_ahead:
            ends = self.flowed(thinned(rows, 16), 100.0)
            ahead = self.zeros(self.best, np.vstack([rows[:1], ends[np.isfinite(ends).all(axis=1)]])).places[1:]
            found = np.vstack([found, ahead])
        found = bounds.wrapped(found[np.isfinite(found).all(axis=1)])
        while len(found):
            kept.append(found[0])
            found = found[self.gaps(found, found[0]) > _SAME]
        places = np.reshape(kept, (-1, len(low)))
        return places[np.lexsort(places.round(3).T[::-1])]

    def work(self, coefficients: np.ndarray, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Against the drift along straight lines, (n, 2): in the user's units, and over D."""
        return self._rows(_work, coefficients, begin, end)


def _linearised_at(equation: Equation, kind: Array, s: Array, coefficients: Array, z: Array) -> Array:
    """The velocity as a column, beside its Jacobian."""

    def velocity(at: Array) -> Array:
        return equation.velocity(coefficients, jnp.append(at, kind), s)

    return jnp.column_stack([velocity(z), jax.jacfwd(velocity)(z)])


def _work_along(equation: Equation, kind: Array, s: Array, coefficients: Array, begin: Array, end: Array) -> Array:
    def rates(share: Array) -> Array:
        particle = jnp.append(begin + share * (end - begin), kind)
        parts = -equation.velocity(coefficients, particle, s) * (end - begin)
        diffusion = jnp.square(equation.sigma(coefficients, particle, s)).sum(axis=1) / 2
        return jnp.stack([parts @ (equation.scaling.scale * equation.scaling.speed), (parts / diffusion).sum()])

    return _WEIGHTS / 2 @ jax.vmap(rates)((_NODES + 1) / 2)


_linearised = jax.jit(jax.vmap(_linearised_at, in_axes=(None, None, None, 0, 0)))
_work = jax.jit(jax.vmap(_work_along, in_axes=(None, None, None, 0, 0, 0)))
