"""A first look behind the instrument: values for its unknowns, and where the true states probably are."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from .._errors import InputError
from .._forward.branching import populations
from .._forward.edges import edges_around, no_edges
from .._forward.particles import as_particles
from .._model import formula
from .._model.clouds import spread, thinned
from .._model.equation import Equation
from .._model.initial import InitialLaw
from .._model.magnitudes import magnitudes
from .._model.measurement.apply import normals, stages_before, undone
from .._model.measurement.noise import MeasurementNoise
from .._model.measurement.outliers import Outliers
from .._model.parameter_map import ParameterMap
from .experiment import Clouds, Experiment

_LADDER = (0.3, 0.02, 0.05, 0.12, 0.6, 1.0, 2.0, 4.0)  # the values tried for an unknown, over its likely size
_FIRST_NOISE = 0.3  # of the narrowest snapshot's width
_ROWS = 5000  # of a snapshot, for a layout
_PILOTS, _COARSENESS = 2000, 4  # particles that show where the hidden coordinates are, and their time step
_BULK = (0.03, 0.97)  # the quantiles of a cloud, well outside which a row is probably junk
_CORE = (0.3, 0.7)  # the quantiles of a cloud that no blur carries across an edge


def first_guess(
    equation: Equation, data: Experiment, stated: Mapping[str, float], bounds: Mapping[str, tuple[float, float]]
) -> dict[str, float]:
    """For the instrument's parameters: the `stated` values, or ones at which it changes little but adds some noise."""
    parameter_map, neutral = ParameterMap.of(equation), equation.neutral
    blocks = [f"step {number}" for number in range(len(equation.measurement.steps))]
    plain = parameter_map.named(neutral)
    values = {name: plain[name] for block in blocks for name in parameter_map.names_in(block)}
    sizes = magnitudes(equation, stated)
    ladders = {
        name: np.array([0, centre, -centre]) if is_location else (1 if is_exponent else step) * np.array(_LADDER)
        for name, centre, step, is_location, is_exponent in zip(equation.unknowns, *sizes, strict=True)
    }
    probes, times = data.probes()
    standard = (probes - probes.mean(axis=0)) / probes.std(axis=0)
    narrowest = np.min([spread(cloud) for cloud in data.sample], axis=0).clip(0.05)
    for number, step in enumerate(equation.measurement.steps):
        is_noise = isinstance(step, MeasurementNoise)
        own = {name: ladders[name] for tree in step.formulas for name in formula.names(tree) if name in ladders}
        if is_noise:
            own |= {name: unit * np.array(_LADDER) for name, unit in zip(step.amplitudes, step.units, strict=True)}
        values |= {name: float(ladder[0]) for name, ladder in own.items()}

        def change(trial: Mapping[str, float], number: int = number, is_noise: bool = is_noise) -> float:
            coefficients = parameter_map.coefficients_for({**trial, **stated}, neutral)
            means, variances = normals(equation, number, coefficients, probes, times)
            if is_noise:
                gaps = np.abs(np.sqrt(variances) - _FIRST_NOISE * narrowest)
            else:  # as near to a steady, straight line as may be; and of those, the nearest to no change at all
                own_standard = (means - means.mean(axis=0)) / means.std(axis=0)
                gaps = np.abs(np.abs(own_standard) - np.abs(standard)) + 0.01 * np.log1p(np.abs(means - probes))
            return float(np.nan_to_num(gaps, nan=1e6).clip(max=1e6).mean())

        for _, name in product(range(1 + (len(own) > 1)), [name for name in own if name not in stated]):
            values = min(({**values, name: float(value)} for value in own[name]), key=change)
    unbounded = (-np.inf, np.inf)
    return {name: stated.get(name, float(np.clip(values[name], *bounds.get(name, unbounded)))) for name in values}


def coefficients_at(equation: Equation, values: Mapping[str, float]) -> np.ndarray:
    """With these values, and of the right size where there is none."""
    neutral, sizes = equation.neutral, magnitudes(equation, values)
    neutral[equation.where("unknowns")] = sizes.centres + sizes.steps
    return ParameterMap.of(equation).coefficients_for(values, neutral)


def with_stages(
    data: Experiment, equation: Equation, coefficients: np.ndarray, initial: InitialLaw | None = None, most: int = _ROWS
) -> Experiment:
    """The data, with a guess at what lies behind them if the instrument has these coefficients."""
    if equation.measurement.is_ideal and not equation.population.hidden:
        return data
    rng = np.random.default_rng(0)
    by_snapshot = [
        stages_before(equation, coefficients, thinned(rows, most), time, rng)
        for time, rows in zip(data.times, data.sample, strict=True)
    ]
    if equation.measurement.step(Outliers) and not equation.has_jumps:
        by_snapshot = [_without_junk(stages) for stages in by_snapshot]
    states, *later = zip(*by_snapshot, strict=True)
    if equation.population.hidden:
        states = _with_hidden(equation, coefficients, data.times, states, initial)
    return replace(data, stages=(_within_edges(equation, coefficients, states), *later))


def _with_hidden(
    equation: Equation, coefficients: np.ndarray, times: np.ndarray, states: Clouds, initial: InitialLaw | None
) -> Clouds:
    """Each row takes the hidden coordinates of the pilot particle that has its place within the cloud."""
    from scipy.spatial import KDTree

    rng, seen = np.random.default_rng(0), equation.seen
    first = initial.draw(_PILOTS, rng) if initial else states[0][rng.integers(len(states[0]), size=_PILOTS)]
    pilots, found = as_particles(equation, coefficients, first, rng), []
    try:
        clouds = [cloud for cloud, _ in populations(equation, coefficients, pilots, 0.0, times, rng, _COARSENESS)]
    except InputError:
        clouds = [pilots] * len(times)
    for rows, cloud in zip(states, clouds, strict=True):
        pilots = cloud if np.isfinite(cloud).all() else pilots
        standard = [(own - np.median(own, axis=0)) / spread(own).clip(1e-9) for own in (pilots[:, :seen], rows)]
        nearest = KDTree(standard[0] + 1e-6 * rng.normal(size=standard[0].shape)).query(standard[1])[1]
        found.append(np.hstack([rows, pilots[nearest, seen : equation.dimension]]))
    return tuple(found)


def seen_at_first(data: Experiment, equation: Equation, coefficients: np.ndarray) -> np.ndarray:
    """The range (2, d) of the states that the first snapshot shows; infinite where no limit hides any."""
    limits = equation.measurement.limits
    if limits is None or data.times[0] > 0:
        return no_edges(equation.seen)
    rows, seen = data.stages[-1][0][:, : equation.seen], equation.seen_scaling.to_z(limits.seen)
    extent = np.array([rows.min(axis=0), rows.max(axis=0)])
    rows = np.vstack([rows, seen.clip(*extent)])
    for number in reversed(range(len(equation.measurement.steps))):
        rows = undone(equation, number, coefficients, rows, 0.0)
    is_hiding, is_flipped = seen == seen.clip(*extent), rows[-2] > rows[-1]
    return np.where(np.where(is_flipped, is_hiding[::-1], is_hiding), np.sort(rows[-2:], axis=0), no_edges(len(seen.T)))


def carrier(
    equation: Equation, start: np.ndarray, cloud: np.ndarray, time: float
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """From coefficients and states, to the states that `--measure` recorded alike at the `start`; roughly.

    An initial density that is stated in those stays in step with its snapshot while the formula's unknowns move.
    """
    rows = thinned(cloud, 500)
    recorded = normals(equation, 0, start, rows, time)[0]
    slopes = spread(recorded) / spread(rows).clip(1e-9)
    slopes *= np.sign(np.sum((recorded - np.median(recorded, axis=0)) * (rows - np.median(rows, axis=0)), axis=0))
    return partial(_carried, equation, start, time, slopes)


def _carried(
    equation: Equation, start: np.ndarray, time: float, slopes: np.ndarray, coefficients: np.ndarray, z: np.ndarray
) -> np.ndarray:
    shifts = np.subtract(*(normals(equation, 0, each, z, time)[0] for each in (coefficients, start))) / slopes
    return z + np.nan_to_num(shifts, posinf=0, neginf=0)


def _without_junk(stages: list[np.ndarray]) -> list[np.ndarray]:
    """Less the rows far outside the bulk, before the last step, which is the one that adds junk."""
    low, high = np.quantile(stages[-1], _BULK, axis=0) + np.array([[-1.5], [1.5]]) * spread(stages[-1])
    is_near = ((low <= stages[-1]) & (stages[-1] <= high)).all(axis=1)
    return [*(cloud[is_near] for cloud in stages[:-1]), stages[-1]]


def _within_edges(equation: Equation, coefficients: np.ndarray, states: Clouds) -> Clouds:
    """Mirror back the states that a blur has left where σ is 0, as below 0 for σ√x."""
    if not equation.brownian.varies:
        return states
    cores = [cloud.clip(*np.quantile(cloud, _CORE, axis=0)) for cloud in states]
    edges, middle = edges_around(equation, [coefficients], cores), np.median(np.concatenate(cores), axis=0)
    for side, axis in np.argwhere(np.isfinite(edges)):
        edge, outward = edges[side, axis], 2 * side - 1
        beyond = np.where(np.arange(len(middle)) == axis, edge + 0.1 * outward, middle)[None]
        if not np.nan_to_num(equation.sigma_diagonals(coefficients, beyond, 0.5)[0, axis]):
            is_axis = np.arange(len(middle)) == axis
            states = tuple(np.where(is_axis, edge - outward * np.abs(cloud - edge), cloud) for cloud in states)
    return states
