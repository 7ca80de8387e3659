"""Jobs as bytes for another process, which can import only some of the caller's code."""

import io
import os
import pickle
import sys
from functools import lru_cache
from os.path import realpath
from types import FunctionType
from typing import Any


def loose_module(value: Any) -> str | None:
    """Return the value's module if no other process could import it: a script, a notebook or a file loaded by path."""
    # An instance brings its class along.
    if not isinstance(value, FunctionType | type) or (name := str(value.__module__)) not in sys.modules:
        return None
    file = str(getattr(sys.modules[name], "__file__", None))
    return name if _is_loose(name, file, os.getcwd(), *sys.path) else None


@lru_cache(maxsize=1024)
def _is_loose(name: str, file: str, *search_path: str) -> bool:
    """Ask the disk once for each `search_path`, since a plate sends the same classes many thousand times."""
    is_source = file.endswith(".py")
    # A compiled library's inner modules have no file, and come with their package.
    spec = _fresh_spec(name if is_source else name.partition(".")[0])
    is_other_file = spec and spec.has_location and is_source and realpath(spec.origin) != realpath(file)
    return bool(name == "__main__" or spec is None or is_other_file)


def _fresh_spec(name: str) -> Any:
    """Return what an import would find if the module were not yet loaded."""
    parent = name.rpartition(".")[0]
    path = getattr(_fresh_spec(parent), "submodule_search_locations", None) if parent else None
    if parent and path is None:
        return None
    return next(filter(None, (finder.find_spec(name, path) for finder in sys.meta_path)), None)


class _ImportablePickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if loose_module(value):
            raise pickle.PicklingError
        return NotImplemented


def packed_for_workers(values: list[Any]) -> list[bytes] | None:
    """Pickle each value, or return None if a local worker could not import something in them."""
    buffers = [io.BytesIO() for _ in values]
    try:
        for buffer, value in zip(buffers, values, strict=True):
            _ImportablePickler(buffer).dump(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return [buffer.getvalue() for buffer in buffers]
