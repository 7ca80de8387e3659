"""Time stepping on the grid: the Hundsdorfer–Verwer scheme, with forward sensitivities.

It conserves mass where the equation does, is stable for stiff drifts, and has order 2 (3 on one axis). It keeps order 2
with any approximate matrix in its implicit stages, so all steps share a few inverses, on a ladder of powers of two.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import pairwise
from math import ceil, log2
from typing import NamedTuple

import numpy as np

from .._model.equation import Equation
from .._model.terms import packed_terms
from .._runtime import in_threads
from .generator import Discretisation, Generator, Sensitivity

_THETA = 0.5 + np.sqrt(3) / 6  # the least at which the scheme is stable with transport on two axes
_SHORTEST = 2.0**-22  # of the whole time; a start from a point needs steps this short
_MOST_STEPS = 3000  # after these the steps only grow, and a finer solution shows the error
_MOST_STRETCH = 1.3  # of a step, over the one whose inverse it borrows; a longer one takes a larger inverse
_BORROWED = 0.15  # the change of the operator up to which slopes keep an earlier time's inverses
_BLOCK = (30_000, 400_000)  # the slopes that one thread moves at a time: worth its start, and still in its cache
_MOST_GRADED = 10.0  # the logarithm of the widest cell over the narrowest
_REFUSED, _EASY = 1.5, 0.3  # errors, over the tolerance, at which a step is halved and doubled

Schedule = list[list[float]]  # the steps that lead to each output time
Block = tuple[int, int]  # the first of some columns, and the one after them
Rate = Callable[[np.ndarray], np.ndarray]


class _Step(NamedTuple):
    """One time step of a schedule that may have been stretched."""

    length: float
    planned: float  # decides the inverse, which must not jump when the step is stretched a little


def default_tolerance(dimension: int) -> float:
    """Return the mass that a step's correction may move. The error that is left is of higher order, and far smaller."""
    return 1.5e-3 if dimension == 1 else 2e-3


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
        self._generator = lru_cache(2)(lambda time: Generator(space, equation, coefficients, time, pace))

    def at(self, time: float) -> Generator:
        """Return the operator at this time."""
        return self._generator(time if self.varies else self.begin)

    def rate(self, masses: np.ndarray, time: float) -> np.ndarray:
        """Return how fast these masses change."""
        return self.at(time).apply(masses[..., None])[..., 0] + self.at(time).shared * masses

    def _gain(self, now: float, step: float) -> float:
        """Return the logarithm of the factor by which the shared growth multiplies all masses in a step."""
        return step * (self.at(now).shared + self.at(now + step).shared) / 2

    def _fitted(self, schedule: Schedule) -> Iterator[list[_Step]]:
        """Stretch the schedule's steps, so that they end at this solver's times."""
        for steps, length in zip(schedule, np.diff(self.times, prepend=self.begin).tolist(), strict=True):
            steps = steps or [length] * (length > 1e-12 * self.length)
            stretch = length / sum(steps) if abs(length - sum(steps)) > 1e-9 * self.length else 1.0
            yield [_Step(step * stretch, step * max(stretch / _MOST_STRETCH, 1)) for step in steps]

    def _step(
        self, masses: np.ndarray, taken: _Step, before: Rate, after: Rate, implicit: Generator
    ) -> tuple[np.ndarray, ...]:
        """Return a step's first-order prediction p and its correction c, whose sum is the new masses.

        With the rates F₀ `before` the step and F₁ `after` it, and R = (1 - θ h A)⁻¹ for the `implicit` operator A,

            p = m + R h F₀(m),    c = R (h (F₀(m) + F₁(p)) / 2 - (p - m)).
        """
        step, rung = taken.length, self.length * 2.0 ** ceil(log2(taken.planned / self.length) - 1e-9)
        rate = before(masses)
        first = implicit.relax(_THETA * rung, step * rate)
        predicted = masses + first
        rate += after(predicted)
        rate *= step / 2
        rate -= first
        return predicted, implicit.relax(_THETA * rung, rate)

    def _plain_step(self, masses: np.ndarray, now: float, step: _Step) -> tuple[np.ndarray, ...]:
        return self._step(masses, step, self.at(now).apply, self.at(now + step.length).apply, self.at(now))

    def adapt(self, masses: np.ndarray, tolerance: float) -> tuple[Schedule, list[np.ndarray]]:
        """Choose steps whose corrections move less than `tolerance` of the mass. Return them, and the masses."""
        schedule, results, now, rung, state = [], [], self.begin, self.length / 64, masses[..., None]
        budget, gain = _MOST_STEPS, 0.0
        for time in self.times:
            schedule.append([])
            while (left := time - now) > 1e-12 * self.length:
                step = left if left < rung * (1 + 1e-9) else rung
                predicted, correction = self._plain_step(state, now, _Step(step, step))
                error = np.abs(correction).sum() / (tolerance * (np.abs(state).sum() if self._changes_size else 1))
                if error > _REFUSED and rung > _SHORTEST * self.length and budget > 0:
                    rung /= 2 if error < 8 else 4
                    continue
                gain += self._gain(now, step)
                state, now, budget = predicted + correction, now + step, budget - 1
                schedule[-1].append(float(step))
                if (step == rung and error < _EASY or budget < 0) and rung < self.length / (64 if self.varies else 16):
                    rung *= 2
            results.append(state[..., 0] * np.exp(gain))
        return schedule, results

    def run(self, masses: np.ndarray, schedule: Schedule) -> list[np.ndarray]:
        """Return the masses at each time, by the steps of a given schedule."""
        results, now, state, gain = [], self.begin, masses[..., None], 0.0
        for steps in self._fitted(schedule):
            for step in steps:
                gain += self._gain(now, step.length)
                state, now = np.add(*self._plain_step(state, now, step)), now + step.length
            results.append(state[..., 0] * np.exp(gain))
        return results

    def differentiate(
        self,
        masses: np.ndarray,
        schedule: Schedule,
        directions: np.ndarray,
        first_slopes: np.ndarray,
        sources: Callable[[float, np.ndarray], np.ndarray] | None = None,
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Return the masses, and their derivatives: along `directions` of the coefficients, then for each first slope.

        A derivative m' obeys dm'/ds = A m' + A' m, and takes the same steps as the masses. `sources(time, masses)`
        gives an A' m for each first slope.
        """
        count, dtype = directions.shape[1], np.float64 if self._is_cheap else np.float32
        slopes = np.concatenate([np.zeros((*masses.shape, count)), first_slopes], axis=-1)
        slopes = np.where(np.abs(slopes) < 1e-18, 0, slopes).astype(dtype)
        blocks = {item: np.ascontiguousarray(slopes[..., slice(*item)]) for item in _blocks(slopes, count)}
        sensitivity = lru_cache(2)(lambda generator: Sensitivity(generator, directions, dtype))

        def forcing(time: float, state: np.ndarray) -> Callable[[Block, np.ndarray], np.ndarray]:
            generator = self.at(time)
            effects = sensitivity(generator) if count else None
            added = None if sources is None else sources(time, state).astype(dtype)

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
            blocks[block] = np.add(*self._step(blocks[block], step, before, after, implicit))

        results, derivatives, now, state = [], [], self.begin, masses[..., None]
        gain, gains, lender = 0.0, np.zeros(slopes.shape[-1]), self.at(now)
        for steps in self._fitted(schedule):
            for step in steps:
                predicted, correction = self._plain_step(state, now, step)
                if self.varies and not lender.distance(self.at(now), _THETA * step.length) < _BORROWED:
                    lender = self.at(now)
                forcings = [forcing(now, state), forcing(now + step.length, predicted)]
                in_threads(partial(advance, step, forcings, lender), blocks)
                gain += self._gain(now, step.length)
                for end in (now, now + step.length) if count and self._grows else ():
                    gains[:count] += step.length / 2 * sensitivity(self.at(end)).shared
                state, now = predicted + correction, now + step.length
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
