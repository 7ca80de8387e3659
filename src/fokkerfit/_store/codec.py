"""Records, containers and arrays as a JSON tree with the arrays apart. Only known classes are ever built."""

import math
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

import jax
import numpy as np

from .._formula import Tree, from_tuples
from .._model.records import SCHEMAS

_PACKAGE = __name__.partition(".")[0]
# A class registers its tag on import. A law's module, which brings its parts along, is imported only when needed.
LAW_HOMES = {
    "law/grid": "_forward.grid_law",
    "law/particles": "_forward.particle_law",
    "law/paper": "_infer.paper.law",
    "law/network": "_infer.pinn.law",
}


def encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """Return the JSON tree of a value. Its arrays are added to `arrays`, and a function leaves only a mark."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        key = f"array{len(arrays)}"
        arrays[key] = np.asarray(value)
        return {"scalar" if isinstance(value, np.generic) else "array": key}
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, int | float | str):
        return value
    schema = next((schema for schema in SCHEMAS.values() if schema.kind is type(value)), None)
    if schema:
        fields = {key: encode(getattr(value, field), arrays) for key, field in schema.fields.items()}
        return {"tag": schema.tag, "fields": fields}
    if isinstance(value, Tree):
        return encode(value.as_tuples, arrays)
    if type(value) is tuple:
        return [encode(entry, arrays) for entry in value]
    if isinstance(value, list):
        return {"list": encode(tuple(value), arrays)}
    if isinstance(value, Mapping):
        return {"dict": encode(tuple(value.items()), arrays)}
    if callable(value):
        return {"function": None}
    raise TypeError(f"A {type(value).__name__} cannot be saved: give it a tag with `saved`.")


def decode(tree: Any, arrays: Mapping[str, np.ndarray], function: Callable[[], Any] = lambda: None) -> Any:
    """Rebuild the value of a JSON tree. `function()` supplies what stands in for a function's mark."""
    match tree:
        case list():
            return tuple([decode(entry, arrays, function) for entry in tree])
        case {"array": key}:
            return arrays[key]
        case {"scalar": key}:
            return arrays[key][()]
        case {"float": text}:
            return float(text)
        case {"tag": tag, "fields": entries}:
            if tag in LAW_HOMES:
                import_module(f"{_PACKAGE}.{LAW_HOMES[tag]}")
            schema, fields = SCHEMAS[tag], {}
            for key, entry in entries.items():
                value = decode(entry, arrays, function)
                fields[schema.fields[key]] = tuple(map(from_tuples, value)) if key in schema.formula_keys else value
            return schema.kind(**fields)
        case {"list": entries}:
            return list(decode(entries, arrays, function))
        case {"dict": pairs}:
            return dict(decode(pairs, arrays, function))
        case {"function": None}:
            return function()
        case dict():
            raise ValueError("unknown entry")
    return tree
