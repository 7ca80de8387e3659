"""The search: a rough fit of a small sample, then corrections from all rows, with derivatives from the sample."""

from dataclasses import replace

import numpy as np

from ..._model.neural import Network
from ..coordinates import coordinates_around
from ..optimiser import minimise
from ..problem import Problem
from .bridge import bridged
from .linear import Linear, Spectrum, slot_map
from .moments import Moments
from .objectives import Matching, Paraboloid
from .paths import MOST_STEPS
from .simulator import power_of_two
from .weights import Weights

_TOLERANCE = 0.1  # the length of a last step, in standard errors
_STEP_ERROR = 0.4  # the largest shift that halving the time step may cause, likewise
_GROSS_MISFIT = 500  # a misfit is gross if it doubles the test statistic at this many rows a snapshot
_SLOPE_WORK = (1e9, 8e9)  # for one set of derivatives, in rough nanoseconds: at first, and at most
_PATH_WORK = 1.5e9  # coordinates times steps in one pass, past which the time step is not shortened


class Search:
    """After `run`, `white`, `linear` and `spectrum` describe the moments at `position`."""

    white: np.ndarray
    linear: Linear
    spectrum: Spectrum

    def __init__(self, problem: Problem, start: np.ndarray) -> None:
        self.problem, self.moments = problem, Moments.of(problem)
        self.coordinates = coordinates_around(problem, start)
        self.position, self.strengths = self.coordinates.start, np.ones(self.coordinates.constraints.groups)
        self.freedom = float(np.sum(self.coordinates.constraints.group < 0))
        self.remaining, self.converged, self.steps = np.inf, False, 0
        self.lenient = False  # whether only outlines are matched
        self.sharp = self.moments  # with all features, in either case
        self.halving_shift: np.ndarray | None = None
        self.history = [np.append(0, self.coefficients)]
        self._limit = 300 if problem.steps is None else problem.steps
        self._pairs = power_of_two(min(self._affordable(_SLOPE_WORK[0]), 2 * self.moments.counts.max()), 256, 2048)

    @property
    def coefficients(self) -> np.ndarray:
        return self.coordinates.coefficients(self.position)

    @property
    def penalty(self) -> np.ndarray:
        return self.coordinates.constraints.penalty(self.strengths)

    @property
    def sample(self) -> Moments:
        return self.moments if self.lenient else self.moments.thinned(self._pairs)

    @property
    def _close_enough(self) -> float:
        """Half a standard error in all, or with many unknowns a tenth in each."""
        return max(0.5, 0.1 * np.sqrt(self.freedom))

    def run(self) -> None:
        if self.coordinates.size:
            self._rough()
        if self.lenient:
            self._settle_for_outlines()
            return
        self._approach()
        while self._shorten_time_step():
            self._approach()
        self._enlarge_sample()
        self._polish()

    def _rough(self) -> None:
        sample = self.sample
        weights = self._weights(sample, 1e-2)[0]
        if weights.dispersion > 4:
            self._from_afar()
            if self.lenient:
                return
            weights = self._weights(sample, 1e-2)[0]
        for _ in range(4):
            before = weights.dispersion
            if self._descend(sample, weights, 10) <= 1 or before == 1:
                break
            weights = self._weights(sample, 1e-2)[0]
            if weights.dispersion > 0.7 * before:
                break

    def _from_afar(self) -> None:
        """Match the outlines first. The weights are not widened: a prior would take the misfit for noise and shut."""
        equation, sample = self.problem.equation, self.sample
        outlines = sample.outlines()
        if not isinstance(network := equation.drift, Network):
            self._descend(outlines, Weights.plain(outlines), 15)
            return
        own, self.strengths = bridged(equation, network, sample, self.coefficients, self.problem.rng("bridge"))
        self.position = np.concatenate([own, self.position[network.size :]])
        self._descend(outlines, Weights.plain(outlines), 8)
        leading, strengths = self.position, self.strengths
        self._descend(sample, Weights.at(sample, self.coefficients, 1e-2), 5)
        excess = self._weights(self.moments)[0].dispersion - 1
        if excess > max(1, np.median(self.moments.counts) / _GROSS_MISFIT):
            centre = np.concatenate([own, np.zeros(len(leading) - network.size)])
            self.coordinates = replace(self.coordinates, origin=self.coordinates.coefficients(centre))
            self.position, self.strengths, self.lenient = leading - centre, strengths, True

    def _settle_for_outlines(self) -> None:
        """For a network that cannot explain the data, as with batch effects. Its prior is now centred on the bridges.

        Fine features would let what it cannot match dictate the fit. The evidence sets the size of the discrepancy.
        """
        self._pairs = power_of_two(self._affordable(2 * _SLOPE_WORK[0]), 512, 1024)
        self.moments = self.moments.outlines().thinned(self._pairs)
        self._linearise(Weights.plain(self.moments))
        for round_ in range(5):
            plain = Weights.plain(self.moments)
            residual = self.moments.simulated(self.coefficients) - self.moments.observed
            weights = self._widened(plain, residual, residual.size)
            if round_ and abs(np.log(weights.dispersion / self.linear.weights.dispersion)) < 0.1:
                break
            self._descend(self.moments, weights, 4)
            self._linearise(weights)
        for _ in range(3):
            self._descend(
                self.moments, weights := self.linear.weights, 20, tolerance=0.8 * self._close_enough, learn=False
            )
            self.white = weights.whiten(self.moments.simulated(self.coefficients) - self.moments.observed)
            self._linearise(weights)
            self.remaining = self._newton(self.white)[1]
            if not self._shorten_time_step():
                break
        self.converged = self.remaining < self._close_enough

    def _approach(self) -> None:
        """Match the sample, corrected by its present difference from all rows, until a linear step will do."""
        for attempt in range(6):
            weights, residual = self._weights(self.moments)
            self.white = weights.whiten(residual)
            self._linearise(weights)
            move, self.remaining = self._newton(self.white)
            near = self.remaining < (1 + np.sqrt(self.freedom) if np.abs(move).max(initial=0) < 0.3 else 1)
            if (near and (attempt or not len(self.strengths))) or attempt == 5 or self.steps >= self._limit:
                return
            self._descend(self.sample, weights, 6, target=self.sample.simulated(self.coefficients) - residual)

    def _linearise(self, weights: Weights) -> None:
        to_slots = slot_map(self.moments.simulator.slots, self.coordinates)
        self.linear = Linear(self.sample.slopes(self.coefficients), weights, to_slots)
        self.spectrum = self.linear.spectrum(self.penalty)
        self.freedom = float(np.sum(1 - self.penalty @ self.spectrum.directions**2))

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
        self.converged = self.remaining < self._close_enough

    def _weights(self, moments: Moments, least_ridge: float = 1e-4) -> tuple[Weights, np.ndarray]:
        """Weights and residual here. A misfit beyond chance widens the covariance by as much."""
        weights = Weights.at(moments, self.coefficients, least_ridge)
        residual = weights.residual
        if residual is None:
            residual = moments.simulated(self.coefficients) - moments.observed
        if not np.isfinite(residual).all():
            raise FloatingPointError
        return self._widened(weights, residual, weights.expected_square()), residual

    def _widened(self, weights: Weights, residual: np.ndarray, expected: float) -> Weights:
        freedom = max(expected - self.freedom, expected / 4)
        ratio = np.square(weights.whiten(residual)).sum() / freedom
        return weights.widened(max(1.0, ratio - 4 * np.sqrt(2 / freedom)))

    def _descend(
        self,
        sample: Moments,
        weights: Weights,
        steps: int,
        target: np.ndarray | None = None,
        tolerance: float = 0,
        learn: bool = True,
    ) -> int:
        if self.steps >= self._limit:
            return 0
        optimum = minimise(
            Matching(sample, sample.observed if target is None else target, weights, self.coordinates),
            self.position,
            self.coordinates.constraints,
            steps=min(steps, self._limit - self.steps),
            tolerance=tolerance or 0.3 + 0.15 * np.sqrt(self.freedom),
            strengths=self.strengths,
            learn_strengths=3 * learn,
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
        paraboloid = Paraboloid(
            position, self.linear.scores(white[..., None])[:, 0], self.spectrum.curvature - np.diag(self.penalty)
        )
        constraints = self.coordinates.constraints
        end = minimise(
            paraboloid, position, constraints, steps=4, strengths=self.strengths, learn_strengths=0, damping=1e-9
        )
        move = end.position - position
        return move, float(np.linalg.norm(shares.clip(0) * (duals.T @ move)))

    def _affordable(self, work: float) -> float:
        return work / (2 * (self.moments.steps + 1).sum() * self.moments.simulator.slope_cost)

    def _enlarge_sample(self) -> None:
        """Take derivatives from more paths, if their noise costs precision and more are affordable."""
        pairs = power_of_two(self._affordable(_SLOPE_WORK[1]), 256, 16_384)
        if self.spectrum.shares.min(initial=1) < 0.85 and self.moments.thinned(pairs).pairs > self.sample.pairs:
            self._pairs = pairs
            self._linearise(self.linear.weights)

    def _shorten_time_step(self) -> bool:
        """Measure what a halved step would change, on the same noise, and shorten the step if that matters."""
        self.problem.progress("simulation: checking the time step")
        moments, coefficients = self.moments, self.coefficients
        part = moments.thinned(max(moments.pairs // 4, 8192))
        change = replace(part, steps=2 * part.steps).simulated(coefficients) - replace(part, merged=2).simulated(
            coefficients
        )
        white = self.linear.weights.whiten(change)
        if not np.isfinite(white).all():
            self.halving_shift = None
            return False
        self.halving_shift = self._newton(self.white + white)[0] - self._newton(self.white)[0]
        errors = np.linalg.norm(self.spectrum.directions / self.spectrum.shares.clip(0.1), axis=1)
        excess = max(
            np.max(np.abs(self.halving_shift) / errors, initial=0) / _STEP_ERROR,
            # What it would add to the test of fit, beyond the noise of this comparison.
            np.sqrt(np.square(white).sum() / (0.3 * np.sqrt(2 * white.size) + 0.05 * white.size)),
        )
        work = 2 * moments.pairs * moments.steps.sum() * self.problem.dimension * moments.simulator.path_cost
        # The error is of second order in the step.
        factor = min(np.clip(np.sqrt(1.5 * excess), 1.5, 4), _PATH_WORK / work, MOST_STEPS / moments.steps.max())
        if excess <= 1 or factor < 1.3 or self.steps >= self._limit:
            return False
        self.moments = replace(moments, steps=np.ceil(factor * moments.steps - 1e-9).astype(int))
        return True
