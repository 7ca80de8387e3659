"""The first approach, on a small sample of the rows and with blunt weights, which see the way from further off."""

from dataclasses import dataclass, replace

import numpy as np

from ...engine.point import Point
from ...engine.rounds import Path
from ...problem import Problem
from ..settings import SETTINGS
from ..weights import Weights
from .bridge import bridged
from .matching import Matching, round_of
from .moments import Moments
from .weighting import plain_weights, widened_weights


@dataclass(frozen=True)
class LeadIn:
    problem: Problem
    moments: Moments
    sample: Moments
    freedom: float  # the effective number of unknowns
    path: Path

    def approached(self, point: Point) -> tuple[Point, bool]:
        """Return a point near the optimum, and whether the drift is a network that cannot explain the data."""
        weights = self._weights(point)
        if weights.dispersion > SETTINGS.far_off:
            point, is_unexplained = self._from_afar(point)
            if is_unexplained:
                return point, True
            weights = self._weights(point)
        for _ in range(SETTINGS.rough_rounds):
            steps, before = self.path.steps, weights.dispersion
            point = self._descended(point, self.sample, weights, 10)
            if self.path.steps - steps <= 1 or before == 1:
                break
            weights = self._weights(point)
            if weights.dispersion > SETTINGS.rough_gain * before:
                break
        return point, False

    def _weights(self, point: Point) -> Weights:
        return widened_weights(self.sample, point.coefficients, self.freedom, SETTINGS.rough_ridge)[0]

    def _descended(self, point: Point, sample: Moments, weights: Weights, steps: int, learning: int = 3) -> Point:
        if self.path.left <= 0:
            return point
        objective = Matching(sample, sample.observed, weights, point.coordinates)
        return point.after(self.path.descend(objective, point, round_of(steps, self.freedom, learning)))

    def _on_coarse_features(self, point: Point, steps: int, learning: int = 3) -> Point:
        """These weights are not widened, since a prior would take the misfit for noise, and shut."""
        coarse = self.sample.coarse()
        return self._descended(point, coarse, plain_weights(coarse), steps, learning)

    def _from_afar(self, point: Point) -> tuple[Point, bool]:
        equation = self.problem.equation
        if not (prior := equation.drift.prior):
            return self._on_coarse_features(point, 15), False
        weights, strengths = bridged(equation, prior, self.sample, point.coefficients, self.problem.rng("bridge"))
        # A growth network would explain away whatever the drift still misses, so it begins all but shut.
        shut = np.full(len(point.strengths) - len(strengths), SETTINGS.shut_strength)
        position = np.concatenate([weights, point.position[len(weights) :]])
        bridges = replace(point, position=position, strengths=np.append(strengths, shut))
        near = self._with_noise_held(bridges)
        before, excess = (
            widened_weights(self.moments, own.coefficients, self.freedom)[0].dispersion - 1 for own in (bridges, near)
        )
        if excess <= max(1, np.median(self.moments.counts) / SETTINGS.gross_misfit, SETTINGS.unexplained * before):
            return near, False
        # The network cannot explain the data, as with batch effects. So its prior is centred on the bridges.
        leading = self._on_coarse_features(replace(bridges, weakest=np.append(0 * strengths, shut)), 8)
        centre = np.pad(weights, (0, len(position) - len(weights)))
        coordinates = replace(point.coordinates, origin=point.coefficients_at(centre))
        return replace(leading, coordinates=coordinates, position=leading.position - centre), True

    def _with_noise_held(self, point: Point) -> Point:
        """Match coarse features and then fine ones, while the misfit falls.

        Until the drift is near, the noise and the priors are held: both would shut, and neither comes back from there.
        """
        free = point.coordinates
        lower, upper = np.where(free.moving(self.problem.equation, "brownian"), point.position, free.constraints[:2])
        held = replace(free, constraints=free.constraints._replace(lower=lower, upper=upper))
        point, before = self._on_coarse_features(replace(point, coordinates=held), 6, learning=0), np.inf
        for _ in range(SETTINGS.rough_rounds):
            weights = self._weights(point)
            if not 1 < weights.dispersion < SETTINGS.rough_gain * before:
                break
            point, before = self._descended(point, self.sample, weights, 5, learning=0), weights.dispersion
        return self._descended(replace(point, coordinates=free), self.sample, self._weights(point), 5)
