"""Mean first-passage times: by the backward equation where a mesh can hold it, and else by particles."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import KDTree

from .._errors import InputError
from .._forward.backward import Chain, Solver, mesh_around
from .._forward.first_passage import Arrivals, arrivals
from .._model.clouds import thinned
from .._model.terms import mean_covariance
from .fields import reach_of
from .fixed_points import DriftField
from .landscape import usual_places
from .population import scaled_within_walls
from .propagation import Ends, ends, linear_ends, normals
from .regions import Inside
from .result import Result

_SURE = 0.999  # a chance of arriving that counts as certain
_NEVER = 1e-12
_UNSUPPORTED = 0.1  # the share of the way that may lead where no data are
_FAR, _ENDLESS = 300, 0.02  # in half-widths of the mesh's core; and the share of the time there that has no end
_CELLS = {1: 1600, 2: 240}  # on each axis; a mesh with half as many checks it
_TAILS = (0.002, 0.02)  # of the data, that lie outside its even part: without jumps, and with them
_INEXACT = 0.01
_NUDGE = 1e-3  # in standard errors
_SOUGHT = 40_000  # points, among which the region is looked for
# By particles:
_PATHS, _WORK = (1000, 24_000), (2e6, 1e8)  # for each point, at least and at most; and likewise of steps
_PILOTS = 200
_DIRECTIONS, _LEAP = 16, 3.0  # along which the coefficients are moved, and by how many standard errors
_STEPS_ON_THE_WAY, _DEFORMATION = 100, 0.05
_UNFINISHED, _STEADY, _FEWEST = 0.01, 0.75, 30


class Passage(NamedTuple):
    """One entry for each point. An end is NaN where no honest figure exists."""

    time: np.ndarray
    low: np.ndarray
    high: np.ndarray
    wide_low: np.ndarray
    wide_high: np.ndarray
    supported: np.ndarray
    probability: np.ndarray  # of ever arriving
    if_reached: np.ndarray  # (points, 3): the mean time of those that do, with its interval
    notes: tuple[str, ...]


class _Found(NamedTuple):
    """Of the particles that arrive, in scaled time."""

    time: np.ndarray
    ends: Ends
    probability: np.ndarray
    unsupported: np.ndarray
    notes: list[str]


def passage(fit: Result, x: np.ndarray, inside: Inside, state: str | None, seed: int) -> Passage:
    solution, equation = fit._solution, fit._solution.equation
    states = [solution.in_state(np.zeros((1, 0)), each) for each in (state, *equation.population.state_names)]
    plain = [*[0.0] * equation.population.traits, 1.0] * (not equation.population.is_plain)
    kinds = np.vstack(states[1:]) if state else np.array([plain])
    z, layer = scaled_within_walls(solution, x), equation.population.state_names.index(state) if state else 0
    question = _Question(fit, np.hstack([z, np.tile(kinds[layer], (len(z), 1))]), kinds, layer, inside)
    has_mesh = equation.dimension <= (1 if equation.has_jumps else 2) and not solution.changes_with_time()
    with np.errstate(all="ignore"):
        found = _on_a_mesh(question) if has_mesh else _by_particles(question, np.random.default_rng(seed))
    table = np.array([found.time, *found.ends]) * equation.scaling.duration
    table[3:] *= 1 if "audit" in fit._summary else np.nan
    is_there = question.holds(question.starts)
    table[:, is_there], probability = 0, np.where(is_there, 1, found.probability).clip(0, 1)
    may_miss, is_supported = probability < _SURE, is_there | ~(found.unsupported > _UNSUPPORTED)
    table[:, probability < _NEVER] = np.nan
    sentences = {
        "From some points the region is never reached.": (probability < _NEVER).any(),
        "From some points a particle may never arrive, so the mean time is infinite. `probability` is its chance, and "
        "`if_reached` the mean time of those that do.": (may_miss & (probability >= _NEVER)).any(),
        "Some particles wander so far before they arrive that the mean time is infinite.": np.isinf(table[0]).any(),
        "For some points the way leads through a region without data, where only the model's form vouches for the "
        "answer.": not is_supported.all(),
        f"The equation depends on time. The particles leave at {fit.span[0]:.10g}.": solution.changes_with_time(),
        "This is for a particle with the median of what varies.": fit.model.vary,
        "This is for one particle, without its births and deaths.": fit.model.growth is not None,
        "There are no intervals: see the fit's checks.": solution.errors is None,
    }
    notes = (*(text for text, holds in sentences.items() if holds), *found.notes)
    time, low, high, wide_low, wide_high = np.where(may_miss, np.inf, table)
    return Passage(time, low, high, wide_low, wide_high, is_supported, probability, table[:3].T, notes)


@dataclass(frozen=True)
class _Question:
    fit: Result
    starts: np.ndarray  # whole particles
    kinds: np.ndarray  # of each state
    layer: int  # that of the starts
    inside: Inside

    def holds(self, particles: np.ndarray) -> np.ndarray:
        solution = self.fit._solution
        equation = solution.equation
        z = equation.bounds.wrapped(particles[:, : equation.dimension])
        shown = solution.shown(np.hstack([z, particles[:, equation.dimension :]]))
        if walls := equation.population.walls:  # so that "x >= 1" holds on a wall at 1, whatever the rounding
            for places, own in zip(equation.bounds.places, walls.places, strict=True):
                shown[:, : z.shape[1]] = np.where(z == places, own, shown[:, : z.shape[1]])
        return np.array(self.inside(shown))

    def _holds_by_state(self, z: np.ndarray) -> np.ndarray:
        return np.array([self.holds(np.hstack([z, np.tile(kind, (len(z), 1))])) for kind in self.kinds])

    def holds_in_all(self, z: np.ndarray) -> np.ndarray:
        return np.all(self._holds_by_state(z), axis=0)

    @cached_property
    def rows(self) -> np.ndarray:
        return usual_places(self.fit)

    @cached_property
    def _data(self) -> tuple[KDTree, float]:
        seen = thinned(self.rows[:, : len(self.fit.columns)], 6000)
        return KDTree(seen), reach_of(seen)

    def is_known(self, particles: np.ndarray) -> np.ndarray:
        """As `supported` does, but quickly for many points."""
        (tree, reach), bounds = self._data, self.fit._solution.equation.bounds
        z = bounds.wrapped(particles[:, : self.rows.shape[1]])[:, : tree.m]
        return np.isfinite(np.asarray(tree.query(z, 3, distance_upper_bound=reach)[0])[:, -1])

    @cached_property
    def doors(self) -> np.ndarray:
        """For each start, about the nearest place in the region."""
        bounds, rng, dimension = self.fit._solution.equation.bounds, np.random.default_rng(0), self.rows.shape[1]
        centres = np.vstack([self.starts[:, :dimension], thinned(self.rows, len(self.starts) + 100)])
        moves = rng.normal(size=(_SOUGHT, dimension)) * np.exp(rng.normal(0.5, 2.5, (_SOUGHT, 1)))
        tried = bounds.within(np.vstack([self.rows, centres[rng.integers(len(centres), size=_SOUGHT)] + moves]))
        hits = self._holds_by_state(tried).any(axis=0)
        if not hits.any():
            raise InputError(
                "The region holds no place that a particle could reach, or too small a one to find. Check its signs "
                "and units, and widen it. A wall belongs to it only with <= or >=."
            )
        return tried[hits][KDTree(tried[hits]).query(self.starts[:, :dimension])[1]]

    @cached_property
    def field(self) -> DriftField:
        solution = self.fit._solution
        return DriftField(solution.equation, solution.coefficients, self.kinds[self.layer], np.float64(0))


def _on_a_mesh(question: _Question) -> _Found:
    solution = question.fit._solution
    equation, best = solution.equation, solution.coefficients
    starts = question.starts[:, : equation.dimension]
    rests = question.field.flowed(thinned(starts, 16), 30.0)
    rests = rests[np.abs(rests).max(axis=1) < _FAR]
    outside = np.vstack([starts, question.rows[~question.holds_in_all(question.rows)]])
    tail = _TAILS[equation.has_jumps]
    rests = rests[~question.holds_in_all(np.vstack([starts[:1], rests]))[1:]]
    places = np.vstack([np.quantile(outside, [tail, 1 - tail], axis=0), starts, question.doors, rests])
    core = np.array([places.min(axis=0) - 0.5, places.max(axis=0) + 0.5]).clip(*equation.bounds.places)
    cells = _CELLS[equation.dimension] // (len(question.kinds) if equation.has_jumps else 1)
    coarse, fine = (
        _Solved.of(question, Chain(equation, mesh_around(core, equation.bounds, count), question.kinds, question.holds))
        for count in (cells // 2, cells)
    )
    time, probability = fine.time(), fine.at(fine.chance)
    is_far = np.abs(fine.chain.particles[:, : equation.dimension] - core.mean(axis=0)) > _FAR * np.ptp(core, axis=0) / 2
    is_endless = fine.at(fine.solver.solve(fine.chance * is_far.any(axis=1))) > _ENDLESS * fine.at(fine.moment)
    is_rare = ~is_endless & ~(probability < _NEVER) & ~(time >= 0)
    if is_rare.all():
        raise InputError(
            "The passage is so rare that its time cannot be computed: it is many millions of spans, and would never "
            "be seen. `fokkerfit landscape` gives the barrier's height."
        )
    # A drift's error counts where the particle passes and the time changes, which at a barrier's top is both.
    weights = fine.steepness()
    parts = [fine.at(fine.solver.solve(weights * each)) for each in (~question.is_known(fine.chain.particles), 1)]
    slopes = lambda directions: np.array([coarse.slope(best, each) for each in directions.T])  # noqa: E731
    found = linear_ends(solution, np.log(time), slopes) if np.any(solution.errors) else _exact(question, np.log(time))
    gap = np.nanmax(np.abs(coarse.time() / time - 1)[~is_endless & (probability > _NEVER)], initial=0)
    notes = [f"A mesh half as fine moves the times by up to {gap:.1%}, so they are no more exact."] * bool(
        gap > _INEXACT
    )
    notes += ["From some points the passage is too rare to compute."] * bool(is_rare.any())
    time, *intervals = np.where(is_endless, np.inf, [time, *np.exp(found)])
    return _Found(
        time, Ends(*intervals), np.where(is_endless, probability / _SURE, probability), parts[0] / parts[1], notes
    )


def _exact(question: _Question, value: np.ndarray) -> Ends:
    """Of a fit without errors, or without unknowns."""
    return ends(value, [] if question.fit._solution.errors is None else [value[None]])


class _Solved(NamedTuple):
    question: _Question
    chain: Chain
    solver: Solver
    chance: np.ndarray  # of arriving, from each node
    moment: np.ndarray  # the mean of the time, which counts as 0 for those that do not

    @staticmethod
    def of(question: _Question, chain: Chain) -> "_Solved":
        if not chain.is_inside.any():
            raise InputError("The region is too small to resolve beside the population's range. Widen it.")
        solver = Solver(chain, question.fit._solution.coefficients)
        chance = solver.solve(np.zeros(len(chain.is_inside)), ~solver.is_lost)
        return _Solved(question, chain, solver, chance, solver.solve(np.nan_to_num(chance)))

    def at(self, values: np.ndarray) -> np.ndarray:
        """At the starts."""
        axes, own = list(self.chain.axes), values.reshape(self.chain.shape)[self.question.layer]
        for number, axis in enumerate(self.chain.mesh):
            if axis.is_periodic:
                axes[number] = np.pad(axes[number], 1, "reflect", reflect_type="odd")
                own = np.take(own, np.arange(-1, axis.size + 1), number, mode="wrap")
        return RegularGridInterpolator(axes, own, bounds_error=False)(self.question.starts[:, : len(axes)])

    def time(self) -> np.ndarray:
        return self.at(self.moment) / self.at(self.chance)

    def slope(self, best: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """Of the time's logarithm."""
        rates, chance, moment = self.chain.rates(best + _NUDGE * direction), *np.nan_to_num([self.chance, self.moment])
        chance = self.solver.corrected(chance, 0 * chance, rates)
        moment = self.solver.corrected(moment, chance, rates)
        return np.nan_to_num((self.at(moment) / self.at(chance) / self.time() - 1) / _NUDGE)

    def steepness(self) -> np.ndarray:
        """Of the time, at each node."""
        own = np.nan_to_num(self.moment).reshape(self.chain.shape)
        return np.linalg.norm([np.gradient(own, z, axis=1 + i) for i, z in enumerate(self.chain.axes)], axis=0).ravel()


def _by_particles(question: _Question, rng: np.random.Generator) -> _Found:
    """Half the particles follow the fitted equation. The others, in pairs of groups, give its slopes."""
    solution, count = question.fit._solution, len(question.starts)
    equation, best = solution.equation, solution.coefficients
    errors = np.zeros((len(best), 0)) if solution.errors is None else solution.errors[:, solution.errors.any(axis=0)]
    is_whole = errors.shape[1] <= _DIRECTIONS
    mixing = np.eye(errors.shape[1]) if is_whole else normals(2 * _DIRECTIONS, errors.shape[1])[:_DIRECTIONS].T
    moves = _LEAP * (errors @ mixing).T
    groups = equation.within_ranges(best + np.vstack([0 * best, moves, -moves]))
    paths, work = (int(max(most / count, least)) for least, most in (_PATHS, _WORK))
    owners = np.repeat(np.arange(len(groups)), [paths // 2] + [paths // max(4 * len(moves), 1)] * 2 * len(moves))
    table = np.zeros((count, 5, len(groups)))
    for row, start, door in zip(table, question.starts, question.doors, strict=True):
        if not question.holds(start[None])[0]:
            given = question.holds, question.is_known, _checked_step(question, start, door, rng), work, rng
            run = arrivals(equation, groups[owners], np.tile(start, (len(owners), 1)), *given)
            row[:] = np.transpose([_mean(Arrivals(*(each[owners == k] for each in run))) for k in range(len(groups))])
    time, noise, probability, unsupported, least = table.transpose(1, 2, 0)
    ahead, behind = np.split(np.log(time[1:]), 2)
    slopes, scatter = (ahead - behind) / (2 * _LEAP), np.square(noise[1:]).sum(axis=0) / (2 * _LEAP) ** 2
    squares = np.square(slopes).sum(axis=0)
    slopes *= np.sqrt((1 - scatter / squares).clip(0) / (1 if is_whole else _DIRECTIONS))
    value, stderr = np.log(time[0]), np.hypot(np.linalg.norm(slopes, axis=0), noise[0])
    low, high = value + np.outer([-1, 1], solution.quantile * stderr) * (np.nan if solution.errors is None else 1)
    wide = linear_ends(solution, value, lambda _: slopes) if is_whole and len(moves) else ends(value, [])
    found = np.exp([low, high, np.minimum(wide.wide_low, low), np.maximum(wide.wide_high, high)])
    notes = [f"The times are simulated, and the intervals hold their error of {np.nanmax([*noise[0], 0]):.1%}."]
    if (is_unknown := np.isnan(time[0]) & (probability[0] > 0)).any():
        notes.append("From some points too few arrived to give a mean time. `low` is then how long it is at least.")
    found[0] = np.where(is_unknown, least[0], found[0])
    return _Found(time[0], Ends(*found), probability[0], unsupported[0], notes)


def _checked_step(question: _Question, start: np.ndarray, door: np.ndarray, rng: np.random.Generator) -> float:
    """A few particles show whether the passage is quicker than the terms at its start suggest."""
    field, step = question.field, _step(question, start, door)
    coefficients, particles = np.tile(field.best, (_PILOTS, 1)), np.tile(start, (_PILOTS, 1))
    run = arrivals(field.equation, coefficients, particles, question.holds, question.is_known, step, _WORK[0] / 4, rng)
    return min(step, max(run.times.mean(), step) / _STEPS_ON_THE_WAY) if run.has_arrived.mean() > 0.5 else step


def _step(question: _Question, start: np.ndarray, door: np.ndarray) -> float:
    """Short beside the way to the region, and beside the drift's own pace."""
    field, rows = question.field, thinned(question.rows, 64)
    equation, places = field.equation, np.vstack([start[: len(door)], door, rows])
    distance = max(float(np.linalg.norm(door - places[0])), 0.1)
    variance = np.diag(mean_covariance(equation, field.best, places, np.zeros(len(places)))).max()
    jumps = np.max(equation.rates(field.best)) / distance ** equation.alpha(field.best)
    speed = np.nanmax(np.linalg.norm(field.velocities(places[:2]), axis=1), initial=0)
    pace = np.quantile(np.abs(np.linalg.eigvals(np.nan_to_num(field.jacobians(places)))).max(axis=1), 0.8)
    if equation.population.switches:
        pace += np.nanmax(equation.switchings(field.best, places, 0.0))
    return 1 / max(_STEPS_ON_THE_WAY * max(variance / distance**2, speed / distance, jumps), pace / _DEFORMATION, 1)


def _mean(run: Arrivals) -> tuple[float, ...]:
    """The time, its relative error, the chance of arriving, the share of time without data, and a lower bound.

    Those still under way are taken to arrive at the late rate, if that has stopped falling.
    """
    is_waiting, kept = ~run.has_arrived & ~run.is_lost, run.times[~run.is_lost]
    if not len(kept):
        return np.nan, np.nan, 0.0, 0.0, np.nan
    time, error, end = kept.mean(), kept.std() / kept.mean() / np.sqrt(len(kept)), run.times.max()
    if is_waiting.any():
        end = run.times[is_waiting].max()
        spans = (end / 4, end / 2), (end / 2, end)
        counts = np.array([np.sum(run.has_arrived & (a < run.times) & (run.times <= b)) for a, b in spans])
        early, late = counts / [(run.times.clip(a, b) - a).sum() for a, b in spans]
        is_steady = counts[1] >= _FEWEST and late > _STEADY * early
        rest = is_waiting.sum() / len(kept) / late if is_steady else 0 if is_waiting.mean() < _UNFINISHED else np.nan
        time, error = time + rest, np.hypot(error, rest / (time + rest) / np.sqrt(max(counts[1], 1)))
    return time, error, len(kept) / len(run.times), run.unseen.sum() / run.times.sum(), kept.mean()
