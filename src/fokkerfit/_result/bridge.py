"""Between two snapshots: the fitted motion, corrected so that it meets both. It describes rows as they are recorded."""

import numpy as np

from .._errors import InputError
from .._forward.particle_law import kernel_density
from .._forward.particles import paths
from .._forward.transport import MATCHED_ROWS, evenly, partners
from .._model.measurement.apply import recorded_bounds, stages_after, stages_before
from .data_sample import DataSample
from .population import completed
from .solution import Solution

_LEVELS = 100_000
_MOST_BLOCKS = 6  # of matched rows; a sample that is larger repeats them
_INSIDE = 1e-6  # of the interval: just after one snapshot and just before the next, where the law is the model's own


def bridges(data: DataSample, time: float) -> bool:
    return bool(len(data.times) > 1 and data.times[0] <= time <= data.times[-1])


def bridged_rows(solution: Solution, data: DataSample, time: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """In the user's units."""
    if not bridges(data, time):
        raise InputError(
            f"A bridge lies between two snapshots, and the time {time:g} does not: they run from {data.times[0]:g} to "
            f"{data.times[-1]:g}. Leave out --bridge."
        )
    after = int(np.clip(np.searchsorted(data.times, time), 1, len(data.times) - 1))
    begin, end = solution.scaled_times(data.times[after - 1 : after + 1])
    share = float((time - data.times[after - 1]) / np.diff(data.times)[after - 1])
    times = begin + (end - begin) * np.clip([0, share, 1], _INSIDE, 1 - _INSIDE)
    equation, scaling, bounds = solution.equation, solution.equation.seen_scaling, recorded_bounds(solution.equation)
    if equation.seen == 1 and not equation.population.has_wall("periodic"):
        rows = _by_quantiles(solution, data, after, times, share)[rng.integers(_LEVELS, size=count)]
    else:
        size = MATCHED_ROWS * min(-(-count // MATCHED_ROWS), _MOST_BLOCKS)
        first, last = (evenly(scaling.to_z(rows), size, rng) for rows in data.rows[after - 1 : after + 1])
        pool = _by_paths(solution, first, last, times, share, rng)
        rows = scaling.to_x(pool[np.arange(count) % size])  # in this order the earlier rows take turns
    rows = scaling.to_x(bounds.within(scaling.to_z(rows)))
    limits = equation.measurement.limits
    return rows if limits is None else rows.clip(*limits.saturation).clip(*limits.window)


def bridged_density(solution: Solution, data: DataSample, time: float, x: np.ndarray, axes: list[int]) -> np.ndarray:
    if len(axes) > 2:
        raise InputError(
            "A bridge is made of rows, which give a density in one or two columns. Choose some, or sample."
        )
    equation, scaling = solution.equation, solution.equation.seen_scaling
    count = _LEVELS if equation.seen == 1 else _MOST_BLOCKS * MATCHED_ROWS
    rows = scaling.to_z(bridged_rows(solution, data, time, count, np.random.default_rng(0)))[:, axes]
    independent, bounds = min(count, int(np.median(data.counts))), recorded_bounds(equation).on(axes)
    return kernel_density(rows, scaling.to_z(x, axes), independent, bounds) / scaling.scale[axes].prod()


def _by_quantiles(solution: Solution, data: DataSample, after: int, times: np.ndarray, share: float) -> np.ndarray:
    """The model's quantiles, plus what the two snapshots' differ from its own, interpolated."""
    levels = (np.arange(_LEVELS) + 0.5) / _LEVELS
    first, now, last = (np.sort(draw(_LEVELS, np.random.default_rng(0))[:, 0]) for draw in solution.rows(times, True))
    earlier, later = (np.interp(levels, data.levels[k], data.quantiles[k][:, 0]) for k in (after - 1, after))
    return (now + (1 - share) * (earlier - first) + share * (later - last))[:, None]


def _by_paths(
    solution: Solution, first: np.ndarray, last: np.ndarray, times: np.ndarray, share: float, rng: np.random.Generator
) -> np.ndarray:
    """Each earlier row follows the equation, and makes up on the way for the distance from its end to a later row.

    The paths count only as far as they come nearer to the later rows than the earlier rows are already: their mean by
    the whole distance, and their differences by the distance in shape. So a model that predicts nothing leaves plain
    interpolation by optimal transport.
    """
    (now, move), weights = _moves(solution, first, times, rng)
    blocks, found = np.split(np.arange(len(first)), len(first) // MATCHED_ROWS), []
    still, moved = (
        _gaps(solution, ends[blocks[0]], last[blocks[0]], own, rng)[1]
        for ends, own in ((first, None), (first + move, weights[1, blocks[0]]))
    )
    whole, shape = _gain(still, moved), _gain(still - still.mean(axis=0), moved - moved.mean(axis=0))
    now, move = (shape * each + (whole - shape) * each.mean(axis=0) for each in (now, move))
    for block in blocks:
        own = weights[:, block] ** whole
        kept, gaps = _gaps(solution, (first + move)[block], last[block], own[1], rng)
        rows = (first + now)[block[kept]] + share * gaps / solution.equation.seen_scaling.scale
        found.append(rows[_resampled(own[0, kept] / own[1, kept].clip(1e-300), rng)])
    return np.concatenate(found)


def _moves(
    solution: Solution, rows: np.ndarray, times: np.ndarray, rng: np.random.Generator
) -> tuple[list[np.ndarray], np.ndarray]:
    """How far each row's record has moved at the two later times, and its weight then."""
    equation, best, seed = solution.equation, solution.coefficients, rng.integers(2**31)
    states = stages_before(equation, best, rows, times[0], rng)[0]
    particles = completed(solution, states[:, : equation.seen], 1, times[0], rng)[:, 0]
    clouds = [particles, *paths(equation, best, particles, times[0], times[1:], rng)]
    # The same noise of measurement at all three times, so that it does not count as motion.
    start, *later = (
        stages_after(equation, best, cloud, time, np.random.default_rng(seed))[-1]
        for cloud, time in zip(clouds, times, strict=True)
    )
    moves = [np.nan_to_num(_shortest(solution, each - start), posinf=0, neginf=0) for each in later]
    is_plain = equation.population.is_plain
    return moves, np.ones((2, len(rows))) if is_plain else np.nan_to_num([each[:, -1] for each in clouds[1:]])


def _gaps(
    solution: Solution, ends: np.ndarray, last: np.ndarray, weights: np.ndarray | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Ends in proportion to their weights, and the way from each to its partner, in the user's units."""
    kept, scale = (
        np.arange(len(ends)) if weights is None else _resampled(weights, rng),
        solution.equation.seen_scaling.scale,
    )
    on_circles = [_on_circles(solution, rows) for rows in (ends[kept], last)]
    return kept, _shortest(solution, last[partners(*on_circles)] - ends[kept]) * scale


def _gain(before: np.ndarray, after: np.ndarray) -> float:
    """The share of the gaps' square that is gone."""
    lengths = [np.linalg.norm(gaps, axis=1).mean() for gaps in (before, after)]
    return float(np.clip(1 - (lengths[1] / max(lengths[0], 1e-300)) ** 2, 0, 1))


def _resampled(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    totals = np.cumsum(weights if weights.any() else np.ones(len(weights)))
    return np.searchsorted(totals, (np.arange(len(weights)) + rng.random()) * totals[-1] / len(weights))


def _periods(solution: Solution) -> np.ndarray:
    """0 on an axis that has none."""
    bounds = solution.equation.bounds.on(slice(solution.equation.seen))
    return np.ptp(np.where(bounds.of_kind("periodic"), bounds.places, 0), axis=0)


def _shortest(solution: Solution, moves: np.ndarray) -> np.ndarray:
    periods = _periods(solution)
    return moves - periods * np.round(moves / np.where(periods > 0, periods, 1))


def _on_circles(solution: Solution, z: np.ndarray) -> np.ndarray:
    """In the user's units, with each periodic axis bent into a circle."""
    periods, scale = _periods(solution), solution.equation.seen_scaling.scale
    radii = periods[periods > 0] / (2 * np.pi)
    angles, lengths = z[:, periods > 0] / radii, radii * scale[periods > 0]
    return np.hstack([(z * scale)[:, periods == 0], lengths * np.cos(angles), lengths * np.sin(angles)])
