"""The model in scaled units: the parts of the equation, and the blocks of coefficients that they bring."""

from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import jax
import numpy as np

from .._runtime import map_rows
from . import formula
from .arrays import Array, Scalar
from .blocks import Block, SharedUnknowns
from .drifts.family import Drift
from .measurement.chain import Measurement
from .measurement.step import Nuisance
from .noise import Brownian, Jumps
from .records import record, saved, static
from .scaling import Place, Scaling

_NO_ALPHA = 1.5  # stands in where there are no jumps, whose rate is then 0


class Placed(NamedTuple):
    block: Block
    where: slice  # in the vector of coefficients


@saved("equation", "scaling drift brownian jumps columns unknowns measurement")
@record
class Equation:
    """dZ = a ds + σ dB + ε dL, and how Z is measured, as a function of one vector of coefficients."""

    scaling: Scaling
    drift: Drift
    brownian: Brownian
    jumps: Jumps
    columns: tuple[str, ...] = static()
    unknowns: tuple[str, ...] = static()  # of formulas and functions
    measurement: Measurement = Measurement()

    @cached_property
    def blocks(self) -> dict[str, Placed]:
        """Every part that can bring unknowns, by name. Saved coefficients are in this order, so new ones go last."""
        parts = {"drift": self.drift, "unknowns": SharedUnknowns(self.unknowns)}
        parts |= {"brownian": self.brownian, "jumps": self.jumps}
        for number, step in enumerate(self.measurement.steps):
            parts |= {f"step {number}": step, f"nuisance {number}": step.nuisance}
        ends = accumulate(block.size for block in parts.values())
        return {
            name: Placed(block, slice(end - block.size, end))
            for (name, block), end in zip(parts.items(), ends, strict=True)
        }

    def where(self, name: str) -> slice:
        """The place of a block's coefficients."""
        return self.blocks[name].where

    @property
    def motion(self) -> slice:
        """The place of the coefficients before the instrument's own."""
        return slice(self.where("jumps").stop)

    def of_step(self, number: int) -> slice:
        """The place of all coefficients of one step of the measurement."""
        return slice(self.where(f"step {number}").start, self.where(f"nuisance {number}").stop)

    @property
    def is_nuisance(self) -> np.ndarray:
        """For each coefficient, whether it is one of the instrument's that have no names."""
        return np.concatenate([np.full(block.size, isinstance(block, Nuisance)) for block, _ in self.blocks.values()])

    @cached_property
    def random_effects(self) -> tuple[np.ndarray, np.ndarray]:
        """The places of the coefficients that are random effects, and of each one's variance."""
        pairs = [np.zeros((2, 0), int)]
        for number, step in enumerate(self.measurement.steps):
            if (variances := step.nuisance.variances) is not None:
                places = np.array([step.size + np.arange(len(variances)), variances])
                pairs.append(self.of_step(number).start + places)
        effects, variances = np.hstack(pairs)
        return effects, variances

    @property
    def dimension(self) -> int:
        return len(self.columns)

    @property
    def size(self) -> int:
        return sum(block.size for block, _ in self.blocks.values())

    @property
    def neutral(self) -> np.ndarray:
        """Coefficients from which a search can start."""
        return np.concatenate([block.neutral for block, _ in self.blocks.values()])

    @property
    def has_jumps(self) -> bool:
        return self.jumps.size > 0

    def formula_names(self) -> Iterator[str]:
        """Every name in every formula, in reading order."""
        return (name for block, _ in self.blocks.values() for tree in block.formulas for name in formula.names(tree))

    @property
    def names_time(self) -> bool:
        """Whether a formula of the motion has t in it."""
        return any("t" in formula.names(tree) for tree in (*self.drift.formulas, *self.brownian.formulas))

    @property
    def depends_on_time(self) -> bool:
        """Whether it may. A function's use of time can only be found by trying it."""
        return self.drift.may_read_time or self.names_time

    def place(self, coefficients: Array, z: Array, s: Scalar) -> Place:
        values = coefficients[self.where("unknowns")]
        return Place(z, s, self.scaling, self.columns, {name: values[i] for i, name in enumerate(self.unknowns)})

    # For one point, inside compiled code.

    def velocity(self, coefficients: Array, z: Array, s: Scalar) -> Array:
        return self.drift.velocity(coefficients[self.where("drift")], self.place(coefficients, z, s))

    def potential(self, coefficients: Array, z: Array, s: Scalar) -> Array:
        """In the user's units."""
        return self.drift.potential(coefficients[self.where("drift")], self.place(coefficients, z, s))

    def sigma(self, coefficients: Array, z: Array, s: Scalar) -> Array:
        return self.brownian.matrix(coefficients[self.where("brownian")], self.place(coefficients, z, s))

    def sigma_diagonal(self, coefficients: Array, z: Array, s: Scalar) -> Array:
        return self.brownian.diagonal(coefficients[self.where("brownian")], self.place(coefficients, z, s))

    def kick(self, coefficients: Array, z: Array, s: Scalar, increment: Array) -> Array:
        """σ times a Brownian increment, without forming a matrix that is only diagonal."""
        if self.brownian.kind == "full":
            return self.sigma(coefficients, z, s) @ increment
        return self.sigma_diagonal(coefficients, z, s) * increment

    def rates(self, coefficients: Array) -> Array:
        """The scaled ε^α on each axis."""
        if not self.has_jumps:
            return np.zeros(self.dimension)
        return self.jumps.rates(coefficients[self.where("jumps")], self.scaling)

    def alpha(self, coefficients: Array) -> Scalar:
        return self.jumps.alpha(coefficients[self.where("jumps")]) if self.has_jumps else _NO_ALPHA

    # For many points, from NumPy.

    def velocities(self, coefficients: np.ndarray, z: np.ndarray, s: Scalar) -> np.ndarray:
        times = np.broadcast_to(np.asarray(s, float), len(z))
        return map_rows(lambda *rows: _velocities(self, coefficients, *rows), chunk_rows(z), z, times)

    def sigma_diagonals(self, coefficients: np.ndarray, z: np.ndarray, s: Scalar) -> np.ndarray:
        times = np.broadcast_to(np.asarray(s, float), len(z))
        return map_rows(lambda *rows: _diagonals(self, coefficients, *rows), chunk_rows(z), z, times)


def chunk_rows(z: np.ndarray) -> int:
    """One of a few sizes, so that any number of rows takes few compilations and little padding."""
    return 256 if len(z) <= 1024 else 4096 if len(z) <= 40_000 or z.shape[1] > 5 else 32_768


_velocities = jax.jit(jax.vmap(Equation.velocity, in_axes=(None, None, 0, 0)))
_diagonals = jax.jit(jax.vmap(Equation.sigma_diagonal, in_axes=(None, None, 0, 0)))
