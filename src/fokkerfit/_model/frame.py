"""Scaled units: z = (x - centre) / scale and s = (t - origin) / duration."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar, dataclass_transform

import jax
import numpy as np

T = TypeVar("T")

# NumPy outside compiled code, and traced by JAX inside it.
Array = Any

# Every class that a saved fit may hold, by name.
RECORDS: dict[str, type] = {}


def static(*, default: Any = dataclasses.MISSING) -> Any:
    """A field that is structure rather than numbers: changing it compiles anew."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def record(cls: type[T]) -> type[T]:
    """Make an immutable value that JAX can pass through and that a saved fit can hold."""
    made = jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))
    RECORDS[cls.__name__] = made
    return made


@record
class Frame:
    centre: Array
    scale: Array
    origin: Array
    duration: Array

    @staticmethod
    def identity(dimension: int) -> "Frame":
        return Frame(np.zeros(dimension), np.ones(dimension), np.float64(0), np.float64(1))

    @staticmethod
    def around(clouds: Sequence[np.ndarray], span: tuple[float, float]) -> "Frame":
        """Centre and scale from quantiles, which rows far out in a tail cannot move."""
        pooled = np.concatenate([thinned(cloud, 20_000) for cloud in clouds])
        duration = span[1] - span[0] or 1.0
        return Frame(np.median(pooled, axis=0), spread(pooled), np.float64(span[0]), np.float64(duration))

    def to_z(self, x: Array, axes: Any = slice(None)) -> Array:
        return (x - self.centre[axes]) / self.scale[axes]

    def to_x(self, z: Array) -> Array:
        return self.centre + self.scale * z

    def to_s(self, t: Array) -> Array:
        return (t - self.origin) / self.duration

    def to_t(self, s: Array) -> Array:
        return self.origin + self.duration * s

    @property
    def speed(self) -> Array:
        """The user's drift for a scaled drift of 1, on each axis."""
        return self.scale / self.duration

    @property
    def area(self) -> Array:
        """One squared length for all axes, for quantities that treat the user's axes alike."""
        return (self.scale**2).prod() ** (1 / len(self.scale)) if len(self.scale) <= 5 else (self.scale**2).mean()


class Place(NamedTuple):
    """One point and time, as a drift or noise family sees it."""

    z: Array
    s: Array
    frame: Frame
    columns: tuple[str, ...]
    unknowns: dict[str, Array]

    def values(self) -> dict[str, Array]:
        """What each name in a formula stands for, in the user's units."""
        x = self.frame.to_x(self.z)
        state = {name: x[axis] for axis, name in enumerate(self.columns)}
        return {"pi": np.pi, "t": self.frame.to_t(self.s), **self.unknowns, **state}


def spread(cloud: np.ndarray) -> np.ndarray:
    """A robust width on each axis: the standard deviation, for a normal law."""
    low, high = np.quantile(cloud, [0.1587, 0.8413], axis=0)
    return np.where(high > low, (high - low) / 2, cloud.std(axis=0))


def thinned(cloud: np.ndarray, most: int) -> np.ndarray:
    """At most `most` rows. They are drawn with a fixed seed, since files are often sorted or periodic."""
    if len(cloud) <= most:
        return cloud
    return cloud[np.random.default_rng(0).choice(len(cloud), most, replace=False, shuffle=True)]
