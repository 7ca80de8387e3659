"""Immutable values that JAX can pass through and that a saved fit can hold."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax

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
    made = jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))
    RECORDS[cls.__name__] = made
    return made
