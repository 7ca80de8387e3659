"""Where the search stands, and the single moves that lead from one such state to the next."""

from dataclasses import dataclass, replace

import numpy as np

from ..coordinates import Coordinates, coordinates_around
from ..optimiser import minimise
from ..problem import Problem
from .linear import Linear, Linearisation, close_enough, newton, slot_map
from .moments import Moments
from .objectives import Matching
from .settings import SETTINGS
from .simulator import power_of_two
from .weights import Weights


@dataclass(frozen=True)
class State:
    problem: Problem
    moments: Moments
    coordinates: Coordinates
    position: np.ndarray
    strengths: np.ndarray  # of the priors
    freedom: float  # the effective number of unknowns
    pairs: int  # of paths, in the sample that gives derivatives
    history: tuple[np.ndarray, ...]  # the coefficients at the start and after each step
    fine: Moments | None = None  # with all features, if `moments` has only the coarse ones
    weakest: np.ndarray | float = 0.0  # to which the strengths may fall

    @staticmethod
    def at(problem: Problem, start: np.ndarray) -> "State":
        return State.on(problem, coordinates_around(problem, start))

    @staticmethod
    def on(problem: Problem, coordinates: Coordinates) -> "State":
        moments, limits, position = Moments.of(problem), coordinates.constraints, coordinates.start
        pairs = power_of_two(
            min(affordable(moments, SETTINGS.first_slope_work), 2 * moments.counts.max()), *SETTINGS.first_pairs
        )
        if moments.simulator.is_affine:
            pairs = SETTINGS.most_pairs
        history, freedom = (coordinates.coefficients(position),), float(np.sum(limits.group < 0))
        return State(problem, moments, coordinates, position, np.ones(limits.groups), freedom, pairs, history)

    @property
    def coefficients(self) -> np.ndarray:
        return self.coordinates.coefficients(self.position)

    @property
    def penalty(self) -> np.ndarray:
        return self.coordinates.constraints.penalty(self.strengths)

    @property
    def sample(self) -> Moments:
        return self.moments if self.fine else self.moments.thinned(self.pairs)

    @property
    def steps(self) -> int:
        return len(self.history) - 1

    @property
    def steps_left(self) -> int:
        return (self.problem.steps or SETTINGS.steps) - self.steps

    @property
    def close_enough(self) -> float:
        return close_enough(self.freedom)

    def residual(self, position: np.ndarray) -> np.ndarray:
        return self.moments.simulated(self.coordinates.coefficients(position)) - self.moments.observed

    def moved_to(self, position: np.ndarray) -> "State":
        self.problem.progress(f"simulation: step {self.steps + 1}")
        return replace(self, position=position, history=(*self.history, self.coordinates.coefficients(position)))

    def weights(self, moments: Moments, least_ridge: float = 1e-4) -> tuple[Weights, np.ndarray]:
        """Weights and residual here. A misfit beyond chance widens the covariance by as much."""
        weights = Weights.at(moments, self.coefficients, least_ridge)
        residual = weights.residual
        if residual is None:
            residual = moments.simulated(self.coefficients) - moments.observed
        if not np.isfinite(residual).all():
            raise FloatingPointError
        return weights.allowing_for(residual, weights.expected_square(), self.freedom), residual

    def linearised(self, weights: Weights, white: np.ndarray) -> tuple["State", Linearisation]:
        """The state comes back with the freedom that these derivatives give."""
        to_slots = slot_map(self.moments.simulator.slots, self.coordinates)
        linear = Linear(self.sample.slopes(self.coefficients), weights, to_slots)
        spectrum = linear.spectrum(self.penalty)
        freedom = float(np.sum(1 - self.penalty @ spectrum.directions**2))
        return replace(self, freedom=freedom), Linearisation(white, linear, spectrum)

    def descended(
        self,
        sample: Moments,
        weights: Weights,
        steps: int,
        target: np.ndarray | None = None,
        tolerance: float = 0,
        learn: bool = True,
    ) -> "State":
        """After up to so many steps of Levenberg–Marquardt on the sample."""
        if self.steps_left <= 0:
            return self
        path: list[State] = [self]
        optimum = minimise(
            Matching(sample, sample.observed if target is None else target, weights, self.coordinates),
            self.position,
            self.coordinates.constraints,
            steps=min(steps, self.steps_left),
            tolerance=tolerance or 0.3 + 0.15 * np.sqrt(self.freedom),
            strengths=self.strengths,
            learn_strengths=3 * learn,
            weakest=self.weakest,
            damping=1e-3,
            watch=lambda step, position, *_: path.append(path[-1].moved_to(position)),
        )
        if not optimum.local.value < 1e300:
            raise FloatingPointError
        return replace(path[-1], position=optimum.position, strengths=optimum.strengths)

    def newton(self, local: Linearisation) -> tuple[np.ndarray, float]:
        return newton(local, self.position, self.coordinates.constraints, self.strengths)


def affordable(moments: Moments, work: float) -> float:
    """The pairs of paths whose derivatives take about this many nanoseconds."""
    return work / (2 * (moments.steps + 1).sum() * moments.simulator.slope_cost)
