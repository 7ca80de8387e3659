"""Aliasing: snapshots on a regular clock cannot count whole turns, of a rotation, a phase or a periodic forcing.

A candidate adds one turn in each tick. It is an alias if the model can express it within the user's bounds, and its
flow carries the particles from each snapshot to where the fitted flow does.
"""

from collections.abc import Iterator

import numpy as np

from .._formula import Operation
from .._infer.coordinates import coordinates_around
from .._infer.diagnostics import drift_effects, drift_probes
from .._infer.problem import Problem
from .._model import formula
from .._model.clouds import spread, thinned
from .check import Doubt, listed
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


def aliases(survey: Survey) -> Iterator[Doubt]:
    problem, best = survey.problem, survey.coefficients
    times = problem.data.times if problem.initial is None else np.append(0, problem.data.times)
    can_turn = 2 <= problem.dimension <= _MOST_DIMENSIONS and not problem.equation.drift.is_gradient
    has_phase = problem.equation.population.has_wall("periodic")
    if not (can_turn or has_phase or problem.equation.names_time) or not (tick := _tick(np.diff(times))):
        return
    turn = 2 * np.pi / tick
    rotations = _faster_rotations(survey, turn) if can_turn else ()
    for pair in (*rotations, *_faster_phases(problem, best, tick), *_faster_forcings(problem, best, turn)):
        found = [
            alias for start in pair if (alias := _with_the_same_flow(problem, best, start, times, tick)) is not None
        ]
        if not (
            apart := list(dict.fromkeys(name for alias in found for name in survey.moved_by(alias - best, _APART)))
        ):
            continue
        values = [problem.parameter_map.named(alias) for alias in found]
        others = " or ".join(listed([f"{name} = {each[name]:.4g}" for name in apart]) for each in values)
        warns = bool(np.diff(times).mean() < _PLAUSIBLE_TURNS * tick)
        yield Doubt(
            f"All gaps between the snapshots are multiples of {tick * problem.equation.scaling.duration:.4g}, which "
            f"hides whole turns (aliasing): {others} moves the particles to the same places, as do further turns. "
            "Space the snapshots unevenly, or rule the aliases out with --bound.",
            apart,
            apart if warns else [],
            warns,
        )
        return


def _tick(gaps: np.ndarray) -> float | None:
    """The longest time of which every gap is a multiple."""
    for parts in range(1, _FINEST_TICK + 1) if gaps.size else ():
        counts = np.round(gaps / gaps.min() * parts)
        if np.abs(gaps / (tick := gaps.sum() / counts.sum()) - counts).max() < _OFF_TICK:
            return float(tick)
    return None


def _faster_rotations(survey: Survey, turn: float) -> Iterator[list[np.ndarray]]:
    """Coefficients that turn faster and slower by this rate: through one unknown, or around the drift's own spirals."""
    problem, best = survey.problem, survey.coefficients
    equation, (z, s) = problem.equation, drift_probes(problem)
    design = np.column_stack([z, np.ones(len(z))])
    linear = np.linalg.lstsq(design, equation.velocities(best, z, s), rcond=None)[0].T
    if not np.isfinite(linear).all():
        return
    rates, modes = np.linalg.eig(linear[:, :-1])
    spirals = np.flatnonzero(np.imag(rates) > 3 * survey.drift_error * np.abs(rates).max())
    free = [name for name in equation.unknowns if name not in problem.model.fix]
    if not free and not spirals.size:
        return
    basis = coordinates_around(problem, best).basis
    effects = np.nan_to_num(drift_effects(problem, best, basis))
    for name in free:
        shift = problem.parameter_map.levels[problem.parameter_map.names.index(name)]
        field = (effects @ np.linalg.lstsq(basis, shift, rcond=None)[0]).reshape(z.shape)
        own = np.linalg.eigvals(np.linalg.lstsq(design, field, rcond=None)[0][:-1])
        if np.abs(np.real(own)).max() < _PURE * np.imag(own).max():
            yield [best + sign * turn / np.imag(own).max() * shift for sign in (1, -1)]
    centre = np.linalg.lstsq(linear[:, :-1], -linear[:, -1], rcond=None)[0]
    for mode in spirals:
        generator = 2 * (1j * np.outer(modes[:, mode], np.linalg.pinv(modes)[mode])).real
        field = turn * ((z - centre) @ generator.T).ravel()
        move = np.linalg.lstsq(effects, field, rcond=1e-8)[0]
        if np.linalg.norm(effects @ move - field) < _EXPRESSED * np.linalg.norm(field):
            yield [best + sign * basis @ move for sign in (1, -1)]


def _faster_phases(problem: Problem, best: np.ndarray, tick: float) -> Iterator[list[np.ndarray]]:
    """The same for a coordinate that goes once more, or once less, around its period."""
    bounds = problem.equation.bounds
    for axis in np.flatnonzero(bounds.of_kind("periodic")[0]):
        basis = coordinates_around(problem, best).basis
        effects = np.nan_to_num(drift_effects(problem, best, basis))
        field = np.resize(np.eye(problem.dimension)[axis], len(effects)) * np.ptp(bounds.places[:, axis]) / tick
        move = np.linalg.lstsq(effects, field, rcond=1e-8)[0]
        if np.linalg.norm(effects @ move - field) < _EXPRESSED * np.linalg.norm(field):
            yield [best + sign * basis @ move for sign in (1, -1)]


def _faster_forcings(problem: Problem, best: np.ndarray, turn: float) -> Iterator[list[np.ndarray]]:
    """The same for a sine or cosine of time, whose frequency or period is an unknown."""
    equation = problem.equation

    def frequency(phase: formula.Tree, coefficients: np.ndarray) -> float:
        ends = (equation.place(coefficients, np.zeros(problem.dimension), s).values() for s in (1.0, 0.0))
        last, first = (float(formula.evaluate(phase, values)) for values in ends)
        return last - first

    for phase in dict.fromkeys(phase for tree in equation.drift.formulas for phase in _phases(tree)):
        for name in set(formula.names(phase)).intersection(problem.free_names):
            own = problem.parameter_map.levels[problem.parameter_map.names.index(name)] != 0
            now, doubled = (frequency(phase, np.where(own, factor * best, best)) for factor in (1, 2))
            if now and (power := np.round(np.log2(abs(doubled / now)))) in (1, -1):
                yield [np.where(own, best * abs(1 + sign * turn / now) ** power, best) for sign in (1, -1)]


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
    """Coefficients near `start` whose flow is that of `best` within sampling noise, if Gauss–Newton finds any."""
    clouds = problem.data.typical
    tolerance = min(_SAME_FLOW[0] + 3 * np.sqrt(problem.free_count / problem.data.counts.mean()), _SAME_FLOW[1])
    followed = max(np.searchsorted(times, times[0] + _MOST_TICKS * tick) - 1, 1)
    rows = [thinned(clouds[max(index - len(times) + len(clouds), 0)], 10) for index in range(followed)]
    z, width = np.concatenate(rows), np.median([spread(cloud) for cloud in clouds], axis=0)
    begin, gap = (np.repeat(each[:followed], list(map(len, rows))) for each in (times, np.diff(times)))
    # A fast phase averages its other terms away, which a single tick may be too short to show.
    if not (problem.equation.depends_on_time or problem.model.periodic):
        gap = np.full_like(gap, tick)  # every tick is then like any other
    target = _flow(problem, best, z, begin, gap, tick)

    def miss(coefficients: np.ndarray) -> np.ndarray:
        gaps = problem.equation.bounds.shortest(_flow(problem, coefficients, z, begin, gap, tick) - target)
        return (gaps / width).ravel() / np.sqrt(z.size)

    basis, missed = coordinates_around(problem, start).basis, miss(start)
    while not (size := np.linalg.norm(missed)) < tolerance:
        if not np.isfinite(size) or basis.shape[1] > _MOST_POLISHED:
            return None
        slopes = np.nan_to_num([(miss(start + 1e-5 * step) - missed) / 1e-5 for step in basis.T]).T
        move = basis @ np.linalg.lstsq(slopes, -missed, rcond=1e-3)[0]
        start, missed = min(((start + share * move, miss(start + share * move)) for share in (1, 0.5, 0.2)), key=_size)
        if not np.linalg.norm(missed) < 0.9 * size:
            return None
    values = problem.parameter_map.named(start)
    return start if all(low <= values[name] <= high for name, (low, high) in problem.model.bound.items()) else None


def _size(trial: tuple[np.ndarray, np.ndarray]) -> float:
    return float(np.nan_to_num(np.linalg.norm(trial[1]), nan=np.inf))


def _flow(
    problem: Problem, coefficients: np.ndarray, z: np.ndarray, begin: np.ndarray, gap: np.ndarray, tick: float
) -> np.ndarray:
    """Each row's place after its own gap, by the classical Runge–Kutta rule, which keeps the phase of a fast turn."""
    count = _STEPS_IN_TICK * min(round(gap.max() / tick), _MOST_TICKS)
    step = (gap / count)[:, None]
    for index in range(count):
        slopes = [np.zeros_like(z)]
        for share in (0, 0.5, 0.5, 1):
            time = begin + (index + share) * step[:, 0]
            slopes.append(problem.equation.velocities(coefficients, z + share * step * slopes[-1], time))
        z = z + step * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4]) / 6
    return z
