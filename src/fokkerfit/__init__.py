"""Learn a stochastic equation and its density from unpaired snapshots of a population."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._errors import FitError, InputError

if TYPE_CHECKING:
    from ._data import Snapshots, read
    from ._fit.design import design
    from ._fit.fit import Fit, load
    from ._fit.verb import fit
    from ._forward.evolve import evolve
    from ._forward.simulate import simulate
    from ._model.model import Model
    from ._studies.compare import compare
    from ._studies.discover import discover
    from ._studies.groups import fit_groups

__version__ = "0.2.0.dev0"
__all__ = [
    "Fit",
    "FitError",
    "InputError",
    "Model",
    "Snapshots",
    "compare",
    "design",
    "discover",
    "evolve",
    "fit",
    "fit_groups",
    "load",
    "read",
    "simulate",
]

# Loaded on first use, so that `--help` and `inspect` never import JAX.
_HOMES = {
    "Fit": "_fit.fit",
    "Model": "_model.model",
    "Snapshots": "_data",
    "compare": "_studies.compare",
    "design": "_fit.design",
    "discover": "_studies.discover",
    "evolve": "_forward.evolve",
    "fit": "_fit.verb",
    "fit_groups": "_studies.groups",
    "load": "_fit.fit",
    "read": "_data",
    "simulate": "_forward.simulate",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fokkerfit' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
