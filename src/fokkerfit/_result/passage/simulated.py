"""First passages by simulated particles, where no mesh can hold the problem."""

import numpy as np

from ..._forward.first_passage import Arrivals, arrivals
from ..._model.clouds import thinned
from ..._model.terms import mean_covariance
from ..._progress import counted
from ..propagation import ends, interval, linear_ends, normals
from .question import Answer, Question

_PATHS = (1000, 24_000)  # at least for each point, and otherwise for all points together
_WORK = (2e6, 1e8)  # likewise, of the particles' steps
_PILOTS = 200
_DIRECTIONS, _LEAP = 16, 3.0  # along which the coefficients are moved, and by how many standard errors
_STEPS_ON_THE_WAY = 100
_DEFORMATION = 0.05  # the time step times the drift's fastest rate
_UNFINISHED = 0.01  # a share of particles still under way that may be ignored
_STEADY, _FEWEST = 0.75, 30  # the late rate of arrival over the early one, and the late arrivals, that allow a forecast


def by_particles(question: Question, rng: np.random.Generator) -> Answer:
    """Run half the particles under the fitted equation, and the rest under moved ones, for central differences.

    With few errors the equation is moved along each of them. With many it is moved along random combinations.
    """
    solution, count = question.fit._solution, len(question.starts)
    equation, best = solution.equation, solution.coefficients
    errors = np.zeros((len(best), 0)) if solution.errors is None else solution.errors[:, solution.errors.any(axis=0)]
    are_few = errors.shape[1] <= _DIRECTIONS
    moves = _LEAP * (errors.T if are_few else normals(2 * _DIRECTIONS, errors.shape[1])[:_DIRECTIONS] @ errors.T)
    equations = equation.within_ranges(best + np.vstack([0 * best, moves, -moves]))
    paths, work = (int(max(total / count, least)) for least, total in (_PATHS, _WORK))
    group = np.repeat(np.arange(len(equations)), [paths // 2] + [paths // max(4 * len(moves), 1)] * 2 * len(moves))
    table = np.zeros((count, len(equations), 5))
    for row, start, entrance in zip(
        counted(list(table), "passage: point"), question.starts, question.entrances, strict=True
    ):
        if not question.holds(start[None])[0]:
            run = _run(question, equations[group], start, _time_step(question, start, entrance, rng), work, rng)
            row[:] = [_mean_time(Arrivals(*(part[group == k] for part in run))) for k in range(len(equations))]
    time, noise, probability, unsupported, least = table.T  # each is (equations, starts)

    ahead, behind = np.split(np.log(time[1:]), 2)
    effects = (ahead - behind) / (2 * _LEAP)
    # The simulation's own noise adds to the effects' sum of squares, and is taken off again.
    noise_share = np.square(noise[1:]).sum(axis=0) / (2 * _LEAP) ** 2 / np.square(effects).sum(axis=0)
    effects *= np.sqrt((1 - noise_share).clip(0) / (1 if are_few else _DIRECTIONS))
    stderr = np.nan if solution.errors is None else np.hypot(np.linalg.norm(effects, axis=0), noise[0])
    value, low, high = interval(solution, np.log(time[0]), stderr)
    wide = linear_ends(solution, value, lambda _: effects) if are_few and len(moves) else ends(value, [])
    times = np.exp([value, low, high, np.minimum(wide.wide_low, low), np.maximum(wide.wide_high, high)])
    is_unknown = np.isnan(value) & (probability[0] > 0)
    times[1, is_unknown] = least[0, is_unknown]
    notes: dict[str, object] = {
        f"The times are simulated, and the intervals hold their error of {np.nanmax([*noise[0], 0]):.1%}.": True,
        "From some points too few arrived to give a mean time. `low` is then how long it is at least.": any(is_unknown),
    }
    return Answer(times, probability[0], unsupported[0], notes)


def _run(
    question: Question, coefficients: np.ndarray, start: np.ndarray, step: float, work: float, rng: np.random.Generator
) -> Arrivals:
    """Run a particle from `start` for each row of coefficients."""
    particles = np.tile(start, (len(coefficients), 1))
    equation = question.field.equation
    return arrivals(equation, coefficients, particles, question.holds, question.is_near_data, step, work, rng)


def _time_step(question: Question, start: np.ndarray, entrance: np.ndarray, rng: np.random.Generator) -> float:
    """Return a step that is short beside the way to the region, and beside the drift's own pace."""
    field, equation = question.field, question.field.equation
    places = np.vstack([start[: len(entrance)], entrance, thinned(question.fit._usual_places, 64)])
    distance = max(float(np.linalg.norm(entrance - places[0])), 0.1)
    # The rates at which diffusion, the drift and jumps would each cover that distance.
    variance = np.diag(mean_covariance(equation, field.best, places, np.zeros(len(places)))).max()
    speed = np.nanmax(np.linalg.norm(field.velocities(places[:2]), axis=1), initial=0)
    jumps = np.max(equation.rates(field.best)) / distance ** equation.alpha(field.best)
    pace = np.quantile(np.abs(np.linalg.eigvals(np.nan_to_num(field.jacobians(places)))).max(axis=1), 0.8)
    if equation.population.switches:
        pace += np.nanmax(equation.switchings(field.best, places, 0.0))
    step = 1 / max(_STEPS_ON_THE_WAY * max(variance / distance**2, speed / distance, jumps), pace / _DEFORMATION, 1)
    # A few particles show whether the passage is quicker than the terms at its start suggest.
    pilot = _run(question, np.tile(field.best, (_PILOTS, 1)), start, step, _WORK[0] / 4, rng)
    return min(step, max(pilot.times.mean(), step) / _STEPS_ON_THE_WAY) if pilot.has_arrived.mean() > 0.5 else step


def _mean_time(run: Arrivals) -> tuple[float, ...]:
    """Return the mean time, its relative error, the chance of arriving, the share of time off the data, and a minimum.

    Those still under way are taken to arrive at the late rate, if that has stopped falling.
    """
    is_waiting, times = ~run.has_arrived & ~run.is_lost, run.times[~run.is_lost]
    if not len(times):
        return np.nan, np.nan, 0.0, 0.0, np.nan
    time = times.mean()
    error = times.std() / time / np.sqrt(len(times))
    if is_waiting.any():
        end = run.times[is_waiting].max()
        spans = (end / 4, end / 2), (end / 2, end)
        arrived = np.array([np.sum(run.has_arrived & (a < run.times) & (run.times <= b)) for a, b in spans])
        early_rate, late_rate = arrived / [(run.times.clip(a, b) - a).sum() for a, b in spans]
        if arrived[1] >= _FEWEST and late_rate > _STEADY * early_rate:
            remainder = is_waiting.sum() / len(times) / late_rate
        else:
            remainder = 0 if is_waiting.mean() < _UNFINISHED else np.nan
        time += remainder
        error = np.hypot(error, remainder / time / np.sqrt(max(arrived[1], 1)))
    return time, error, len(times) / len(run.times), run.unseen.sum() / run.times.sum(), times.mean()
