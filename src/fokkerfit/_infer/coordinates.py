"""The optimiser's coordinates: well scaled, free of fixed parameters, and with every bound a plain box."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from .._errors import InputError
from .._model.equation import Equation
from .._model.magnitudes import magnitudes
from .._model.terms import slopes_at
from .matrices import covariance_root
from .optimiser import Constraints
from .problem import Problem

LEAST_NOISE = 1e-9  # of a variance or a jump rate, at which its derivatives are still finite
LEAST_VARIANCE = 1e-12  # of a random effect, which is then as good as absent
_NEAR = 6.0  # in widths of the data
_COLLINEAR = 0.02  # unknowns whose effects are closer to dependent than this are mixed


@dataclass(frozen=True)
class Coordinates:
    """coefficients = origin + basis @ position. The basis mixes only coefficients that need it."""

    origin: np.ndarray
    basis: np.ndarray
    start: np.ndarray
    constraints: Constraints

    @staticmethod
    def held(coefficients: np.ndarray) -> "Coordinates":
        """No freedom at all."""
        return Coordinates(coefficients, np.zeros((len(coefficients), 0)), np.zeros(0), Constraints.free(0))

    @property
    def size(self) -> int:
        return self.basis.shape[1]

    def coefficients(self, position: np.ndarray) -> np.ndarray:
        return self.origin + self.basis @ position

    def moving(self, equation: Equation, *blocks: str) -> np.ndarray:
        """Say for each coordinate whether it moves any of these blocks that the equation has."""
        rows = [self.basis[equation.where(name)] for name in blocks if name in equation.blocks]
        return np.count_nonzero(np.vstack([self.basis[:0], *rows]), axis=0) > 0

    def errors(self, covariance: np.ndarray) -> np.ndarray:
        """Independent errors of the coefficients, as columns, from the covariance of the position."""
        return self.basis @ covariance_root(covariance)


def coordinates_around(problem: Problem, start: np.ndarray, whiten: bool = True) -> Coordinates:
    """Coordinates whose `start` is the nearest point to these coefficients that keeps every fix and bound."""
    parameter_map, limits = problem.parameter_map, _limits(problem, start)
    origin, metric = np.array(start, float), _metric(problem, start, whiten)
    columns, lower, upper = [], [], []
    for block in _tied_sets(metric, parameter_map.levels[list(limits)]):
        rows = [row for row in limits if parameter_map.levels[row, block].any()]
        free = metric[np.ix_(block, block)]
        directions = free
        if rows:
            levels = parameter_map.levels[rows][:, block]
            low, high = np.array([limits[row] for row in rows]).T
            norms = np.linalg.norm(levels @ free, axis=1)
            normals = levels @ free / norms[:, None]
            movers = free @ np.linalg.pinv(normals, rcond=1e-15)
            now = levels @ origin[block]
            inside = now.clip(low, high)
            origin[block] += movers @ ((inside - now) / norms)
            directions = np.hstack([movers[:, low < high], free @ null_space(normals, rcond=1e-15)])
            lower += list(((low - inside) / norms)[low < high])
            upper += list(((high - inside) / norms)[low < high])
        embedded = np.zeros((len(origin), directions.shape[1]))
        embedded[block] = directions
        columns += list(embedded.T)
        lower += [-np.inf] * (len(columns) - len(lower))
        upper += [np.inf] * (len(columns) - len(upper))

    basis = np.array(columns).reshape(len(columns), len(origin)).T
    position, group, precision = np.zeros(len(columns)), np.full(len(columns), -1), np.zeros(len(columns))
    for part, where in problem.equation.blocks.values():
        if part.prior:
            # The prior is centred on zero weights, so they are their own coordinates.
            own = basis[where].argmax(axis=1)
            position[own], precision[own] = origin[where], part.prior.precision
            group[own] = np.where(part.prior.group < 0, -1, part.prior.group + group.max() + 1)
            origin[where] = 0
    effects, variances = problem.equation.random_effects
    precision[basis[effects].argmax(axis=1) if len(effects) else []] = 1 / np.maximum(origin[variances], LEAST_VARIANCE)
    constraints = Constraints(np.array(lower), np.array(upper), group, precision)
    if problem.holds_nuisance:
        kept = ~basis[problem.equation.is_nuisance].any(axis=0)
        origin += basis[:, ~kept] @ position[~kept]
        return Coordinates(origin, basis[:, kept], position[kept], Constraints(*(each[kept] for each in constraints)))
    return Coordinates(origin, basis, position, constraints)


def _limits(problem: Problem, start: np.ndarray) -> dict[int, tuple[float, float]]:
    """The range of each level that has one. A fixed level's range is a point."""
    parameter_map, fix = problem.parameter_map, dict(problem.model.fix)
    ranges = {name: ends for name in problem.free_names if np.isfinite(ends := problem.allowed(name)).any()}
    lows, highs = (
        parameter_map.levels_for({name: ends[side] for name, ends in ranges.items()} | fix, start) for side in (0, 1)
    )
    floors = np.where(parameter_map.is_amplitude, LEAST_NOISE, -np.inf)
    limits = {row: (min(max(lows[row], floors[row]), highs[row]), highs[row]) for row in lows}
    # The variance of a random effect is no coordinate: it is part of the prior, and is averaged over.
    for place in np.unique(problem.equation.random_effects[1]):
        row = int(parameter_map.levels[:, place].argmax())
        held = float(np.clip(start[place], *limits[row]))
        limits[row] = held, held
    return limits


def _metric(problem: Problem, start: np.ndarray, whiten: bool) -> np.ndarray:
    """Steps of the coefficients that change the scaled equation by about 1."""
    equation = problem.equation
    metric = np.eye(equation.size)
    if not equation.unknowns:
        return metric
    index = np.arange(equation.size)[equation.where("unknowns")]
    sizes = magnitudes(equation, {**problem.model.start, **problem.model.fix}).steps
    metric[index, index] = sizes
    if not whiten or problem.dimension > 5:
        return metric
    places, times = problem.data.probes()
    # One row far out in a tail would otherwise set the step, and make it too short to move anything.
    slopes = slopes_at(equation, start, metric[:, index], places.clip(-_NEAR, _NEAR), times)
    effects = np.concatenate([slopes.velocity, slopes.covariance.reshape(len(slopes.velocity), -1, len(index))], axis=1)
    effects = np.nan_to_num(effects.reshape(-1, len(index)), posinf=0, neginf=0) / np.sqrt(len(effects))
    norms = np.linalg.norm(effects, axis=0)
    norms = np.where(norms > 1e-12, norms, 1.0)
    _, spectrum, rotation = np.linalg.svd(effects / norms, full_matrices=False)
    # Only near-collinear unknowns are mixed, as the powers of a column with a large offset are. Exactly redundant ones
    # are left for the checks to name.
    stretch = np.where(spectrum > 1e-13, np.maximum(_COLLINEAR / np.maximum(spectrum, 1e-13), 1), 1)
    mixing = rotation.T * stretch @ rotation if stretch.max() > 1 else np.eye(len(index))
    metric[np.ix_(index, index)] = (sizes / norms)[:, None] * mixing
    if not np.isfinite(metric).all():
        raise InputError("The formula is not finite on the data. Give its unknowns start values with --start.")
    return metric


def _tied_sets(metric: np.ndarray, levels: np.ndarray) -> list[np.ndarray]:
    """The sets of coefficients that the metric or a constraint ties together."""
    label = np.arange(len(metric))
    for row in (*metric, *levels):
        tied = np.flatnonzero(row)
        if len(tied) > 1:
            label[np.isin(label, label[tied])] = label[tied].min()
    return [np.flatnonzero(label == value) for value in np.unique(label)]
