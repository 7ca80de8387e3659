"""Time stepping on the grid: the Hundsdorfer–Verwer scheme, with forward sensitivities.

It conserves mass where the equation does, is stable for stiff drifts, and has order 2 (3 on one axis). It keeps order 2
with any approximate matrix in its implicit stages, so all steps share a few inverses, on a ladder of powers of two.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import accumulate, chain, groupby, islice, pairwise, repeat
from math import ceil, log2
from typing import NamedTuple

import numpy as np

from .._clock import heed
from .._model.equation import Equation
from .._model.terms import packed_terms
from .._runtime import in_threads
from .generator import Discretisation, Generator, Sensitivity, generators, sensitivities

_THETA = 0.5 + np.sqrt(3) / 6  # the least at which the scheme is stable with transport on two axes
_SHORTEST = 2.0**-22  # of the whole time; a start from a point needs steps this short
_MOST_STEPS = 3000  # after these the steps only grow, and a finer solution shows the error
_MOST_STRETCH = 1.3  # of a step, over the one whose inverse it borrows; a longer one takes a larger inverse
_BORROWED = 0.15  # the change of the operator up to which slopes keep an earlier time's inverses
_BLOCK = (30_000, 400_000)  # the slopes that one thread moves at a time: worth its start, and still in its cache
_POINTS = 8192  # sites times moments, at which the terms of an equation that changes are taken together
_AHEAD = 8  # the moments, likewise, while the steps are still being chosen
_MOST_GRADED = 10.0  # the logarithm of the widest cell over the narrowest
_REFUSED, _EASY = 1.5, 0.3  # errors, over the tolerance, at which a step is halved and doubled

Schedule = list[list[float]]  # the steps that lead to each output time
Block = tuple[int, int]  # the first of some columns, and the one after them
Rate = Callable[[np.ndarray], np.ndarray]


class _Step(NamedTuple):
    """One time step, with the operators at its two ends."""

    length: float
    implicit: float  # θ times the rung of the ladder
    before: Generator
    after: Generator

    @property
    def gain(self) -> float:
        """The logarithm of the factor by which the shared growth multiplies all masses."""
        return self.length * (self.before.shared + self.after.shared) / 2

    def stages(self, masses: np.ndarray, before: Rate, after: Rate, operator: Generator) -> tuple[np.ndarray, ...]:
        """Return the first-order prediction p and its correction c, whose sum is the new masses.

        With the rates F₀ `before` the step and F₁ `after` it, and R = (1 - θ h A)⁻¹ for the `operator` A,

            p = m + R h F₀(m),    c = R (h (F₀(m) + F₁(p)) / 2 - (p - m)).
        """
        heed()
        rate = before(masses)
        first = operator.relax(self.implicit, self.length * rate)
        predicted = masses + first
        rate += after(predicted)
        rate *= self.length / 2
        rate -= first
        return predicted, operator.relax(self.implicit, rate)

    def of_masses(self, masses: np.ndarray) -> tuple[np.ndarray, ...]:
        return self.stages(masses, self.before.apply, self.after.apply, self.before)


def default_tolerance(dimension: int) -> float:
    """Return the mass that a step's correction may move. The error that is left is of higher order, and far smaller."""
    return 1.5e-3 if dimension == 1 else 2e-3


def halved(schedule: Schedule) -> Schedule:
    """Join equal steps in pairs, which keeps them on the ladder."""
    runs = [[(step, len(list(equal))) for step, equal in groupby(steps)] for steps in schedule]
    return [[own for step, count in leg for own in [step] * (count % 2) + [2 * step] * (count // 2)] for leg in runs]


class Solver:
    """Solves one equation on one mesh, from time `begin` to each of the increasing `times`.

    A schedule that was made for slightly other times is stretched to fit. Solvers that share one must share a `length`.
    """

    def __init__(
        self,
        space: Discretisation,
        equation: Equation,
        coefficients: np.ndarray,
        begin: float,
        times: np.ndarray,
        length: float | None = None,
        pace: float = 1.0,
    ) -> None:
        self.begin, self.times = begin, times
        self.length = length or float(times[-1] - begin) or 1.0
        self.varies = equation.depends_on_time and _varies(space, equation, coefficients, begin, self.length)
        self._changes_size, self._grows = equation.population.changes_size, bool(equation.population.growth)
        # Slopes are in single precision where they are many, unless cells that shrink to an edge need the digits.
        is_graded = np.ptp(np.log(space.mesh[0].interior.widths)) > _MOST_GRADED
        self._is_cheap = equation.dimension == 1 and (not equation.population.variation or is_graded)
        self._build = partial(generators, space, equation, coefficients, pace=pace)
        self._at_once = max(_POINTS // len(space.sites), 1) if self.varies else 1
        self._known: dict[float, Generator] = {}

    def _at(self, time: float, later: Iterable[float] = ()) -> Generator:
        """Return the operator at this time. If it must be built, so are those of some `later` times."""
        time = time if self.varies else self.begin
        if time not in self._known:
            times = [time, *islice(later, self._at_once - 1)]
            self._known = dict(zip(times, self._build(times), strict=True))
        return self._known[time]

    def rate(self, masses: np.ndarray, time: float) -> np.ndarray:
        """Return how fast these masses change."""
        return self._at(time).apply(masses[..., None])[..., 0] + self._at(time).shared * masses

    def _fitted(self, schedule: Schedule) -> Iterator[Iterator[_Step]]:
        """Give the steps that lead to each of this solver's times, which are those of the schedule stretched to fit."""
        legs = []
        for steps, length in zip(schedule, np.diff(self.times, prepend=self.begin).tolist(), strict=True):
            steps = steps or [length] * (length > 1e-12 * self.length)
            stretch = length / sum(steps) if abs(length - sum(steps)) > 1e-9 * self.length else 1.0
            legs.append([(step * stretch, step * max(stretch / _MOST_STRETCH, 1)) for step in steps])
        lengths = list(chain.from_iterable(legs))
        times = list(accumulate((length for length, _ in lengths), initial=self.begin))
        operators = (self._at(time, times[k + 1 : k + self._at_once]) for k, time in enumerate(times))
        spans = zip(lengths, pairwise(operators), strict=False)
        steps = (self._planned(length, planned, before, after) for (length, planned), (before, after) in spans)
        yield from (islice(steps, len(leg)) for leg in legs)
        self._forget()

    def _forget(self) -> None:
        """A fit keeps a solver for each condition, and the operators of many times would fill the memory."""
        if self.varies:
            self._known = {}

    def _planned(self, length: float, planned: float, before: Generator, after: Generator) -> _Step:
        """The `planned` length decides the inverse, which must not jump when a step is stretched a little."""
        return _Step(length, _THETA * self.length * 2.0 ** ceil(log2(planned / self.length) - 1e-9), before, after)

    def adapt(self, masses: np.ndarray, tolerance: float) -> tuple[Schedule, list[np.ndarray]]:
        """Choose steps whose corrections move less than `tolerance` of the mass. Return them, and the masses."""
        schedule, results, now, rung, state = [], [], self.begin, self.length / 64, masses[..., None]
        budget, gain, before = _MOST_STEPS, 0.0, self._at(now)
        for time in self.times:
            schedule.append([])
            while (left := time - now) > 1e-12 * self.length:
                step = left if left < rung * (1 + 1e-9) else rung
                ahead = accumulate(repeat(step, min(int(left / step), _AHEAD) - 1), initial=now + step)
                taken = self._planned(step, step, before, self._at(next(ahead), ahead))
                predicted, correction = taken.of_masses(state)
                error = np.abs(correction).sum() / (tolerance * (np.abs(state).sum() if self._changes_size else 1))
                if error > _REFUSED and rung > _SHORTEST * self.length and budget > 0:
                    rung /= 2 if error < 8 else 4
                    continue
                state, gain, before = predicted + correction, gain + taken.gain, taken.after
                now, budget = now + step, budget - 1
                schedule[-1].append(float(step))
                if (step == rung and error < _EASY or budget < 0) and rung < self.length / (64 if self.varies else 16):
                    rung *= 2
            results.append(state[..., 0] * np.exp(gain))
        self._forget()
        return schedule, results

    def run(self, masses: np.ndarray, schedule: Schedule) -> list[np.ndarray]:
        """Return the masses at each time, by the steps of a given schedule."""
        results, state, gain = [], masses[..., None], 0.0
        for steps in self._fitted(schedule):
            for step in steps:
                state, gain = np.add(*step.of_masses(state)), gain + step.gain
            results.append(state[..., 0] * np.exp(gain))
        return results

    def differentiate(
        self,
        masses: np.ndarray,
        schedule: Schedule,
        directions: np.ndarray,
        first_slopes: np.ndarray,
        sources: Callable[[Generator, float, np.ndarray], np.ndarray] | None = None,
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Return the masses, and their derivatives: along `directions` of the coefficients, then for each first slope.

        A derivative m' obeys dm'/ds = A m' + A' m, and takes the same steps as the masses. For each first slope,
        `sources(operator, time, masses)` gives an A' m.
        """
        count, dtype = directions.shape[1], np.float64 if self._is_cheap else np.float32
        slopes = np.concatenate([np.zeros((*masses.shape, count)), first_slopes], axis=-1)
        slopes = np.where(np.abs(slopes) < 1e-18, 0, slopes).astype(dtype)
        blocks = {item: np.ascontiguousarray(slopes[..., slice(*item)]) for item in _blocks(slopes, count)}
        known: dict[Generator, Sensitivity] = {}

        def sensitivity(generator: Generator) -> Sensitivity:
            """Differentiate it together with the operators that were built with it. The latest old one stays."""
            if generator not in known:
                batch = list(self._known.values()) if generator in self._known.values() else [generator]
                for old in list(known)[:-1]:
                    del known[old]
                known.update(zip(batch, sensitivities(batch, directions, dtype), strict=True))
            return known[generator]

        def forcing(generator: Generator, time: float, state: np.ndarray) -> Callable[[Block, np.ndarray], np.ndarray]:
            effects = sensitivity(generator) if count else None
            added = None if sources is None else sources(generator, time, state).astype(dtype)

            def rate(block: Block, slopes: np.ndarray) -> np.ndarray:
                result, forced = generator.apply(slopes), max(min(block[1], count) - block[0], 0)
                if effects and forced:
                    result[..., :forced] += effects.apply(state, slice(block[0], block[0] + forced))
                if added is not None and block[1] > count:
                    result[..., forced:] += added[..., block[0] + forced - count : block[1] - count]
                return result

            return rate

        def advance(step: _Step, forcings: list[Callable], implicit: Generator, block: Block) -> None:
            before, after = (partial(item, block) for item in forcings)
            blocks[block] = np.add(*step.stages(blocks[block], before, after, implicit))

        results, derivatives, now, state = [], [], self.begin, masses[..., None]
        gain, gains, lender = 0.0, np.zeros(slopes.shape[-1]), None
        for steps in self._fitted(schedule):
            for step in steps:
                predicted, correction = step.of_masses(state)
                if not lender or self.varies and not lender.distance(step.before, _THETA * step.length) < _BORROWED:
                    lender = step.before
                forcings = [forcing(step.before, now, state), forcing(step.after, now + step.length, predicted)]
                in_threads(partial(advance, step, forcings, lender), blocks)
                for end in (step.before, step.after) if count and self._grows else ():
                    gains[:count] += step.length / 2 * sensitivity(end).shared
                state, gain, now = predicted + correction, gain + step.gain, now + step.length
            results.append(state[..., 0] * np.exp(gain))
            slopes = np.concatenate(list(blocks.values()), axis=-1)
            derivatives.append((slopes + state * gains) * np.exp(gain) if self._grows else slopes)
        return results, derivatives


def _blocks(slopes: np.ndarray, forced: int) -> list[Block]:
    """Share the columns among an even number of like blocks, unless there is little work. `forced` ones count twice."""
    work = np.cumsum(np.append(0, 1 + (np.arange(slopes.shape[-1]) < forced))) * slopes[..., :1].size
    count = 2 * ceil(work[-1] / (2 * _BLOCK[1])) if work[-1] > 2 * _BLOCK[0] else 1
    ends = np.unique(np.searchsorted(work, np.linspace(0, work[-1], count + 1))).tolist()
    return list(pairwise(ends)) or [(0, 0)]


def _varies(space: Discretisation, equation: Equation, coefficients: np.ndarray, begin: float, length: float) -> bool:
    """Tell whether the terms really change. A function's use of time can only be found by trying it."""
    if equation.names_time:
        return True
    nodes = space.nodes[np.linspace(0, len(space.nodes) - 1, 512).astype(int)]
    times = begin + length * (np.arange(512) * 0.618034 % 1)
    early, late = (packed_terms(equation, coefficients, nodes, when) for when in (begin, times))
    return not np.array_equal(early, late, equal_nan=True)
