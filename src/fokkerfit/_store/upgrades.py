"""From each older format of a saved fit to the next. The steps rewrite JSON, and never build a class."""

from collections.abc import Callable
from typing import Any

Manifest = dict[str, Any]

# Format 1 named each class and field as the code of that time did.
_TAGS_OF_1 = {
    "Model": "model",
    "Solution": "solution",
    "Sketch": "data-sample",
    "Equation": "equation",
    "Frame": "scaling",
    "Polynomial": "drift/polynomial",
    "AxisPolynomial": "drift/axis-polynomial",
    "FormulaDrift": "drift/formula",
    "FormulaPotential": "drift/potential",
    "FunctionDrift": "drift/function",
    "LearnedDrift": "drift/learned",
    "Network": "drift/network",
    "Layer": "drift/network-layer",
    "Brownian": "noise/brownian",
    "Jumps": "noise/jumps",
    "StatedLaw": "initial/stated",
    "SampledLaw": "initial/rows",
    "GridLaw": "law/grid",
    "Axis": "mesh-axis",
    "ParticleLaw": "law/particles",
    "PaperLaw": "law/paper",
    "NetworkLaw": "law/network",
    "Architecture": "pinn/architecture",
    "Chart": "pinn/coordinates",
    "Proposal": "pinn/proposal",
}
_KEYS_OF_1 = {"frame": "scaling", "trees": "formulas", "chart": "coordinates", "sketch": "data_sample"}


def _from_1(manifest: Manifest) -> Manifest:
    """Replace the names of classes and fields by tags and keys."""

    def tagged(tree: Any) -> Any:
        match tree:
            case {"record": name, "fields": fields}:
                keyed = {_KEYS_OF_1.get(key, key): tagged(entry) for key, entry in fields.items()}
                return {"tag": _TAGS_OF_1[name], "fields": keyed}
            case dict():
                return {key: tagged(entry) for key, entry in tree.items()}
            case list():
                return [tagged(entry) for entry in tree]
        return tree

    parts = [[_KEYS_OF_1.get(key, key), tagged(part)] for key, part in manifest["fit"]["dict"]]
    return manifest | {"fit": {"dict": parts}}


_STEPS: dict[int, Callable[[Manifest], Manifest]] = {1: _from_1}
FORMAT = max(_STEPS) + 1


def upgraded(manifest: Manifest) -> Manifest:
    """Return the manifest of a fit as the present format would have written it."""
    for number in range(manifest["format"], FORMAT):
        manifest = _STEPS[number](manifest) | {"format": number + 1}
    return manifest
