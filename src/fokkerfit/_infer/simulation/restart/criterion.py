"""One condition's moments as a criterion, where runs restart from the rows.

The residuals come from all rows, and the derivatives from a sample. Within a round the sample stands in for all rows:
its moments are matched, corrected by their difference from those of all rows at the round's start.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...._forward.particle_law import ParticleLaw
from ...engine.criterion import Evidence, Polishing
from ...engine.curvature import Curvature
from ...engine.point import Point
from ...engine.rounds import Outcome, Path, Round
from ...engine.search import newton_step
from ...estimate import Estimate
from ...problem import Problem
from ..criterion import MomentCriterion, close_enough
from ..settings import SETTINGS
from ..simulator import Simulator, power_of_two
from ..size import check_size
from ..structure import is_separable
from ..weights import Weights
from .artefacts import RestartHalf
from .coupling import misfit_of_axes, pair_tests, with_coupling
from .lead_in import LeadIn
from .matching import Matching, affordable_pairs, round_of
from .moments import Moments, features_of
from .uncertainty import scatter_and_misfit, size_residuals
from .weighting import plain_weights, weights_at, widened_weights


@dataclass(frozen=True, kw_only=True)
class RestartCriterion(MomentCriterion):
    objective: Matching
    moments: Moments
    pairs: int  # of paths, in the sample that gives the derivatives
    freedom: float  # the effective number of unknowns
    best: "RestartCriterion | None" = None  # the start of the round that has had the least misfit so far

    @staticmethod
    def check(problem: Problem) -> None:
        check_size(problem, features_of(problem, is_separable(problem.equation)), has_tilts=False)

    @staticmethod
    def without_search(problem: Problem, start: np.ndarray) -> Estimate | None:
        """A lone snapshot with no stated start has no interval to run through. Its equation is known."""
        if len(problem.data.times) > 1 or problem.initial is not None:
            return None
        return Estimate(RestartCriterion.NAME, start, law_of(problem), remaining=0.0, errors=np.zeros((len(start), 0)))

    @staticmethod
    def limits(problem: Problem) -> tuple[int, int]:
        return SETTINGS.steps, SETTINGS.corrections

    @classmethod
    def init(cls, problem: Problem, point: Point, path: Path | None, family: Any = None) -> "RestartCriterion":
        moments, (least, most) = Moments.of(problem), SETTINGS.first_pairs
        pairs = affordable_pairs(
            moments, SETTINGS.first_slope_work, least, power_of_two(2 * moments.counts.max(), least, most)
        )
        pairs = SETTINGS.most_pairs if moments.simulator.is_affine else pairs
        sample = moments.thinned(pairs)
        freedom, is_unexplained = float(np.sum(point.constraints.group < 0)), False
        if path and len(point.position):
            point, is_unexplained = LeadIn(problem, moments, sample, freedom, path).approached(point)
        criterion = (CoarseCriterion if is_unexplained else cls)(
            problem=problem,
            objective=Matching(sample, sample.observed, plain_weights(sample), point.coordinates),
            point=point,
            path=path,
            shared=0 if path else len(point.position),
            moments=moments,
            pairs=pairs,
            freedom=freedom,
        )
        return criterion._begun()

    def _begun(self) -> "RestartCriterion":
        corrected = self._corrected()
        if self.is_alone:
            return corrected._first_judged()
        if corrected.objective.weights.dispersion > SETTINGS.far_off:  # one condition cannot be led in alone
            return self._on(self.objective.sample.coarse())
        return corrected

    def _on(self, sample: Moments, weights: Weights | None = None) -> Self:
        """Return the criterion that matches a sample to its own rows, by default with plain weights."""
        objective = Matching(sample, sample.observed, weights or plain_weights(sample), self.point.coordinates)
        return replace(self, objective=objective)

    def _corrected(self) -> Self:
        """Return the criterion with the weights of this point, and its sample corrected to all rows here."""
        weights, residual = widened_weights(self.moments, self.point.coefficients, self.freedom)
        sample = self.moments.thinned(self.pairs)
        target = sample.simulated(self.point.coefficients) - residual
        objective = Matching(sample, target, weights, self.point.coordinates)
        corrected = replace(self, objective=objective, is_settled=not self.is_alone)
        return corrected.amended(evaluation=objective.matched(self.point.position, residual))

    def _judged(self, is_first: bool = False, is_last: bool = False) -> Self:
        """Take the derivatives here, and settle if Newton steps will do for the rest of the way."""
        move, remaining = newton_step(self)
        freedom = float(self.curvature.spectrum(self.point.penalty).decided.sum())
        is_linear = np.abs(move).max(initial=0) < SETTINGS.linear_move
        is_near = remaining < (1 + np.sqrt(freedom) if is_linear else 1)
        must_learn = is_first and len(self.point.strengths) > 0  # the priors' strengths, from all rows
        is_settled = is_last or is_near and not must_learn or self.path is not None and self.path.left <= 0
        return self.amended(freedom=freedom, round=round_of(6, freedom), is_settled=is_settled)

    def _first_judged(self) -> Self:
        judged = self._judged(is_first=True)
        return judged.amended(best=judged)

    @property
    def _misfit(self) -> float:
        return self.objective.weights.dispersion * self.evaluation.value

    def update(self, outcome: Outcome) -> "RestartCriterion":
        if not self.is_alone:
            return self._corrected()._with_enough_paths() if outcome.is_early else self._corrected()
        if outcome.steps == 0 and not self.is_settled and not len(self.point.strengths):
            return self.amended(is_settled=True)  # another round would only repeat this one
        corrected, best = replace(self, best=None)._corrected(), None if self.is_settled else self.best
        # Near a saddle a few paths decide the sample's slopes, and its corrections can lead away.
        if best and corrected.objective.weights.dispersion > 1 and corrected._misfit > SETTINGS.astray * best._misfit:
            return best.amended(is_settled=True)
        corrected = corrected._judged(is_last=outcome.is_last)
        return corrected.amended(best=best if best and best._misfit < corrected._misfit else corrected)

    def _with_enough_paths(self) -> Self:
        """Take derivatives from more paths, if their noise costs precision and more are affordable."""
        pairs = affordable_pairs(self.moments, SETTINGS.most_slope_work, SETTINGS.first_pairs[0], SETTINGS.most_pairs)
        sample, objective = self.moments.thinned(pairs), self.objective
        if sample.pairs <= objective.sample.pairs:
            return self
        if self.curvature.spectrum(self.point.penalty).shares.min(initial=1) >= SETTINGS.real_share:
            return self
        offset = objective.target - objective.sample.simulated(self.point.coefficients)
        objective = replace(objective, sample=sample, target=sample.simulated(self.point.coefficients) + offset)
        return replace(self, objective=objective, pairs=pairs).amended(evaluation=self.evaluation)

    @property
    def polishing(self) -> Polishing:
        return Polishing((SETTINGS.newton_steps,), SETTINGS.tolerance, close_enough(self.freedom))

    def ready_to_polish(self) -> Self:
        return self._with_enough_paths().amended(best=None)

    def advance(self, position: np.ndarray) -> Self:
        at = self.objective.matched(position, self.moments.residual(self.point.coefficients_at(position)))
        moved = replace(self, point=self.point.at(position))
        return moved.amended(evaluation=at, linearisation=self.local.jacobian.expansion(at.white))

    def is_stale(self) -> bool:
        return self.objective.weights.is_stale(
            lambda: widened_weights(self.moments, self.point.coefficients, self.freedom)[0]
        )

    @property
    def runs(self) -> tuple[Simulator, int, np.ndarray]:
        return self.moments.simulator, self.moments.pairs, self.moments.steps

    def with_time_steps(self, steps: np.ndarray) -> Self:
        finer = replace(self, moments=replace(self.moments, steps=steps), best=None)._corrected()
        return finer._first_judged() if self.is_alone else finer

    def halving_gap(self) -> np.ndarray:
        moments, coefficients = self.moments, self.point.coefficients
        # At a wall two runs share only most of their hits, and then need all paths.
        if not self.problem.equation.population.walls:
            moments = moments.thinned(max(moments.pairs // 4, SETTINGS.check_pairs))
        fine, coarse = replace(moments, steps=2 * moments.steps), replace(moments, merged=2)
        return fine.simulated(coefficients) - coarse.simulated(coefficients)

    def half(self, number: int) -> RestartHalf:
        return RestartHalf(self.moments, self.point.coefficients, len(self.problem.data.times), number)

    def finalise(self) -> Evidence:
        # Only a lone criterion knows which directions the fit has taken up.
        count = len(self.point.position) if self.is_alone else 0
        spectrum = self.curvature.spectrum(self.point.penalty)
        directions, shares = spectrum.directions[:, :count], spectrum.shares[:count]
        scatter, bias, misfit = scatter_and_misfit(
            self.moments, self.objective.sample.pairs, self.point.coefficients, self.local, directions, shares
        )
        return Evidence(self._estimate(self.moments, misfit, directions), self.curvature, scatter, bias)

    def _estimate(self, moments: Moments, misfit: tuple[float, float] | None, directions: np.ndarray) -> Estimate:
        problem, coefficients = self.problem, self.point.coefficients
        # A coupled model has matched its pairs already, and only the rest need an allowance for its errors.
        count = SETTINGS.error_draws if directions.size and moments.features.omits_pairs else 0
        errors = directions @ problem.rng("pairs").normal(size=(directions.shape[1], count))
        tests = pair_tests(moments, coefficients, (self.point.coordinates.basis @ errors.clip(-0.3, 0.3)).T)
        # The deviance has the same terms for every model: each axis alone, and each pair.
        if moments.features.separable:
            of_axes = 2 * self._misfit
        else:
            of_axes = misfit_of_axes(moments, coefficients, features_of(problem, separable=True))
        sizes, size_noise = size_residuals(problem, moments, coefficients)
        return Estimate(
            self.NAME,
            coefficients,
            law_of(problem),
            misfit=with_coupling(misfit, tests, moments.features),
            deviance=of_axes + float(tests.plain.sum()),
            size_residuals=sizes,
            size_noise=size_noise,
        )


def law_of(problem: Problem) -> ParticleLaw:
    return ParticleLaw.of(problem.data.times, problem.data.rows, problem.initial, problem.seed)


@dataclass(frozen=True, kw_only=True)
class CoarseCriterion(RestartCriterion):
    """The criterion of a network that cannot explain the data, as with batch effects.

    Fine features would let what it cannot match dictate the fit. So it matches the coarse ones of a sample, and the
    evidence sets the size of the discrepancy. The test of fit still takes all features and all rows.
    """

    fine: Moments | None = None

    def _begun(self) -> "CoarseCriterion":
        assert self.path is not None
        sample = self.moments.coarse().thinned(affordable_pairs(self.moments, 2 * SETTINGS.first_slope_work, 512, 1024))
        criterion = replace(self, moments=sample, fine=self.moments)._on(sample)
        for number in range(5):
            freedom = float(criterion.curvature.spectrum(criterion.point.penalty).decided.sum())
            residual = sample.residual(criterion.point.coefficients)
            wider = plain_weights(sample).allowing_for(residual, residual.size, freedom)
            criterion = criterion.amended(freedom=freedom)
            if number and abs(np.log(wider.dispersion / criterion.objective.weights.dispersion)) < 0.1:
                break
            criterion = criterion._on(sample, wider)
            best = self.path.descend(criterion.objective, criterion.point, round_of(4, freedom))
            criterion = replace(criterion, point=criterion.point.after(best))
            criterion = criterion.amended(evaluation=best.at, linearisation=best.local)
        return criterion.amended(round=Round(20, 0.8 * close_enough(criterion.freedom), damping=1e-3))

    def update(self, outcome: Outcome) -> Self:
        return self.amended(is_settled=True)

    def with_time_steps(self, steps: np.ndarray) -> Self:
        sample = replace(self.moments, steps=steps)
        return replace(self, moments=sample, is_settled=False)._on(sample, self.objective.weights)

    @property
    def polishing(self) -> Polishing:
        return Polishing((0,), SETTINGS.tolerance, close_enough(self.freedom))

    def ready_to_polish(self) -> Self:
        return self

    def is_stale(self) -> bool:
        return False

    def finalise(self) -> Evidence:
        """The search has found already that no fit to all features would pass, so the test allows for no unknowns."""
        assert self.fine is not None
        weights, residual = weights_at(self.fine, self.point.coefficients)
        misfit = float(np.square(weights.whiten(residual)).sum()), weights.expected_square()
        directions, information = self.curvature.spectrum(self.point.penalty).directions, self.curvature.information
        return Evidence(self._estimate(self.fine, misfit, directions), Curvature(information), information)
