"""One condition's cohort as a criterion. The unknowns of its initial distribution are the tilts."""

from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from ...._forward.distances import ks_distances
from ...._forward.particle_law import ParticleLaw
from ...._model.clouds import spread
from ...behind import with_stages
from ...coordinates import coordinates_around
from ...engine import solve
from ...engine.criterion import Evidence, Polishing
from ...engine.point import Point, Unknowns
from ...engine.rounds import Outcome, Path, Round
from ...engine.total import Total
from ...estimate import Estimate
from ...experiment import Experiment
from ...problem import Problem
from ..criterion import MomentCriterion, close_enough
from ..restart.criterion import RestartCriterion
from ..restart.weighting import LEAST_RIDGE
from ..settings import SETTINGS
from ..simulator import Simulator
from ..size import check_size
from ..weights import Weights
from .artefacts import CohortHalf
from .matching import Matched, Matching
from .moments import Cohort, coarseness, features_of

_MOVED = 0.04  # in widths: a guess at the first states that moves by more is made anew
_CENTRINGS = 2  # of the tilts' prior
_COMPARED_ROWS = 50_000
_COARSEST = 1.5  # widths of a snapshot: up to this step, rounding acts on smooth features as a jitter does
_COARSE = (
    "But a column is rounded so coarsely that this method's error bars may be wrong. Leave it out with --columns, or "
    "fit it by --method grid."
)


@dataclass(frozen=True, kw_only=True)
class CohortCriterion(MomentCriterion):
    objective: Matching
    centrings: int = 0  # of the tilts' prior, so far

    FELT_PRIOR = 1 / (1 + _CENTRINGS)

    @staticmethod
    def check(problem: Problem) -> None:
        check_size(problem, features_of(problem), has_tilts=True)

    @staticmethod
    def limits(problem: Problem) -> tuple[int, int]:
        return SETTINGS.steps, SETTINGS.cohort_rounds

    @classmethod
    def init(cls, problem: Problem, point: Point, path: Path | None, family: Any = None) -> "CohortCriterion":
        criterion = cls._started(problem, point, path)
        can_restart = path and point.coordinates.size and not problem.equation.population.unseen_names
        if can_restart and criterion._is_far_off:
            # Restarting from the guessed states is biased, but it finds the neighbourhood from afar.
            ideal = replace(problem, data=criterion.objective.cohort.data, holds_nuisance=True).idealised()
            near = solve(Total.init(ideal, point.coefficients, RestartCriterion)).total.point.coefficients
            criterion = cls._started(problem, Point.at_start(coordinates_around(problem, near)), path)
        return criterion._weighted(SETTINGS.rough_ridge)

    @classmethod
    def _started(cls, problem: Problem, point: Point, path: Path | None, steps: np.ndarray | None = None) -> Self:
        """Start from the first states that the instrument implies at this point, and with no tilts."""
        data = with_stages(problem.data, problem.equation, point.coefficients, problem.initial, SETTINGS.cohort_rows)
        cohort = Cohort.of(replace(problem, data=data), point.coefficients)
        point = point.with_initial(
            Unknowns(np.zeros(len(cohort.first.features)), cohort.first.constraints, np.zeros(0))
        )
        return cls(
            problem=problem,
            objective=Matching(cohort if steps is None else replace(cohort, steps=steps), point.coordinates),
            point=point,
            path=path,
            shared=0 if path else point.coordinates.size,
            round=Round(6, 1 + 0.3 * np.sqrt(len(point.position)), learning=3),
        )

    @property
    def _at(self) -> Matched:
        return cast(Matched, self.evaluation)

    @property
    def _is_far_off(self) -> bool:
        return not np.isfinite(self._at.value) or self._weights(SETTINGS.rough_ridge).dispersion > SETTINGS.far_off

    def _weights(self, ridge: float = LEAST_RIDGE) -> Weights:
        """Return the weights of this point, widened by any misfit beyond chance."""
        if not np.isfinite(self._at.residual).all():
            raise FloatingPointError
        weights = self.objective.cohort.weights(self._at.recorded, ridge)
        return weights.allowing_for(self._at.residual, weights.expected_square(), len(self.point.position))

    def _weighted(self, ridge: float = LEAST_RIDGE, work: float = SETTINGS.first_slope_work) -> Self:
        objective, at = replace(self.objective, weights=self._weights(ridge), work=work), self._at
        return replace(self, objective=objective).amended(
            evaluation=objective.matched(at.position, at.recorded, at.residual)
        )

    def _recentred(self) -> Self:
        """Centre the tilts' prior where they are now.

        A prior around the first guess favours an instrument that needs few tilts, such as one with too little noise.
        Moving it takes that pull off the tilts that the data can tell, and leaves the others where they were.
        """
        objective = replace(self.objective, centre=self.objective.split(self.point.position)[1])
        position = np.where(self.point.is_initial, 0, self.point.position)
        changes = {"point": self.point.at(position), "evaluation": replace(self._at, position=position)}
        return self.amended(objective=objective, centrings=self.centrings + 1, **changes)

    def update(self, outcome: Outcome) -> Self:
        if outcome.is_early and self.problem.initial is None and self._have_first_states_moved():
            point = replace(self.fresh_point(self.problem), strengths=self.point.strengths)
            return self._started(self.problem, point, self.path, self.objective.cohort.steps)._weighted()
        if self.is_alone:
            is_settled = outcome.is_last or outcome.steps <= min(outcome.number, 1)
            work = SETTINGS.most_slope_work if is_settled else SETTINGS.first_slope_work
            return self._weighted(work=work).amended(is_settled=is_settled)
        # Among several, the tilts' prior is centred between rounds. Alone, that comes before each pass of last steps.
        weighted = self._weighted(work=SETTINGS.most_slope_work)
        if self.centrings < _CENTRINGS and not outcome.is_last:
            weighted = weighted._recentred()
        return weighted.amended(is_settled=weighted.centrings == _CENTRINGS)

    def _have_first_states_moved(self) -> bool:
        equation, data = self.problem.equation, self.problem.data
        if not equation.measurement.steps:
            return False
        first = Experiment(data.times[:1], data.sample[:1])
        now = with_stages(first, equation, self.point.coefficients, None, SETTINGS.cohort_rows).typical[0][
            :, : equation.seen
        ]
        before = self.objective.cohort.data.typical[0][:, : equation.seen]
        shifts = np.quantile(now, [0.16, 0.84], axis=0) - np.quantile(before, [0.16, 0.84], axis=0)
        return bool((np.abs(shifts) > _MOVED * spread(before)).any())

    @property
    def polishing(self) -> Polishing:
        enough = close_enough(len(self.point.position))
        return Polishing((2, SETTINGS.newton_steps), enough / 2, enough)

    def ready_to_polish(self) -> Self:
        return self._recentred()

    def advance(self, position: np.ndarray) -> Self:
        jacobian, at = self.local.jacobian, self.objective.evaluate(position)
        moved = replace(self, point=self.point.at(position))
        return moved.amended(evaluation=at, linearisation=jacobian.expansion(jacobian.weights.whiten(at.residual)))

    def is_stale(self) -> bool:
        return self.local.jacobian.weights.is_stale(self._weights)

    @property
    def runs(self) -> tuple[Simulator, int, np.ndarray]:
        return self.objective.cohort.simulator, self.objective.cohort.pairs, self.objective.cohort.steps

    def with_time_steps(self, steps: np.ndarray) -> Self:
        objective = replace(self.objective, cohort=replace(self.objective.cohort, steps=steps))
        return replace(self, objective=objective, is_settled=False)._weighted(SETTINGS.rough_ridge)

    def halving_gap(self) -> np.ndarray:
        cohort, population = self.objective.cohort, self.problem.equation.population
        # Two runs share only most of their events, and then need all paths.
        if not (population.walls or population.switches or cohort.data.sizes):
            cohort = replace(cohort, pairs=min(cohort.pairs, max(cohort.pairs // 4, SETTINGS.check_pairs)))
        runs = replace(cohort, steps=2 * cohort.steps), replace(cohort, merged=2)
        fine, coarse = (run.run(*self.objective.split(self.point.position)) for run in runs)
        return cohort.means(fine) - cohort.means(coarse) if fine and coarse else np.nan * self._at.residual

    def half(self, number: int) -> CohortHalf:
        return CohortHalf(self.objective.cohort, *self.objective.split(self.point.position), number)

    def finalise(self) -> Evidence:
        problem, cohort, at, rng = self.problem, self.objective.cohort, self._at, self.problem.rng("cohort")
        coefficients, tilts = self.objective.split(self.point.position)
        distances, first_states = [], cohort.first.drawn(tilts, rng)
        for particles, rows in zip(at.recorded, problem.data.sample, strict=True):
            chosen = rng.choice(len(particles.weights), _COMPARED_ROWS, p=particles.weights / particles.weights.sum())
            # They are rounded, so that a value that many rows share is the same number in both.
            distances.append(ks_distances(particles.values.T[chosen].round(4), rows.astype(np.float32).round(4)))
        estimate = Estimate(
            self.NAME,
            coefficients,
            ParticleLaw.of(np.array([cohort.begin]), [first_states], None, problem.seed),
            misfit=self._misfit(),
            deviance=cohort.deviance(at.residual),
            distances=np.array(distances),
            size_residuals=at.residual[:, 0, -1] if problem.data.sizes else None,
        )
        doubt = _COARSE if coarseness(problem) > _COARSEST else None
        return Evidence(estimate, self.curvature, self.curvature.information, doubt=doubt)

    def _misfit(self) -> tuple[float, float] | None:
        """Return Hansen's statistic and its freedom, scaled for the heavy tails of its terms."""
        weights = self.local.jacobian.weights
        fitted = self.own_freedom + bool(self.problem.data.sizes)  # only the sizes' ratios count
        mean = weights.expected_square() - fitted
        if mean < 0.5:
            return None
        excess = self.objective.cohort.excess_variance(self._at.recorded, weights) * (mean / (mean + fitted)) ** 2
        scale = 1 + max(excess, 0) / (2 * mean)
        return float(np.square(self.local.white).sum() * weights.dispersion / scale), float(mean / scale)
