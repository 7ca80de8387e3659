"""Immutable values that JAX can pass through, and the names under which a saved fit holds them."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, dataclass_transform

import jax

from .._formula import Tree

T = TypeVar("T")


def static(*, default: Any = dataclasses.MISSING) -> Any:
    """Declare a field that is structure rather than numbers: changing it compiles anew."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def record(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass that is also a JAX pytree."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


class Schema(NamedTuple):
    """How one class is saved."""

    tag: str
    kind: type
    fields: dict[str, str]  # by their keys in the file
    formula_keys: tuple[str, ...]  # those whose fields hold formulas, which the file has as bare lists


# Every class that a saved fit may hold, by its tag. No other is ever built from a file.
SCHEMAS: dict[str, Schema] = {}


def saved(tag: str, keys: str | None = None) -> Callable[[type[T]], type[T]]:
    """Let a dataclass be saved under `tag`, with its fields under their own names.

    Changing a tag or a key makes a new format. So a class whose fields are renamed must give their old names as `keys`,
    in order and with spaces between.
    """

    def register(cls: Any) -> Any:
        own_names = [field.name for field in dataclasses.fields(cls)]
        fields = dict(zip(own_names if keys is None else keys.split(), dataclasses.fields(cls), strict=True))
        formula_keys = tuple(key for key, field in fields.items() if field.type == tuple[Tree, ...])
        schema = Schema(tag, cls, dict(zip(fields, own_names, strict=True)), formula_keys)
        if SCHEMAS.setdefault(tag, schema).kind is not cls:
            raise TypeError(f"The tag {tag!r} belongs to {SCHEMAS[tag].kind.__name__} already.")
        return cls

    return register
