"""Records, containers and arrays as a JSON tree with the arrays apart. Only known classes are ever built."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

import jax
import numpy as np

from .._model.model import Model
from .._model.records import RECORDS

_PACKAGE = __name__.partition(".")[0]
# A record registers itself on import. A law's module, which brings its parts along, is imported only when needed.
LAW_HOMES = {
    "GridLaw": "_forward.grid_law",
    "ParticleLaw": "_forward.particle_law",
    "PaperLaw": "_methods.paper.law",
    "NetworkLaw": "_methods.pinn.law",
}


def encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """The tree for a value. Its arrays are added to `arrays`, and a function leaves only a mark."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        arrays[key := f"array{len(arrays)}"] = np.asarray(value)
        return {"scalar" if isinstance(value, np.generic) else "array": key}
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, Model) or RECORDS.get(type(value).__name__) is type(value):
        fields = {field.name: encode(getattr(value, field.name), arrays) for field in dataclasses.fields(value)}
        return {"record": type(value).__name__, "fields": fields}
    if type(value) is tuple:
        return [encode(entry, arrays) for entry in value]
    if isinstance(value, list):
        return {"list": encode(tuple(value), arrays)}
    if isinstance(value, Mapping):
        return {"dict": encode(tuple(value.items()), arrays)}
    if callable(value):
        return {"function": None}
    raise TypeError(f"A {type(value).__name__} cannot be saved: make it a record.")


def decode(tree: Any, arrays: Mapping[str, np.ndarray], function: Callable[[], Any] = lambda: None) -> Any:
    """The value of a tree. `function()` supplies what stands in for a function's mark."""
    match tree:
        case list():
            return tuple([decode(entry, arrays, function) for entry in tree])
        case {"array": key}:
            return arrays[key]
        case {"scalar": key}:
            return arrays[key][()]
        case {"float": text}:
            return float(text)
        case {"record": name, "fields": fields}:
            return _record(name)(**{field: decode(entry, arrays, function) for field, entry in fields.items()})
        case {"list": entries}:
            return list(decode(entries, arrays, function))
        case {"dict": pairs}:
            return dict(decode(pairs, arrays, function))
        case {"function": None}:
            return function()
        case dict():
            raise ValueError("unknown entry")
    return tree


def _record(name: str) -> type:
    if name in LAW_HOMES:
        import_module(f"{_PACKAGE}.{LAW_HOMES[name]}")
    return Model if name == "Model" else RECORDS[name]
