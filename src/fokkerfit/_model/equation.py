"""The equation in scaled units. The PINN, the grid solver and the simulator all take their terms from here."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._runtime import map_rows
from . import formula
from .drifts import AxisPolynomial, Drift, FunctionDrift, Polynomial
from .noise import Brownian, Jumps
from .records import Array, record, saved, static
from .scaling import Place, Scaling


class Parts(NamedTuple):
    """The sections of a coefficient vector."""

    drift: Array
    unknowns: Array  # of formulas and functions, in the user's units
    brownian: Array
    jumps: Array


@saved("equation", "scaling drift brownian jumps columns unknowns")
@record
class Equation:
    """dZ = a ds + σ dB + ε dL, as a function of one vector of coefficients."""

    scaling: Scaling
    drift: Drift
    brownian: Brownian
    jumps: Jumps
    columns: tuple[str, ...] = static()
    unknowns: tuple[str, ...] = static()

    @property
    def dimension(self) -> int:
        return len(self.columns)

    @property
    def size(self) -> int:
        return self.drift.size + len(self.unknowns) + self.brownian.size + self.jumps.size

    @property
    def has_jumps(self) -> bool:
        return self.jumps.size > 0

    @property
    def depends_on_time(self) -> bool:
        formulas = (*getattr(self.drift, "formulas", ()), *self.brownian.formulas)
        return isinstance(self.drift, FunctionDrift) or any("t" in formula.names(tree) for tree in formulas)

    @property
    def is_polynomial(self) -> bool:
        return isinstance(self.drift, Polynomial | AxisPolynomial)

    def split(self, coefficients: Array) -> Parts:
        ends = np.cumsum([0, self.drift.size, len(self.unknowns), self.brownian.size, self.jumps.size])
        return Parts(*(coefficients[begin:end] for begin, end in zip(ends[:-1], ends[1:], strict=True)))

    def place(self, coefficients: Array, z: Array, s: Array) -> Place:
        values = self.split(coefficients).unknowns
        return Place(z, s, self.scaling, self.columns, {name: values[i] for i, name in enumerate(self.unknowns)})

    # For one point, inside compiled code.

    def velocity(self, coefficients: Array, z: Array, s: Array) -> Array:
        return self.drift.velocity(self.split(coefficients).drift, self.place(coefficients, z, s))

    def sigma(self, coefficients: Array, z: Array, s: Array) -> Array:
        return self.brownian.matrix(self.split(coefficients).brownian, self.place(coefficients, z, s))

    def kick(self, coefficients: Array, z: Array, s: Array, increment: Array) -> Array:
        """σ times a Brownian increment, without forming a matrix that is only diagonal."""
        if self.brownian.kind == "full":
            return self.sigma(coefficients, z, s) @ increment
        return self.brownian.diagonal(self.split(coefficients).brownian, self.place(coefficients, z, s)) * increment

    def rates(self, coefficients: Array) -> Array:
        """The scaled ε^α on each axis."""
        if not self.has_jumps:
            return np.zeros(self.dimension)
        return self.jumps.rates(self.split(coefficients).jumps, self.scaling)

    def alpha(self, coefficients: Array) -> Array:
        return coefficients[-1] if self.has_jumps else np.float64(1.5)

    # For many points, from NumPy.

    def velocities(self, coefficients: np.ndarray, z: np.ndarray, s: Array) -> np.ndarray:
        times = np.broadcast_to(np.asarray(s, float), len(z))
        return map_rows(lambda *rows: _velocities(self, coefficients, *rows), _bucket(z), z, times)

    def kicks(self, coefficients: np.ndarray, z: np.ndarray, s: float, increments: np.ndarray) -> np.ndarray:
        return map_rows(lambda z, dw: _kicks(self, coefficients, z, np.float64(s), dw), _bucket(z), z, increments)


def _bucket(z: np.ndarray) -> int:
    return 256 if len(z) <= 1024 else 4096 if len(z) <= 40_000 or z.shape[1] > 5 else 32_768


_velocities = jax.jit(jax.vmap(Equation.velocity, in_axes=(None, None, 0, 0)))
_kicks = jax.jit(jax.vmap(Equation.kick, in_axes=(None, None, 0, None, 0)))


def local_terms(equation: Equation, coefficients: Array, z: Array, s: Array) -> Array:
    """Everything that the Fokker–Planck operator needs at one point, as one vector: see `Terms`."""

    def covariance(z: Array) -> Array:
        sigma = equation.sigma(coefficients, z, s)
        return sigma @ sigma.T

    def flow(z: Array) -> Array:
        return equation.velocity(coefficients, z, s)

    def covariance_divergence(z: Array) -> Array:
        return jnp.einsum("ijj->i", jax.jacfwd(covariance)(z))

    expansion = jnp.trace(jax.jacfwd(flow)(z))
    pull = jnp.zeros_like(z)
    if equation.brownian.kind == "formula":
        pull = covariance_divergence(z)
        expansion -= 0.5 * jnp.trace(jax.jacfwd(covariance_divergence)(z))
    pieces = [flow(z), covariance(z), pull, expansion, equation.rates(coefficients), equation.alpha(coefficients)]
    return jnp.concatenate([jnp.ravel(piece) for piece in pieces])
