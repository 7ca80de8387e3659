"""Start values where something is unseen, so that no regression on the rows can give them.

The rule: fit random starts roughly to the snapshots' outlines, and keep the best of each basin. Two fits lie in
different basins if the loss has a ridge halfway between them. A hidden coordinate can turn, and a fit to all snapshots
at once would lock onto a wrong number of turns. So with one, a wide round comes first: it has many starts and few
particles, and takes the snapshots in by and by. Only its best basins go on to the close round.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from .._clock import heed
from .._model.arrays import Array
from .._model.equation import Equation
from .._model.measurement.apply import reads_unseen
from .coordinates import Coordinates, coordinates_around
from .outlines import Trial, misfit_jacobians, misfits
from .problem import Problem

_BATCH = 8  # starts that are run together
_LONGEST = 1.0  # a step, over the size of the coordinate that it changes
_AS_GOOD = 1.6  # the factor on the best loss within which another basin may be the right one
_RIDGE = 1.5  # the factor by which the loss must rise between two fits, for them to lie in different basins
_MOST_BASINS = 3
_ATTEMPTS = 3
_NOISE = 0.25  # the variance of one particle's outline, on average and with room to spare
_MOST_UNKNOWNS = 40
_STALLED = 0.9  # the factor on the best loss, above which one more step is not worth taking
_LOST = 30  # the residual of an outline whose particles are not finite


class _Round(NamedTuple):
    starts: int
    pairs: int  # of particles with opposite noise
    steps: int  # of time, in the span; at least
    iterations: int
    is_wide: bool = False


def _rounds(problem: Problem) -> list[_Round]:
    """Return the effort to spend. Switches are chance events, which take more particles; but they make few basins."""
    population = problem.equation.population
    if population.hidden and population.switches:
        return [_Round(32, 64, 48, 20, is_wide=True), _Round(8, 256, 64, 10)]
    if population.hidden:
        return [_Round(64, 8, 64, 24, is_wide=True), _Round(8, 128, 96, 12)]
    if problem.attempt:  # a fit from the usual starts has failed
        return [_Round(16, 256, 16, 14)]
    return [_Round(8, 96, 12, 10) if population.states else _Round(8, 48, 12, 8)]


def suits_basins(problem: Problem) -> bool:
    """Tell whether something is unseen, and the unknowns are few enough to be fitted so roughly."""
    equation = problem.equation
    is_small = problem.free_count <= _MOST_UNKNOWNS and not equation.drift.prior or equation.population.hidden
    return bool(equation.population.unseen_names and problem.free_count and is_small)


def basins(problem: Problem, guesses: Iterator[np.ndarray]) -> list[np.ndarray]:
    """Return the coefficients of the best rough fit, and of those in other basins that are about as good.

    With hidden coordinates it takes new guesses until a fit is as good as so few particles can show.
    """
    equation, first, rounds = problem.equation, next(guesses), _rounds(problem)
    # Only the motion's unknowns are searched, but for a neural growth's. The others stay as in the first guess.
    whole = coordinates_around(problem if reads_unseen(equation) else problem.idealised(), first, whiten=False)
    is_used = whole.basis[equation.motion].any(axis=0)
    if equation.population.growth and equation.population.growth.prior:
        is_used &= ~whole.basis[equation.where("growth")].any(axis=0)
    if not is_used.any():
        return [first]
    searched = replace(whole, origin=whole.coefficients(whole.start * ~is_used), basis=whole.basis[:, is_used])
    box = np.array([whole.constraints.lower, whole.constraints.upper])[:, is_used]
    *earlier, close = (
        _RoughFit(equation, searched, box, effort, Trial.of(problem, first, effort.pairs, effort.steps))
        for effort in rounds
    )
    noise = _NOISE * close.trial.wanted.size * (0.5 / close.effort.pairs + np.mean(1 / problem.data.counts))
    optima, guesses = np.zeros((0, is_used.sum())), chain([first], guesses)
    losses = np.zeros(0)
    for attempt in range(_ATTEMPTS if equation.population.hidden else 1):
        problem.progress(f"searching for start values: round {attempt + 1}")
        drawn = np.array(list(islice(guesses, rounds[0].starts)))
        positions = np.linalg.lstsq(whole.basis, (drawn - whole.origin).T)[0].T[:, is_used].clip(*box)
        for wide in earlier:
            positions, wide_losses = wide.fitted(positions)
            positions = positions[wide.distinct(positions, wide_losses, close.effort.starts) or [0]]
        positions, new_losses = close.fitted(positions)
        optima, losses = np.vstack([optima, positions]), np.append(losses, new_losses)
        if losses.min() < noise:
            break
    kept = close.distinct(optima, losses, _MOST_BASINS)
    return [searched.coefficients(optima[index]) for index in kept if losses[index] <= _AS_GOOD * losses[kept[0]]]


class _RoughFit(NamedTuple):
    """One round's least squares. Its positions are rows, one for each start."""

    equation: Equation
    coordinates: Coordinates
    box: np.ndarray  # the lower and the upper bounds of a position
    effort: _Round
    trial: Trial

    def _batched(self, kernel: Callable[[np.ndarray], Array], positions: np.ndarray) -> np.ndarray:
        heed()
        batches = -(-len(positions) // _BATCH)
        padded = np.resize(positions, (batches * _BATCH, positions.shape[1]))
        coefficients = self.coordinates.origin + padded @ self.coordinates.basis.T
        return np.concatenate([*map(kernel, np.split(coefficients, batches))])[: len(positions)]

    def residuals(self, positions: np.ndarray) -> np.ndarray:
        """Return the residuals (starts, snapshots, features)."""
        residuals = self._batched(partial(misfits, self.equation, self.trial), positions)
        return np.nan_to_num(residuals, nan=_LOST, posinf=_LOST, neginf=-_LOST)

    def fitted(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Improve all starts at once by Marquardt's method, and return them with their losses.

        A step solves (JᵀJ + λ D) move = -Jᵀr, where D = diag(JᵀJ) / 10 + 1 / size². This is not left to `minimise`,
        which takes one start at a time and so twice as long, and which steps right onto bounds.
        """
        positions, residuals, damping = positions.copy(), self.residuals(positions), np.full(len(positions), 0.3)
        (starts, unknowns), (lower, upper) = positions.shape, self.box
        basis, snapshots = self.coordinates.basis, residuals.shape[1]
        for iteration in range(self.effort.iterations):
            shown, best = snapshots, _losses(residuals).min()
            if self.effort.is_wide:
                shown = max(3, round(snapshots * (iteration + 1) / (0.7 * self.effort.iterations)))
            jacobians = self._batched(partial(misfit_jacobians, self.equation, self.trial, basis), positions)[:, :shown]
            jacobians = np.nan_to_num(jacobians, posinf=0, neginf=0).clip(-1e8, 1e8).reshape(starts, -1, unknowns)
            gradients = np.einsum("nfp,nf->np", jacobians, residuals[:, :shown].reshape(starts, -1))
            is_free = ~((positions <= lower) & (gradients > 0) | (positions >= upper) & (gradients < 0))
            jacobians, gradients = jacobians * is_free[:, None], gradients * is_free
            matrices = jacobians.mT @ jacobians
            # A coordinate's size is its distance from where its coefficients vanish, but at least about its unit.
            sizes = 0.3 + np.abs(positions + self.coordinates.origin @ basis / np.square(basis).sum(axis=0))
            diagonals = (0.1 * np.einsum("npp->np", matrices) + sizes**-2.0)[:, None] * np.eye(unknowns)
            waiting = np.arange(starts)  # for a step that gains
            for _ in range(3):
                moves = -np.linalg.solve(matrices + damping[:, None, None] * diagonals, gradients[..., None])[..., 0]
                moves /= np.maximum(np.abs(moves / sizes).max(axis=1, keepdims=True) / _LONGEST, 1)
                # Only most of the way to a bound, where a rate or a noise would have no slope to come back by.
                trials = (positions + moves).clip(*(0.8 * self.box[:, None] + 0.2 * positions))[waiting]
                tried = self.residuals(trials)
                gains = _losses(tried[:, :shown]) < _losses(residuals[waiting, :shown])
                positions[waiting[gains]], residuals[waiting[gains]] = trials[gains], tried[gains]
                damping[waiting] = (damping[waiting] * np.where(gains, 0.25, 6)).clip(1e-5, 1e3)
                waiting = waiting[~gains]
                if len(waiting) < 0.3 * starts:  # so few can wait for the next iteration
                    break
            if iteration > 3 and not self.effort.is_wide and _losses(residuals).min() > _STALLED * best:
                break
        return positions, _losses(residuals)

    def distinct(self, positions: np.ndarray, losses: np.ndarray, most: int) -> list[int]:
        """Return the index of the best fit in each basin, the best first."""
        kept: list[int] = []
        for index in np.argsort(losses)[: 4 * most].tolist():
            halfway = _losses(self.residuals((positions[kept] + positions[index]) / 2)) if kept else np.inf
            if losses[index] < (_LOST - 1) ** 2 and np.all(halfway > _RIDGE * losses[index]):
                kept.append(index)
        return kept[:most]


def _losses(residuals: np.ndarray) -> np.ndarray:
    return np.square(residuals).sum(axis=(1, 2))
