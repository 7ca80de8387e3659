"""The search: rounds of Levenberg–Marquardt with new weights, then Newton steps on the estimating equations."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._model.clouds import spread
from ...behind import with_stages
from ...coordinates import Coordinates, coordinates_around
from ...experiment import Experiment
from ...optimiser import Constraints, Evaluation, Quadratic, minimise
from ...problem import Problem
from ..linear import Linear, Linearisation, close_enough, newton
from ..search import search as restarting_search
from ..search import shortening
from ..settings import SETTINGS
from ..simulator import power_of_two
from ..weights import Weights
from .moments import Cohort, Recorded
from .slopes import coefficient_slopes, tilt_slopes

_MOVED = 0.04  # in widths: a guess at the first states that moves by more is made anew
LEAST_RIDGE = 1e-4  # on the moments' covariance, which rounded values can make singular


@dataclass(frozen=True)
class Matched(Evaluation):
    recorded: list[Recorded]
    residual: np.ndarray


@dataclass(frozen=True)
class Matching:
    """A function of one vector: the equation's position, and then the first law's tilts."""

    cohort: Cohort
    coordinates: Coordinates
    weights: Weights | None = None
    work: float = SETTINGS.first_slope_work
    centre: np.ndarray | float = 0.0  # of the tilts' prior

    @cached_property
    def constraints(self) -> Constraints:
        return self.coordinates.constraints.joined(self.cohort.first.constraints)

    def split(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients and the tilts."""
        own, tilts = np.split(position, [self.coordinates.size])
        return self.coordinates.coefficients(own), self.centre + tilts

    def evaluate(self, position: np.ndarray) -> Matched:
        if (recorded := self.cohort.run(*self.split(position))) is None:
            return Matched(position, np.inf, [], np.full(self.cohort.observed.shape, np.nan))
        residual = self.cohort.means(recorded) - self.cohort.observed
        return Matched(position, self.value_of(residual), recorded, residual)

    def value_of(self, residual: np.ndarray) -> float:
        white = self.weights.whiten(residual) if self.weights else residual
        return float(np.nan_to_num(np.square(white).sum() / 2, nan=np.inf))

    def linear(self, at: Matched) -> Linear:
        assert self.weights is not None
        cohort, (coefficients, tilts) = self.cohort, self.split(at.position)
        pairs = self.work / (2 * (cohort.steps + 1).sum() * cohort.simulator.slope_cost)
        pairs = power_of_two(pairs, SETTINGS.first_pairs[0], max(cohort.pairs, SETTINGS.most_pairs))
        halves = (
            coefficient_slopes(cohort, coefficients, tilts, self.coordinates.basis, pairs),
            tilt_slopes(cohort, at.recorded, tilts, self.weights),
        )
        return Linear(np.concatenate(halves, axis=-1), self.weights, sparse.csr_array(sparse.eye(len(at.position))))

    def expand(self, at: Matched) -> Quadratic:
        linear = self.linear(at)
        return Quadratic(
            at.value, linear.scores(linear.weights.whiten(at.residual)[..., None])[:, 0], linear.information
        )


class Point(NamedTuple):
    objective: Matching
    at: Matched
    strengths: np.ndarray

    @property
    def penalty(self) -> np.ndarray:
        return self.objective.constraints.penalty(self.strengths)

    @property
    def felt_penalty(self) -> np.ndarray:
        """What is left of the priors, once that of the tilts has been centred three times."""
        return self.penalty / np.where(np.arange(len(self.at.position)) < self.objective.coordinates.size, 1, 3)

    @property
    def close_enough(self) -> float:
        return close_enough(len(self.at.position))

    def newton(self, local: Linearisation) -> tuple[np.ndarray, float]:
        return newton(local, self.at.position, self.objective.constraints, self.strengths)

    def recentred(self) -> "Point":
        """With the tilts' prior centred where they are now.

        A prior around the first guess favours an instrument that needs few tilts, such as one with too little noise.
        Moving it takes that pull off the tilts that the data can tell, and leaves the others where they were.
        """
        objective, position = self.objective, self.at.position
        centred = np.where(np.arange(len(position)) < objective.coordinates.size, position, 0)
        return Point(
            replace(objective, centre=objective.split(position)[1]), replace(self.at, position=centred), self.strengths
        )

    def weights(self, ridge: float) -> Weights:
        """Those of this position, widened by any misfit beyond chance."""
        if not self.at.recorded or not np.isfinite(self.at.residual).all():
            raise FloatingPointError
        weights = self.objective.cohort.weights(self.at.recorded, ridge)
        return weights.allowing_for(self.at.residual, weights.expected_square(), len(self.at.position))

    def weighted(self, ridge: float) -> "Point":
        objective = replace(self.objective, weights=self.weights(ridge))
        return Point(objective, replace(self.at, value=objective.value_of(self.at.residual)), self.strengths)


class Found(NamedTuple):
    point: Point
    local: Linearisation
    remaining: float
    halving_shift: np.ndarray | None
    history: list[np.ndarray]


def linearised(point: Point) -> Linearisation:
    linear = point.objective.linear(point.at)
    return Linearisation(linear.weights.whiten(point.at.residual), linear, linear.spectrum(point.penalty))


def search(problem: Problem, start: np.ndarray) -> Found:
    point = _started(problem, start)
    history = [point.objective.split(point.at.position)[0]]
    if point.objective.coordinates.size and not problem.equation.population.unseen_names and _is_far_off(point):
        # Restarting from the guessed states is biased, but it finds the neighbourhood from afar.
        ideal = replace(problem, data=point.objective.cohort.data, holds_nuisance=True).idealised()
        point = _started(problem, restarting_search(ideal, history[0]).state.coefficients)
    point = _approached(problem, point, history)
    while True:
        point = point.weighted(LEAST_RIDGE)
        point = point._replace(objective=replace(point.objective, work=SETTINGS.most_slope_work))
        local = linearised(point)
        shift, factor = _time_step_error(problem, point, local)
        if factor is None or len(history) > (problem.steps or SETTINGS.steps):
            point, local, _ = _polished(problem, point.recentred(), local, history, 2)
            if local.linear.weights.is_stale(partial(point.weights, LEAST_RIDGE)):
                continue
            return Found(*_polished(problem, point.recentred(), local, history, SETTINGS.newton_steps), shift, history)
        cohort = replace(
            point.objective.cohort, steps=np.ceil(factor * point.objective.cohort.steps - 1e-9).astype(int)
        )
        objective = replace(point.objective, cohort=cohort, work=SETTINGS.first_slope_work)
        point = _approached(problem, Point(objective, objective.evaluate(point.at.position), point.strengths), history)


def _started(problem: Problem, start: np.ndarray, like: Point | None = None) -> Point:
    return started_on(problem, coordinates_around(problem, start), like)


def started_on(problem: Problem, coordinates: Coordinates, like: Point | None = None) -> Point:
    """From the first states that the instrument implies at their start."""
    start = coordinates.coefficients(coordinates.start)
    data = with_stages(problem.data, problem.equation, start, problem.initial, SETTINGS.cohort_rows)
    cohort = Cohort.of(replace(problem, data=data), start)
    objective = Matching(cohort if like is None else replace(cohort, steps=like.objective.cohort.steps), coordinates)
    position = np.append(coordinates.start, np.zeros(len(cohort.first.features)))
    return Point(
        objective, objective.evaluate(position), like.strengths if like else np.ones(objective.constraints.groups)
    )


def _is_far_off(point: Point) -> bool:
    return not np.isfinite(point.at.value) or point.weights(SETTINGS.rough_ridge).dispersion > SETTINGS.far_off


def _approached(problem: Problem, point: Point, history: list[np.ndarray]) -> Point:
    for round_ in range(SETTINGS.cohort_rounds):
        objective, at, strengths = point.weighted(LEAST_RIDGE if round_ else SETTINGS.rough_ridge)

        def watch(_: int, position: np.ndarray, *rest: object, objective: Matching = objective) -> None:
            history.append(objective.split(position)[0])
            problem.progress(f"simulation: step {len(history) - 1}")

        left = (problem.steps or SETTINGS.steps) - len(history) + 1
        best = minimise(
            objective,
            at,
            objective.constraints,
            steps=min(left, 6),
            tolerance=1 + 0.3 * np.sqrt(len(at.position)),
            strengths=strengths,
            learn_strengths=3,
            damping=1e-4,
            watch=watch,
        )
        point = Point(objective, objective.evaluate(best.position) if best.steps else at, best.strengths)
        if problem.initial is None and round_ < SETTINGS.cohort_rounds - 2 and first_states_moved(problem, point):
            point = _started(problem, objective.split(best.position)[0], point)
        elif best.steps == 0 or best.steps == left or (best.steps == 1 and round_):
            break
    return point


def first_states_moved(problem: Problem, point: Point) -> bool:
    if not problem.equation.measurement.steps:
        return False
    before, first = point.objective.cohort.data.typical[0], Experiment(problem.data.times[:1], problem.data.sample[:1])
    now = with_stages(
        first, problem.equation, point.objective.split(point.at.position)[0], None, SETTINGS.cohort_rows
    ).typical[0]
    before, now = (rows[:, : problem.equation.seen] for rows in (before, now))
    shifts = np.subtract(*(np.quantile(rows, [0.16, 0.84], axis=0) for rows in (now, before)))
    return bool((np.abs(shifts) > _MOVED * spread(before)).any())


def _polished(
    problem: Problem, point: Point, local: Linearisation, history: list[np.ndarray], most: int
) -> tuple[Point, Linearisation, float]:
    """Newton steps, with the weights and derivatives held still."""
    share, (move, remaining) = 1.0, point.newton(local)
    for _ in range(min(most, (problem.steps or SETTINGS.steps) - len(history) + 1)):
        if remaining < point.close_enough / 2 or share < 0.1:
            break
        trial = point._replace(at=point.objective.evaluate(point.at.position + share * move))
        there = local._replace(white=local.linear.weights.whiten(trial.at.residual))
        following, left = trial.newton(there) if np.isfinite(there.white).all() else (move, np.inf)
        if left < remaining:
            point, local, move, remaining = trial, there, following, left
            history.append(point.objective.split(point.at.position)[0])
        else:
            share /= 2
    return point, local, remaining


def _time_step_error(problem: Problem, point: Point, local: Linearisation) -> tuple[np.ndarray | None, float | None]:
    """What a halved step would change, on the same noise; and the factor on the steps, if that matters."""
    problem.progress("simulation: checking the time step")
    if (white := halving_gap(problem, point, local.linear.weights)) is None:
        return None, None
    shift = point.newton(local._replace(white=local.white + white))[0] - point.newton(local)[0]
    count, cohort = point.objective.coordinates.size, point.objective.cohort
    errors = np.linalg.norm(local.spectrum.directions / local.spectrum.shares.clip(0.1), axis=1)
    return shift, shortening(
        (shift / errors)[:count], white, work_of(cohort), cohort.steps, cohort.simulator.most_steps
    )


def halving_gap(problem: Problem, point: Point, weights: Weights) -> np.ndarray | None:
    """What a halved step does to the whitened moments."""
    cohort = point.objective.cohort
    part = replace(cohort, pairs=min(cohort.pairs, max(cohort.pairs // 4, SETTINGS.check_pairs)))
    if problem.equation.population.walls or problem.equation.population.switches or cohort.data.sizes:
        part = cohort  # the two runs share only most of their events
    runs = (replace(part, steps=2 * part.steps), replace(part, merged=2))
    fine, coarse = (each.run(*point.objective.split(point.at.position)) for each in runs)
    if fine is None or coarse is None:
        return None
    return weights.whiten(cohort.means(fine) - cohort.means(coarse))


def work_of(cohort: Cohort) -> float:
    """Of one pass."""
    return 2 * cohort.pairs * cohort.steps.sum() * cohort.equation.dimension * cohort.simulator.path_cost
