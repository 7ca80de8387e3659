"""What a fit says of each cell: its drift and growth, its fates, and its chances of moving to its neighbours."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import softmax

from .._data.cells import Cells
from .._errors import InputError
from .._forward.neighbours import neighbours
from .._progress import announce
from . import fields
from .conditions import under
from .fates import hit_rates, possible_states
from .regions import Inside
from .result import Result
from .solution import Solution

_NEIGHBOURS = 30
_MOST_TILT = 2.0  # the deviation of the logarithm of a cell's chances, or a strong drift would leave one neighbour
_PATH_NUMBERS = 6_000_000  # cells times coordinates times paths
_PATHS = (2, 200)  # from each cell, at least and at most
_ENOUGH_PATHS = 64  # where a cell has fewer, its neighbours of the same time lend theirs
_CHUNK = 4096


class Annotation(NamedTuple):
    """The new entries of an AnnData, by the names of its slots."""

    obs: dict[str, np.ndarray]
    obsm: dict[str, np.ndarray]
    obsp: dict[str, Any]


def annotation(
    fit: Result, cells: Cells, embeddings: Mapping[str, Any], regions: Mapping[str, Inside], end: float, seed: int
) -> Annotation:
    """Annotate each cell by the equation of its own condition.

    `embeddings` are those that the cells have already. The fates are the chances of being in `regions` at time `end`.
    """
    for option in ("hidden", "states", "measure", "background"):
        if option in fit._summary["model"]:
            raise InputError(
                f"This fit has --{option}, so a cell's values are not its whole state, and it has no one drift. "
                "Annotate with a fit that has none of --hidden, --states, --measure and --background."
            )
    x, rng = cells.points, np.random.default_rng(seed)
    groups = _by_condition(fit, cells)
    has_growth = fit._equation.population.growth is not None
    needs_times = regions or any(solution.changes_with_time() for solution, _ in groups)
    times = cells.times() if needs_times else np.zeros(len(x))
    motion = np.zeros((len(x), x.shape[1] + has_growth))
    variances = np.zeros_like(x)
    fates = np.full((len(regions), len(x)), np.nan)
    paths = int(np.clip(_PATH_NUMBERS // x.size, *_PATHS))
    for solution, members in groups:
        states = possible_states(solution, x[members])
        motion[members], variances[members] = _motion(solution, states, times[members])
        # A cell from after `end`, or from before the equation's span, has no fate.
        is_timely = (solution.equation.scaling.to_s(times[members]) > -1e-9) & (times[members] <= end)
        if regions and is_timely.any():
            timely = members[is_timely]
            fates[:, timely] = _fates(solution, states[is_timely], times[timely], [*regions.values()], end, paths, rng)
    if not np.isfinite(motion).all():
        raise InputError("The fitted equation has no value at some of these cells. Leave out those far from the data.")
    drift = motion[:, : x.shape[1]]
    obs = {"fokkerfit_growth": motion[:, -1]} if has_growth else {}
    obs |= {f"fokkerfit_fate_{name}": chances for name, chances in zip(regions, fates, strict=True)}
    announce("annotate: the transitions between neighbours")
    transitions = _transitions(x, drift, variances, [members for _, members in groups])
    return Annotation(obs, _velocities(cells, drift, embeddings, transitions), {"fokkerfit_transitions": transitions})


def _by_condition(fit: Result, cells: Cells) -> list[tuple[Solution, np.ndarray]]:
    """Return the solution of each condition that the cells have, with the positions of its cells."""
    columns = fit.model.condition
    if not columns:
        return [(fit._solution, np.arange(len(cells.points)))]
    values, codes = np.unique(np.transpose([*map(cells.labels, columns)]), axis=0, return_inverse=True)
    conditions = [under(fit._conditions, fit.model, dict(zip(columns, row, strict=True))) for row in values.tolist()]
    return [(condition.solution, np.flatnonzero(codes == code)) for code, condition in enumerate(conditions)]


def _motion(solution: Solution, x: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the drift with any growth, and the variance that the noise adds on each axis in a unit of time."""
    equation, scaling = solution.equation, solution.equation.scaling
    sigmas = equation.sigma_diagonals(solution.coefficients, scaling.to_z(x), scaling.to_s(times))
    variances = sigmas**2 + 2 * equation.rates(solution.coefficients)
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
    """Return each cell's chance of ending in each region, (regions, cells), from so many paths of its own."""
    chances, _ = hit_rates(solution, x, times, regions, end, paths, rng)
    if paths < _ENOUGH_PATHS:
        for time in np.unique(times[times < end]):
            peers = np.flatnonzero(times == time)
            chances[:, peers] = chances[:, peers[neighbours(x[peers], _ENOUGH_PATHS // paths)]].mean(axis=2)
    return chances


def _transitions(
    x: np.ndarray, drift: np.ndarray, variances: np.ndarray, groups: list[np.ndarray]
) -> sparse.csr_matrix:
    """Return each cell's chances of a step to its nearest neighbours within its own group.

    The chance of a step Δ is that of the equation's normal step, log p = Σ (Δ a - Δ²/2τ) / σ² over the axes, where τ is
    the time in which the noise covers the mean distance to the neighbours.
    """
    parts, least_variance = [], 1e-6 * (variances.mean() or 1.0)
    for members in groups:
        nearest = members[neighbours(x[members], _NEIGHBOURS + 1)]
        for chunk in np.array_split(np.arange(len(members)), -(-len(members) // _CHUNK)):
            sources, targets = members[chunk, None], nearest[chunk]
            steps = x[targets] - x[sources]
            weighted = steps / (variances[sources] + least_variance)
            squares = np.sum(weighted * steps, axis=2)
            duration = squares.mean(axis=1, keepdims=True).clip(1e-300) / x.shape[1]
            log_chances = np.sum(weighted * drift[sources], axis=2) - squares / (2 * duration)
            is_other = (targets != sources) | (len(members) == 1)
            tilt = np.std(log_chances, axis=1, keepdims=True, where=is_other)
            chances = softmax(np.where(is_other, log_chances / np.maximum(tilt / _MOST_TILT, 1), -np.inf), axis=1)
            parts.append([part.ravel() for part in np.broadcast_arrays(chances, sources, targets)])
    chances, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    matrix = sparse.csr_matrix((chances, (rows, columns)), (len(x), len(x)))
    matrix.eliminate_zeros()
    return matrix


def _velocities(
    cells: Cells, drift: np.ndarray, embeddings: Mapping[str, Any], transitions: sparse.csr_matrix
) -> dict[str, np.ndarray]:
    """Return the drift in the fit's own embedding, or else in a new one; and directions in pictures that have none."""
    velocities = {"X_fokkerfit": cells.points, "velocity_fokkerfit": drift}
    widths = {key: table.shape[1] for key, table in embeddings.items() if len(getattr(table, "shape", ())) == 2}
    for key, width in widths.items():
        basis = key.removeprefix("X_")
        components = [f"{basis}{axis + 1}" for axis in range(width)]
        if cells.origins and set(cells.origins) <= set(components):
            velocity = np.zeros((len(drift), width))
            velocity[:, [components.index(name) for name in cells.origins]] = drift
            velocities = {f"velocity_{basis}": velocity}
    for key, width in widths.items():
        name = f"velocity_{key.removeprefix('X_')}"
        if key.startswith("X_") and width in (2, 3) and name not in (*velocities, *embeddings):
            # The mean step, less the step to an average neighbour, which only points to where cells are dense.
            places, is_neighbour = np.array(embeddings[key], float), transitions.astype(bool)
            velocities[name] = transitions @ places - is_neighbour @ places / np.asarray(is_neighbour.sum(axis=1))
    return velocities
