"""The search: a rough fit of a small sample, then corrections from all rows, with derivatives from the sample."""

from dataclasses import replace

import numpy as np

from ..coordinates import coordinates_around
from ..optimiser import minimise
from ..problem import Problem
from .linear import Linear, Spectrum, slot_map
from .moments import Moments
from .objectives import Bowl, Matching
from .paths import MOST_STEPS
from .simulator import power_of_two
from .weights import Weights

_TOLERANCE = 0.1  # the length of a last step, in standard errors
_STEP_ERROR = 0.3  # the largest shift that halving the time step may cause, likewise
_SLOPE_WORK = (1.5e9, 8e9)  # for one set of derivatives, in rough nanoseconds: at first, and at most
_PATH_WORK = 6e8  # coordinates times steps in one pass, past which the time step is not halved again


class Search:
    """After `run`, `white`, `linear` and `spectrum` describe the moments at `position`."""

    white: np.ndarray
    linear: Linear
    spectrum: Spectrum

    def __init__(self, problem: Problem, start: np.ndarray) -> None:
        self.problem, self.moments = problem, Moments.of(problem)
        self.coordinates = coordinates_around(problem, start)
        self.position, self.strengths = self.coordinates.start, np.ones(self.coordinates.region.groups)
        self.freedom = float(np.sum(self.coordinates.region.group < 0))
        self.remaining, self.converged, self.steps = np.inf, False, 0
        self.halving_shift: np.ndarray | None = None
        self.history = [np.append(0, self.coefficients)]
        self._limit = 300 if problem.steps is None else problem.steps
        self._pairs = power_of_two(self._affordable(_SLOPE_WORK[0]), 256, 2048)

    @property
    def coefficients(self) -> np.ndarray:
        return self.coordinates.coefficients(self.position)

    @property
    def penalty(self) -> np.ndarray:
        return self.coordinates.region.penalty(self.strengths)

    @property
    def sample(self) -> Moments:
        return self.moments.thinned(self._pairs)

    def run(self) -> None:
        if self.coordinates.size:
            self._rough()
        self._approach()
        while self._enlarge_sample() or self._halve_time_step():
            self._approach()
        self._polish()

    def _rough(self) -> None:
        sample = self.sample
        weights = self._weights(sample, 1e-2)[0]
        if weights.dispersion > 4:
            blurred = sample.blurred()
            self._descend(blurred, blurred.observed, self._weights(blurred, 0.5)[0], 12)
            weights = self._weights(sample, 1e-2)[0]
        for _ in range(4):
            before = weights.dispersion
            if self._descend(sample, sample.observed, weights, 10) <= 1 or before == 1:
                break
            weights = self._weights(sample, 1e-2)[0]
            if weights.dispersion > 0.7 * before:
                break

    def _approach(self) -> None:
        """Match the sample, corrected by its present difference from all rows, until a linear step will do."""
        for attempt in range(6):
            sample = self.sample
            weights, residual = self._weights(self.moments)
            to_slots = slot_map(sample.simulator.slots, self.coordinates)
            self.linear = Linear(sample.slopes(self.coefficients), weights, to_slots)
            self.white, self.spectrum = weights.whiten(residual), self.linear.spectrum(self.penalty)
            self.freedom = float(np.sum(1 - self.penalty @ self.spectrum.directions**2))
            move, self.remaining = self._newton(self.white)
            near = self.remaining < (1 + np.sqrt(self.freedom) if np.abs(move).max(initial=0) < 0.3 else 1)
            if (near and (attempt or not len(self.strengths))) or attempt == 5 or self.steps >= self._limit:
                return
            self._descend(sample, sample.simulated(self.coefficients) - residual, weights, 6)

    def _polish(self) -> None:
        """Newton steps on the estimating equations, with the weights and derivatives held still."""
        share = 1.0
        move, self.remaining = self._newton(self.white)
        for _ in range(12):
            if self.remaining < _TOLERANCE or self.steps >= self._limit or share < 0.1:
                break
            trial = self.position + share * move
            residual = self.moments.simulated(self.coordinates.coefficients(trial)) - self.moments.observed
            white = self.linear.weights.whiten(residual)
            following, remaining = self._newton(white, trial) if np.isfinite(white).all() else (move, np.inf)
            if remaining < self.remaining:
                move, self.remaining, self.white = following, remaining, white
                self._record(trial)
            else:
                share /= 2
        self.converged = self.remaining < 0.5

    def _weights(self, moments: Moments, least_ridge: float = 1e-4) -> tuple[Weights, np.ndarray]:
        """Weights and residual here. A misfit beyond chance widens the covariance by as much."""
        weights = Weights.at(moments, self.coefficients, least_ridge)
        residual = weights.residual
        if residual is None:
            residual = moments.simulated(self.coefficients) - moments.observed
        if not np.isfinite(residual).all():
            raise FloatingPointError
        total = weights.expected_square()
        freedom = max(total - self.freedom, total / 4)
        ratio = np.square(weights.whiten(residual)).sum() / freedom
        return weights.widened(max(1.0, ratio - 4 * np.sqrt(2 / freedom))), residual

    def _descend(self, sample: Moments, target: np.ndarray, weights: Weights, steps: int) -> int:
        if self.steps >= self._limit:
            return 0
        optimum = minimise(
            Matching(sample, target, weights, self.coordinates),
            self.position,
            self.coordinates.region,
            steps=min(steps, self._limit - self.steps),
            tolerance=0.3 + 0.15 * np.sqrt(self.freedom),
            strengths=self.strengths,
            learn_strengths=3,
            damping=1e-3,
            watch=lambda step, position, value: self._record(position),
        )
        if not np.isfinite(optimum.local.value) or optimum.local.value > 1e300:
            raise FloatingPointError
        self.position, self.strengths = optimum.position, optimum.strengths
        return optimum.steps

    def _record(self, position: np.ndarray) -> None:
        self.position, self.steps = position, self.steps + 1
        self.history.append(np.append(self.steps, self.coefficients))
        self.problem.progress(f"simulation: step {self.steps}")

    def _newton(self, white: np.ndarray, position: np.ndarray | None = None) -> tuple[np.ndarray, float]:
        """The step that solves the estimating equations within the bounds, and its length in standard errors."""
        position = self.position if position is None else position
        if not len(position):
            return position, 0.0
        duals, shares = self.spectrum.duals, self.spectrum.shares
        bowl = Bowl(
            position, self.linear.scores(white[..., None])[:, 0], self.spectrum.curvature - np.diag(self.penalty)
        )
        region = self.coordinates.region
        end = minimise(bowl, position, region, steps=4, strengths=self.strengths, learn_strengths=0, damping=1e-9)
        move = end.position - position
        return move, float(np.linalg.norm(shares.clip(0) * (duals.T @ move)))

    def _affordable(self, work: float) -> float:
        return work / (2 * (self.moments.steps + 1).sum() * self.moments.simulator.slope_cost)

    def _enlarge_sample(self) -> bool:
        """Take derivatives from more paths, if their noise costs precision and more are affordable."""
        loss = 1 / self.spectrum.shares.clip(0.1) - 1
        pairs = min(power_of_two(self._affordable(_SLOPE_WORK[1]), 256, 8 * self._pairs), 65_536)
        if not len(loss) or loss.max() < 0.1 or self.moments.thinned(pairs).pairs <= self.sample.pairs:
            return False
        self._pairs = pairs
        return True

    def _halve_time_step(self) -> bool:
        """Measure what a halved step would change, on the same noise, and adopt it if that matters."""
        self.problem.progress("simulation: checking the time step")
        moments = self.moments
        finer = replace(moments, steps=2 * moments.steps)
        change = finer.simulated(self.coefficients) - replace(moments, merged=2).simulated(self.coefficients)
        white = self.linear.weights.whiten(change)
        if not np.isfinite(white).all():
            self.halving_shift = None
            return False
        self.halving_shift = self._newton(self.white + white)[0] - self._newton(self.white)[0]
        errors = np.linalg.norm(self.spectrum.directions / self.spectrum.shares.clip(0.1), axis=1)
        matters = np.any(np.abs(self.halving_shift) > _STEP_ERROR * errors)
        matters |= np.square(white).sum() > 0.3 * np.sqrt(2 * white.size) + 0.03 * white.size
        work = 2 * moments.pairs * finer.steps.sum() * self.problem.dimension * moments.simulator.path_cost
        if not matters or finer.steps.max() > MOST_STEPS or work > _PATH_WORK or self.steps >= self._limit:
            return False
        self.moments = finer
        return True
