"""Scaled units: z = (x - centre) / scale and s = (t - origin) / duration."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar, cast

import jax.numpy as jnp
import numpy as np

from .._formula import Tree
from .arrays import Array, Scalar
from .clouds import quantiles, spread, thinned
from .formula import evaluate
from .records import record, saved

Values = TypeVar("Values", bound=Array)
Time = TypeVar("Time", bound=Scalar)


@saved("scaling", "centre scale origin duration")
@record
class Scaling:
    """Converts between the user's x and t and the scaled z and s, in which the data are about 1 wide and 1 long."""

    centre: np.ndarray
    scale: np.ndarray
    origin: np.float64
    duration: np.float64

    @staticmethod
    def identity(dimension: int) -> "Scaling":
        return Scaling(np.zeros(dimension), np.ones(dimension), np.float64(0), np.float64(1))

    @staticmethod
    def around(clouds: Sequence[np.ndarray], span: tuple[float, float]) -> "Scaling":
        """Choose the centre and the scale by quantiles, which rows far out in a tail cannot move."""
        pooled = np.concatenate([thinned(cloud, 20_000) for cloud in clouds])
        duration = span[1] - span[0] or 1.0
        return Scaling(quantiles(pooled, [0.5])[0], spread(pooled), np.float64(span[0]), np.float64(duration))

    def leading(self, count: int) -> "Scaling":
        """Return the scaling of the first `count` axes alone."""
        return Scaling(self.centre[:count], self.scale[:count], self.origin, self.duration)

    def to_z(self, x: Values, axes: slice | list[int] = slice(None)) -> Values:
        return cast(Values, (x - self.centre[axes]) / self.scale[axes])

    def to_x(self, z: Values) -> Values:
        return cast(Values, self.centre + self.scale * z)

    def to_s(self, t: Time) -> Time:
        return cast(Time, (t - self.origin) / self.duration)

    def to_t(self, s: Time) -> Time:
        return cast(Time, self.origin + self.duration * s)

    @property
    def speed(self) -> np.ndarray:
        """The user's drift for a scaled drift of 1, on each axis."""
        return self.scale / self.duration

    @property
    def area(self) -> np.float64:
        """One squared length for all axes, for what treats the user's axes alike: a mean of the squared scales."""
        return (self.scale**2).prod() ** (1 / len(self.scale)) if len(self.scale) <= 5 else (self.scale**2).mean()


class Place(NamedTuple):
    """One point and time, with all that a part of the model can read there."""

    z: Array
    s: Scalar
    scaling: Scaling
    columns: tuple[str, ...]
    unknowns: dict[str, Array]  # by name, with the particle's own states

    def values(self) -> dict[str, Scalar]:
        """Return what each name in a formula stands for, in the user's units."""
        x = self.scaling.to_x(self.z)
        state = {name: x[axis] for axis, name in enumerate(self.columns)}
        return {"pi": np.pi, "t": self.scaling.to_t(self.s), **self.unknowns, **state}

    def evaluate(self, formulas: Sequence[Tree]) -> Array:
        """Return the formulas' values here, as one vector in the user's units."""
        values = self.values()
        return jnp.stack([evaluate(tree, values) for tree in formulas])
