"""Aliasing: snapshots on a regular clock cannot count whole turns, of a rotation, a phase or a periodic forcing.

A candidate adds one turn in each tick. It is an alias if the model can express it within the user's bounds, and its
flow carries the particles from each snapshot to where the fitted flow does.
"""

from collections.abc import Iterator

import numpy as np

from .._formula import Operation
from .._infer.coordinates import coordinates_around
from .._infer.problem import Problem
from .._model import formula
from .._model.clouds import spread, thinned
from .check import listed
from .doubt import Doubt
from .survey import Survey

_MOST_DIMENSIONS = 20
_FINEST_TICK = 3  # in the shortest gap; the aliases of a finer clock turn faster than any snapshot could show
_OFF_TICK = 0.02  # of a tick: times that were rounded still share their clock
_PLAUSIBLE_TURNS = 2.001  # extra ones in the mean gap; an alias that needs more is only mentioned
_STEPS_IN_TICK = 32  # of Runge–Kutta, which then misplaces a whole turn by 1e-4
_MOST_TICKS = 12  # that are followed
_APART = 10  # standard errors by which an alias must move a parameter, to be named with it
_PURE = 0.01  # the growth, over the rate of turning, of a term that only rotates
_EXPRESSED = 0.1  # the share of a rotation that the model may fail to express
_SAME_FLOW = (0.02, 0.25)  # the gap between two flows, in widths: the least and the most that noise may excuse
_MOST_POLISHED = 24  # unknowns, since their derivatives are by differences

Pair = list[np.ndarray]  # the coefficients of a candidate with one turn more, and of one with one turn less


def aliases(survey: Survey) -> Iterator[Doubt]:
    """Yield a doubt for the first candidate that proves to be an alias."""
    problem, equation, best = survey.problem, survey.equation, survey.coefficients
    times = problem.data.times if problem.initial is None else np.append(0, problem.data.times)
    tick = _tick(np.diff(times))
    if not tick:
        return
    turn = 2 * np.pi / tick
    for pair in (*_faster_rotations(survey, turn), *_faster_phases(survey, tick), *_faster_forcings(survey, turn)):
        polished = [_with_the_same_flow(problem, best, start, times, tick) for start in pair]
        twins = [alias for alias in polished if alias is not None]
        apart = list(dict.fromkeys(name for alias in twins for name in survey.moved_by(alias - best, _APART)))
        if apart:
            tables = map(problem.parameter_map.named, twins)
            others = " or ".join(listed([f"{name} = {values[name]:.4g}" for name in apart]) for values in tables)
            warns = bool(np.diff(times).mean() < _PLAUSIBLE_TURNS * tick)
            yield Doubt(
                f"All gaps between the snapshots are multiples of {tick * equation.scaling.duration:.4g}, which hides "
                f"whole turns (aliasing): {others} moves the particles to the same places, as do further turns. Space "
                "the snapshots unevenly, or rule the aliases out with --bound.",
                apart,
                apart if warns else [],
                warns,
            )
            return


def _tick(gaps: np.ndarray) -> float | None:
    """Return the longest time of which every gap is a multiple, if there is one."""
    for parts in range(1, _FINEST_TICK + 1) if gaps.size else ():
        counts = np.round(gaps / gaps.min() * parts)
        tick = gaps.sum() / counts.sum()
        if np.abs(gaps / tick - counts).max() < _OFF_TICK:
            return float(tick)
    return None


def _faster_rotations(survey: Survey, turn: float) -> Iterator[Pair]:
    """Add this rate of turning: through an unknown that only rotates, or around a spiral of the linearised drift."""
    problem, equation, best = survey.problem, survey.equation, survey.coefficients
    if not 2 <= problem.dimension <= _MOST_DIMENSIONS or equation.drift.is_gradient:
        return
    z, s = survey.probes
    design = np.column_stack([z, np.ones(len(z))])
    linear = np.linalg.lstsq(design, equation.velocities(best, z, s), rcond=None)[0].T  # a ≈ A z + b, as [A b]
    if not np.isfinite(linear).all():
        return
    for name in (name for name in equation.unknowns if name not in problem.model.fix):
        shift = survey.levels[name]
        field = (survey.basis_effects @ np.linalg.lstsq(survey.basis, shift, rcond=None)[0]).reshape(z.shape)
        rates = np.linalg.eigvals(np.linalg.lstsq(design, field, rcond=None)[0][:-1])
        if np.abs(rates.real).max() < _PURE * rates.imag.max():
            yield _both_ways(best, turn / rates.imag.max() * shift)
    rates, modes = np.linalg.eig(linear[:, :-1])
    centre = np.linalg.lstsq(linear[:, :-1], -linear[:, -1], rcond=None)[0]
    for mode in np.flatnonzero(np.imag(rates) > 3 * survey.drift_error * np.abs(rates).max()):
        # With the mode's right and left eigenvectors v and w, 2 Re(i v wᵀ) turns that mode alone, at unit rate.
        generator = 2 * (1j * np.outer(modes[:, mode], np.linalg.pinv(modes)[mode])).real
        yield from _with_field(survey, turn * ((z - centre) @ generator.T).ravel())


def _faster_phases(survey: Survey, tick: float) -> Iterator[Pair]:
    """Let a periodic coordinate go once more, or once less, around its period in each tick."""
    bounds = survey.equation.bounds
    for axis in np.flatnonzero(bounds.of_kind("periodic")[0]):
        lap = np.eye(survey.equation.dimension)[axis] * np.ptp(bounds.places[:, axis])
        yield from _with_field(survey, np.resize(lap / tick, len(survey.basis_effects)))


def _with_field(survey: Survey, field: np.ndarray) -> Iterator[Pair]:
    """Yield the coefficients that add this field to the drift and that subtract it, if the model can express it."""
    move = np.linalg.lstsq(survey.basis_effects, field, rcond=1e-8)[0]
    if np.linalg.norm(survey.basis_effects @ move - field) < _EXPRESSED * np.linalg.norm(field):
        yield _both_ways(survey.coefficients, survey.basis @ move)


def _both_ways(best: np.ndarray, shift: np.ndarray) -> Pair:
    return [best + shift, best - shift]


def _faster_forcings(survey: Survey, turn: float) -> Iterator[Pair]:
    """Add this rate to a sine or cosine of time, whose frequency or period is an unknown."""
    equation, best = survey.equation, survey.coefficients

    def frequency(phase: formula.Tree, coefficients: np.ndarray) -> float:
        ends = (equation.place(coefficients, np.zeros(equation.dimension), s).values() for s in (1.0, 0.0))
        last, first = (float(formula.evaluate(phase, values)) for values in ends)
        return last - first

    for phase in dict.fromkeys(phase for tree in equation.drift.formulas for phase in _phases(tree)):
        for name in set(formula.names(phase)).intersection(survey.problem.free_names):
            is_own = survey.levels[name] != 0
            now, doubled = (frequency(phase, np.where(is_own, factor * best, best)) for factor in (1, 2))
            power = np.round(np.log2(abs(doubled / now))) if now else 0  # 1 for a frequency, and -1 for a period
            if power in (1, -1):
                yield [np.where(is_own, best * abs(1 + sign * turn / now) ** power, best) for sign in (1, -1)]


def _phases(tree: formula.Tree) -> Iterator[formula.Tree]:
    """Yield the argument of each outermost sine or cosine that depends on the time."""
    match tree:
        case Operation("sin" | "cos", (phase,)) if "t" in formula.names(phase):
            yield phase
        case Operation(_, operands):
            for operand in operands:
                yield from _phases(operand)


def _with_the_same_flow(
    problem: Problem, best: np.ndarray, start: np.ndarray, times: np.ndarray, tick: float
) -> np.ndarray | None:
    """Seek coefficients near `start` whose flow is that of `best` within sampling noise, by Gauss–Newton."""
    clouds = problem.data.typical
    tolerance = min(_SAME_FLOW[0] + 3 * np.sqrt(problem.free_count / problem.data.counts.mean()), _SAME_FLOW[1])
    followed = max(np.searchsorted(times, times[0] + _MOST_TICKS * tick) - 1, 1)
    rows = [thinned(clouds[max(index - len(times) + len(clouds), 0)], 10) for index in range(followed)]
    z, width = np.concatenate(rows), np.median([spread(cloud) for cloud in clouds], axis=0)
    begin, gap = (np.repeat(values[:followed], list(map(len, rows))) for values in (times, np.diff(times)))
    # A fast phase averages its other terms away, which a single tick may be too short to show.
    if not (problem.equation.depends_on_time or problem.equation.population.has_wall("periodic")):
        gap = np.full_like(gap, tick)  # every tick is then like any other
    target = _flow(problem, best, z, begin, gap, tick)

    def miss(coefficients: np.ndarray) -> np.ndarray:
        gaps = problem.equation.bounds.shortest(_flow(problem, coefficients, z, begin, gap, tick) - target)
        return (gaps / width).ravel() / np.sqrt(z.size)

    basis, missed = coordinates_around(problem, start).basis, miss(start)
    size = np.linalg.norm(missed)
    while not size < tolerance:
        if not np.isfinite(size) or basis.shape[1] > _MOST_POLISHED:
            return None
        jacobian = np.nan_to_num([(miss(start + 1e-5 * step) - missed) / 1e-5 for step in basis.T]).T
        trials = start + np.outer([1, 0.5, 0.2], basis @ np.linalg.lstsq(jacobian, -missed, rcond=1e-3)[0])
        misses = np.array([miss(trial) for trial in trials])
        sizes = np.nan_to_num(np.linalg.norm(misses, axis=1), nan=np.inf)
        if not sizes.min() < 0.9 * size:
            return None
        start, missed, size = trials[sizes.argmin()], misses[sizes.argmin()], sizes.min()
    values = problem.parameter_map.named(start)
    return start if all(low <= values[name] <= high for name, (low, high) in problem.model.bound.items()) else None


def _flow(
    problem: Problem, coefficients: np.ndarray, z: np.ndarray, begin: np.ndarray, gap: np.ndarray, tick: float
) -> np.ndarray:
    """Move each row over its own gap by the classical Runge–Kutta rule, which keeps the phase of a fast turn."""
    count = _STEPS_IN_TICK * min(round(gap.max() / tick), _MOST_TICKS)
    step = (gap / count)[:, None]
    for index in range(count):
        slopes = [np.zeros_like(z)]
        for share in (0, 0.5, 0.5, 1):
            time = begin + (index + share) * step[:, 0]
            slopes.append(problem.equation.velocities(coefficients, z + share * step * slopes[-1], time))
        z = z + step * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4]) / 6
    return z
