"""Learn a stochastic equation and its density from unpaired snapshots of a population."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._errors import FitError, InputError

if TYPE_CHECKING:
    from ._data import Snapshots, read

__version__ = "0.1.0"
__all__ = ["FitError", "InputError", "Snapshots", "read"]

# Loaded on first use, so that `--help` and `inspect` never import JAX.
_HOMES = {
    "Snapshots": "_data",
    "read": "_data",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fokkerfit' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
