"""What a fit says of each cell: its drift and growth, its fates, and its chances of moving to its neighbours."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._data.cells import Cells
from .._errors import InputError
from .._forward.neighbours import neighbours
from .._model.model import Model
from . import fields
from .conditions import ConditionFit, under
from .population import hit_rates
from .regions import Inside
from .solution import Solution

_NEIGHBOURS = 30
_MOST_TILT = 2.0  # the deviation of the logarithm of a cell's chances, or a strong drift would leave one neighbour
_PATH_NUMBERS = 6_000_000  # cells times coordinates times paths
_PATHS = (2, 200)  # from each cell
_ENOUGH_PATHS = 64  # where a cell has fewer, its neighbours of the same time lend theirs
_OWN_BASIS = "fokkerfit"
_CHUNK = 4096


class Annotation(NamedTuple):
    """By the names of AnnData's slots."""

    obs: dict[str, np.ndarray]
    obsm: dict[str, np.ndarray]
    obsp: dict[str, Any]


def annotation(
    conditions: Sequence[ConditionFit],
    model: Model,
    cells: Cells,
    embeddings: Mapping[str, Any],
    regions: Mapping[str, Inside],
    time: float,
    seed: int,
) -> Annotation:
    """`embeddings` are those that there are already. Fates are taken at `time`."""
    if model.hidden or model.states or model.measure or model.background is not None:
        raise InputError(
            "With --hidden, --states, --measure or --background a cell's values are not its whole state, so it has no "
            "one drift. Annotate with a fit that has none of them."
        )
    x, rng = cells.points, np.random.default_rng(seed)
    times = cells.times() if regions or conditions[0].solution.changes_with_time() else np.zeros(len(x))
    motion, variances = np.zeros((len(x), x.shape[1] + (model.growth is not None))), np.zeros_like(x)
    fates, groups = np.zeros((len(regions), len(x))), _by_condition(conditions, model, cells)
    for solution, own in groups:
        motion[own], variances[own] = _motion(solution, x[own], times[own])
        if regions:
            paths = int(np.clip(_PATH_NUMBERS // x.size, *_PATHS))
            fates[:, own] = _fates(solution, x[own], times[own], list(regions.values()), time, paths, rng)
    drift = motion[:, : x.shape[1]]
    if not np.isfinite(motion).all():
        raise InputError("The fitted equation has no value at some of these cells. Leave out those far from the data.")
    obs = {"fokkerfit_growth": motion[:, -1]} if model.growth is not None else {}
    obs |= {f"fokkerfit_fate_{name}": chances for name, chances in zip(regions, fates, strict=True)}
    transitions = _transitions(x, drift, variances, [own for _, own in groups])
    return Annotation(obs, _velocities(cells, drift, embeddings, transitions), {"fokkerfit_transitions": transitions})


def _by_condition(conditions: Sequence[ConditionFit], model: Model, cells: Cells) -> list[tuple[Solution, np.ndarray]]:
    if not model.condition:
        return [(conditions[0].solution, np.arange(len(cells.points)))]
    labels, codes = np.unique(np.transpose([*map(cells.labels, model.condition)]), axis=0, return_inverse=True)
    return [
        (
            under(conditions, model, dict(zip(model.condition, own.tolist(), strict=True))).solution,
            np.flatnonzero(codes == code),
        )
        for code, own in enumerate(labels)
    ]


def _motion(solution: Solution, x: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The drift with any growth, and the variance that the noise adds in a unit of time."""
    equation, best, scaling = solution.equation, solution.coefficients, solution.equation.scaling
    variances = equation.sigma_diagonals(best, scaling.to_z(x), scaling.to_s(times)) ** 2 + 2 * equation.rates(best)
    return fields.drifts_at_times(solution, x, times), variances * scaling.scale * scaling.speed


def _fates(
    solution: Solution,
    x: np.ndarray,
    times: np.ndarray,
    regions: list[Inside],
    end: float,
    paths: int,
    rng: np.random.Generator,
) -> np.ndarray:
    found = hit_rates(solution, x, np.minimum(times, end), regions, end, paths, rng)[0]
    for own in (np.flatnonzero(times == time) for time in np.unique(times[times < end]) if paths < _ENOUGH_PATHS):
        found[:, own] = found[:, own][:, neighbours(x[own], _ENOUGH_PATHS // paths)].mean(axis=2)
    return np.where(times <= end, found, np.nan)


def _transitions(
    x: np.ndarray, drift: np.ndarray, variances: np.ndarray, groups: list[np.ndarray]
) -> sparse.csr_matrix:
    """The equation's normal step, over the time in which the noise covers the distance to a cell's neighbours.

    Cells of different conditions are no neighbours.
    """
    parts, floor = [], 1e-6 * (variances.mean() or 1.0)
    for own in groups:
        near = own[neighbours(x[own], _NEIGHBOURS + 1)]
        for rows in np.array_split(np.arange(len(own)), -(-len(own) // _CHUNK)):
            cells, places = own[rows], near[rows]
            steps, precision = x[places] - x[cells, None], 1 / (variances[cells, None] + floor)
            squares, tilts = (
                np.sum(steps**2 * precision, axis=2),
                np.sum(steps * precision * drift[cells, None], axis=2),
            )
            logarithms = tilts - squares * x.shape[1] / (2 * squares.mean(axis=1, keepdims=True).clip(1e-300))
            is_other = (places != cells[:, None]) | (len(own) == 1)
            spread = np.std(logarithms, axis=1, keepdims=True, where=is_other)
            logarithms = np.where(is_other, logarithms / np.maximum(spread / _MOST_TILT, 1), -np.inf)
            chances = np.exp(logarithms - logarithms.max(axis=1, keepdims=True))
            parts.append(
                (chances / chances.sum(axis=1, keepdims=True), np.broadcast_to(cells[:, None], places.shape), places)
            )
    chances, rows, columns = (np.concatenate([each.ravel() for each in part]) for part in zip(*parts, strict=True))
    matrix = sparse.csr_matrix((chances, (rows, columns)), (len(x), len(x)))
    matrix.eliminate_zeros()
    return matrix


def _velocities(
    cells: Cells, drift: np.ndarray, embeddings: Mapping[str, Any], transitions: sparse.csr_matrix
) -> dict[str, np.ndarray]:
    """In the fit's own embedding, or else in a new one; and, as directions only, in the pictures that have none."""
    found = {f"X_{_OWN_BASIS}": cells.points, f"velocity_{_OWN_BASIS}": drift}
    shapes = {key: own.shape for key, own in embeddings.items() if len(getattr(own, "shape", ())) == 2}
    for key, (_, width) in shapes.items():
        names = [f"{key.removeprefix('X_')}{axis + 1}" for axis in range(width)]
        if cells.origins and set(cells.origins) <= set(names):
            found = {f"velocity_{key.removeprefix('X_')}": (whole := np.zeros((len(drift), width)))}
            whole[:, [names.index(name) for name in cells.origins]] = drift
    for key in (key for key, (_, width) in shapes.items() if key.startswith("X_") and 2 <= width <= 3):
        if (name := f"velocity_{key.removeprefix('X_')}") not in (*found, *embeddings):
            # Less the step to an average neighbour, which only points to where cells are dense.
            places, even = np.array(embeddings[key], float), transitions.astype(bool)
            found[name] = transitions @ places - even @ places / np.asarray(even.sum(axis=1))
    return found
