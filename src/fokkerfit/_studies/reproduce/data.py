"""Simulated snapshots and reference densities, made once and kept in a folder."""

import contextlib
import io
import random
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ... import __version__
from ..._data import Snapshots
from ..._forward.evolve import evolve
from ..._forward.mesh import tensor_points
from ..._forward.simulate import simulate
from ..._model.build import known_equation
from ..._model.model import Model
from ..._store.folder import write_files
from .cases import CaseSetup, System


def snapshots(experiment: CaseSetup, seed: int, folder: Path) -> Snapshots:
    """Simulate a case's data. Each snapshot has its own random numbers, so that the cases of a system share them."""
    system, rows = experiment.system, experiment.rows

    def snapshot(time: float) -> np.ndarray:
        label = f"{system.name}-t{time:g}-n{rows}-draw{seed}"  # tune no setting on a seed that the table uses
        stream = zlib.crc32(label.encode())
        model = Model(**system.model)
        return _kept(
            folder, label, system, lambda: simulate(model, system.initial, [time], rows, seed=stream).points[0]
        )

    # In any order, so that two workers that need the same snapshots tend to make different ones.
    times = random.Random().sample(experiment.times, len(experiment.times))
    return Snapshots({time: snapshot(time) for time in times}, system.model["columns"])


def axis_nodes(dimension: int) -> np.ndarray:
    """Return the places where densities are compared, on each axis."""
    return np.linspace(-6, 6, 1201) if dimension == 1 else np.linspace(-4, 4, 101)


def nodes(dimension: int) -> np.ndarray:
    return tensor_points([axis_nodes(dimension)] * dimension)


def reference(system: System, times: tuple[float, ...], folder: Path) -> np.ndarray:
    """Return the true density (times, nodes)."""

    def solve() -> np.ndarray:
        solution = evolve(Model(**system.model), system.initial, times)
        return np.array([solution.density(nodes(len(solution.columns)), time) for time in times])

    return _kept(folder, f"{system.name}-density", (system, times), solve)


def true_drift(system: System, points: np.ndarray) -> np.ndarray:
    equation, coefficients = known_equation(Model(**system.model), system.model["columns"])
    return equation.velocities(coefficients, points, 0.0)


def _kept(folder: Path, label: str, identity: object, make: Callable[[], np.ndarray]) -> np.ndarray:
    name = f"{label}-{zlib.crc32(repr((__version__, identity)).encode()):08x}.npy"
    with contextlib.suppress(OSError, ValueError, EOFError):
        return np.load(folder / name, allow_pickle=False)
    array, buffer = make(), io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    folder.mkdir(parents=True, exist_ok=True)
    write_files(folder, {name: buffer.getvalue()})
    return array
