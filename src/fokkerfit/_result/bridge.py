"""Between two snapshots: the fitted motion, corrected so that it meets both. It describes rows as they are recorded."""

import numpy as np

from .._errors import InputError
from .._forward.particle_law import kernel_density
from .._forward.particles import paths
from .._forward.transport import MATCHED_ROWS, evenly, partners
from .._model.measurement.apply import recorded_bounds, stages_after, stages_before
from .data_sample import DataSample
from .fates import completed
from .solution import Solution

_LEVELS = 100_000  # of the quantiles, on a line
_MOST_BLOCKS = 6  # of matched rows; a sample that is larger repeats them
_INSIDE = 1e-6  # of the interval: just after one snapshot and just before the next, where the model has not restarted


def bridges(data: DataSample, time: float) -> bool:
    """Whether there are snapshots on both sides of this time."""
    return bool(len(data.times) > 1 and data.times[0] <= time <= data.times[-1])


def bridged_rows(solution: Solution, data: DataSample, time: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw rows from the bridge at this time, in the user's units."""
    if not bridges(data, time):
        raise InputError(
            f"A bridge lies between two snapshots, and the time {time:g} does not: they run from {data.times[0]:g} to "
            f"{data.times[-1]:g}. Leave out --bridge."
        )
    equation, scaling = solution.equation, solution.equation.seen_scaling
    after = int(np.clip(np.searchsorted(data.times, time), 1, len(data.times) - 1))
    earlier, later = data.times[after - 1 : after + 1]
    share = (time - earlier) / (later - earlier)
    times = solution.scaled_times(earlier + (later - earlier) * np.clip([0, share, 1], _INSIDE, 1 - _INSIDE))
    if equation.seen == 1 and not equation.population.has_wall("periodic"):
        z = scaling.to_z(_by_quantiles(solution, data, after, times, share)[rng.integers(_LEVELS, size=count), None])
    else:
        size = MATCHED_ROWS * min(-(-count // MATCHED_ROWS), _MOST_BLOCKS)
        first, last = (evenly(scaling.to_z(rows), size, rng) for rows in data.rows[after - 1 : after + 1])
        z = _by_paths(solution, first, last, times, share, rng)[np.arange(count) % size]
    rows = scaling.to_x(recorded_bounds(equation).within(z))
    limits = equation.measurement.limits
    return rows if limits is None else rows.clip(*limits.saturation).clip(*limits.window)


def bridged_density(solution: Solution, data: DataSample, time: float, x: np.ndarray, axes: list[int]) -> np.ndarray:
    """Return a kernel estimate of the bridge's marginal density on these axes, at the rows of `x`."""
    if len(axes) > 2:
        raise InputError(
            "A bridge is made of rows, which give a density in one or two columns. Choose some, or sample."
        )
    equation, scaling = solution.equation, solution.equation.seen_scaling
    count = _LEVELS if equation.seen == 1 else _MOST_BLOCKS * MATCHED_ROWS
    rows = scaling.to_z(bridged_rows(solution, data, time, count, np.random.default_rng(0)))[:, axes]
    independent_rows = min(count, int(np.median(data.counts)))
    density = kernel_density(rows, scaling.to_z(x, axes), independent_rows, recorded_bounds(equation).on(axes))
    return density / scaling.scale[axes].prod()


def _by_quantiles(solution: Solution, data: DataSample, after: int, times: np.ndarray, share: float) -> np.ndarray:
    """Return the model's quantiles, plus its errors in those of the two snapshots, interpolated in time."""
    levels = (np.arange(_LEVELS) + 0.5) / _LEVELS
    samplers = solution.samplers(times, observed=True)
    first, now, last = (np.sort(sample(_LEVELS, np.random.default_rng(0))[:, 0]) for sample in samplers)
    earlier, later = (np.interp(levels, data.levels[k], data.quantiles[k][:, 0]) for k in (after - 1, after))
    return now + (1 - share) * (earlier - first) + share * (later - last)


def _by_paths(
    solution: Solution, first: np.ndarray, last: np.ndarray, times: np.ndarray, share: float, rng: np.random.Generator
) -> np.ndarray:
    """Let each earlier row follow the equation, and make up on the way for the distance from its end to a later row.

    The paths count only as far as they come nearer to the later rows than the earlier rows are already: their mean by
    the whole distance, and their differences by the distance in shape. So a model that predicts nothing leaves plain
    interpolation by optimal transport.
    """
    moves, weights = _moves(solution, first, times, rng)
    blocks = np.split(np.arange(len(first)), len(first) // MATCHED_ROWS)
    trial = blocks[0]
    _, still = _gaps(solution, first[trial], last[trial], None, rng)
    _, moved = _gaps(solution, first[trial] + moves[1, trial], last[trial], weights[1, trial], rng)
    whole_gain = _gain(still, moved)
    shape_gain = _gain(still - still.mean(axis=0), moved - moved.mean(axis=0))
    now, ends = first + shape_gain * moves + (whole_gain - shape_gain) * moves.mean(axis=1, keepdims=True)
    bridged = []
    for block in blocks:
        weights_now, weights_then = weights[:, block] ** whole_gain
        kept, gaps = _gaps(solution, ends[block], last[block], weights_then, rng)
        rows = now[block[kept]] + share * gaps / solution.equation.seen_scaling.scale
        bridged.append(rows[_resampled(weights_now[kept] / weights_then[kept].clip(1e-300), rng)])
    return np.concatenate(bridged)


def _moves(
    solution: Solution, rows: np.ndarray, times: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each row's record has moved at the two later times, (2, rows, d), and its weights, (2, rows)."""
    equation, best, seed = solution.equation, solution.coefficients, rng.integers(2**31)
    states = stages_before(equation, best, rows, times[0], rng)[0]
    particles = completed(solution, states[:, : equation.seen], 1, times[0], rng)
    clouds = [particles, *paths(equation, best, particles, times[0], times[1:], rng)]
    # The noise of measurement is the same at all three times, so that it does not count as motion.
    start, *later = (
        stages_after(equation, best, cloud, time, np.random.default_rng(seed))[-1]
        for cloud, time in zip(clouds, times, strict=True)
    )
    moves = np.nan_to_num(equation.bounds.on(slice(equation.seen)).shortest(later - start), posinf=0, neginf=0)
    if equation.population.is_plain:
        return moves, np.ones((2, len(rows)))
    return moves, np.nan_to_num([cloud[:, -1] for cloud in clouds[1:]])


def _gaps(
    solution: Solution, ends: np.ndarray, last: np.ndarray, weights: np.ndarray | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Resample the ends by their weights, and match them to the later rows by optimal transport.

    Return the positions of the ends that were kept, and the way from each to its partner, in the user's units.
    """
    bounds, scale = solution.equation.bounds.on(slice(ends.shape[1])), solution.equation.seen_scaling.scale
    is_angle = bounds.of_kind("periodic")[0]
    radii = np.ptp(bounds.places[:, is_angle], axis=0) / (2 * np.pi)

    def on_circles(z: np.ndarray) -> np.ndarray:
        """Bend each periodic axis into a circle, so that distances go the short way around."""
        circles = radii * scale[is_angle] * np.exp(1j * z[:, is_angle] / radii)
        return np.hstack([(z * scale)[:, ~is_angle], circles.real, circles.imag])

    kept = np.arange(len(ends)) if weights is None else _resampled(weights, rng)
    return kept, bounds.shortest(last[partners(on_circles(ends[kept]), on_circles(last))] - ends[kept]) * scale


def _gain(before: np.ndarray, after: np.ndarray) -> float:
    """Return the share by which the square of the gaps' mean length has fallen."""
    length_before, length_after = (np.linalg.norm(gaps, axis=1).mean() for gaps in (before, after))
    return float(np.clip(1 - (length_after / max(length_before, 1e-300)) ** 2, 0, 1))


def _resampled(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw positions in proportion to their weights, by systematic resampling."""
    totals = np.cumsum(weights if weights.any() else np.ones(len(weights)))
    return np.searchsorted(totals, (np.arange(len(weights)) + rng.random()) * totals[-1] / len(weights))
