"""The search. One fit of all terms ranks every subset, and the exact likelihood decides among the best."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._data import Snapshots
from ..._errors import FitError
from ..._infer.coordinates import coordinates_around
from ..._infer.diagnostics import MISFIT_LEVEL, misfit_probability
from ..._infer.estimate import Estimate
from ..._infer.guesses import first_finite_guess, with_noise
from ..._infer.matrices import inverse
from ..._infer.plan import Plan
from ..._infer.problem import Problem, scaled_problem
from ..._infer.start import suits_weak_form
from ..._infer.weak_form import WeakForm
from ..._model.model import Model
from ..._result.parameters import Uncertainty
from .library import Library, Term
from .subsets import Normal, Subset, eliminated, explored, penalty

CLOSE = 6.0  # a score at odds of 20 to 1
_OF_A_DEGREE = 0.5  # the price of each, which only breaks ties
_MOST_FITS = {1: 10, 2: 5}  # of subsets, by dimension
_WEAK_WEIGHTS = (10, 1, 0.1)  # of the price of a term in the weak form, whose errors are not the likelihood's
_FAR_ROWS = 4


def within_the_data(problem: Problem) -> Problem:
    """With jumps, let the drift grow only linearly beyond the rows.

    Jumps reach far out. A high power must not be chosen for what it does there, or for one stray row.
    """
    data = problem.data
    if (
        not problem.equation.has_jumps
        or data.stages
        or data.weights
        or problem.equation.population.has_wall("periodic")
    ):
        return problem
    radii = np.sort(np.linalg.norm(np.concatenate(data.rows), axis=1))
    return replace(problem, horizon=float(radii[-1 - _FAR_ROWS]))


class Fitted(NamedTuple):
    """The fit of one subset, and the normal approximation to its likelihood."""

    estimate: Estimate
    normal: Normal
    errors: np.ndarray  # of the coefficients, as that has them


@dataclass(frozen=True)
class Search:
    """The search over subsets, which keeps its `fits` as it goes.

    A subset holds the positions of terms in the library, apart from those that are forced or fixed. Its score is its
    deviance, above that of all terms, plus its price.
    """

    library: Library
    problem: Problem  # with every term
    plan: Plan
    fits: dict[Subset, Fitted] = field(default_factory=dict)

    @cached_property
    def whole(self) -> Subset:
        """The subset of all terms."""
        library = self.library
        is_open = [not library.is_forced(term) and term.name not in library.base.fix for term in library.terms]
        return frozenset(np.flatnonzero(is_open).tolist())

    @property
    def rich(self) -> Fitted:
        return self.fits[self.whole]

    def beside(self, data: Snapshots, model: Model, **options: Any) -> Problem:
        """Pose a model from outside the library, so that its deviance can be compared with those of the search."""
        return scaled_problem(data, model, self.problem.seed, horizon=self.problem.horizon, **options)

    def terms(self, subset: Subset) -> list[Term]:
        """Return the subset's terms, with those that the user has forced."""
        library = self.library
        return [term for number, term in enumerate(library.terms) if number in subset or library.is_forced(term)]

    def price(self, subset: Subset, others: int = 0) -> float:
        """Return the penalty, with so many `others` unknowns at the price of terms. Plainer terms are a bit cheaper."""
        size, count = len(subset) + others, len(self.whole)
        return (
            penalty(min(size, count), count, self._particles)
            + max(size - count, 0) * np.log(self._particles)
            + _OF_A_DEGREE * (sum(self._complexities[number] for number in subset) + others)
        )

    @property
    def _particles(self) -> int:
        """The independent rows that would tell as much."""
        return max(int(self.problem.data.counts.sum() / self.design_effect), len(self.problem.data.times))

    @property
    def design_effect(self) -> float:
        """The mean factor by which the snapshots' scatter about the fit of all terms raises a deviance."""
        return self.rich.estimate.widening if self.fits else 1.0

    @cached_property
    def _complexities(self) -> list[float]:
        return [term.complexity for term in self.library.terms]

    def normal(self, coefficients: np.ndarray, errors: np.ndarray, subset: Subset) -> Normal:
        """Return the normal approximation for the free parameters of a fit to this subset."""
        parameter_map = self.problem.parameter_map
        numbers = {self.library.terms[number].name: number for number in self.whole}
        terms = np.array([numbers.get(name, -1) for name in parameter_map.names])
        is_free = np.isin(parameter_map.names, self.problem.free_names) & np.isin(terms, [-1, *subset])
        jacobian = parameter_map.jacobian(coefficients)[is_free]
        return Normal(parameter_map.values(coefficients)[is_free], jacobian @ errors, terms[is_free])

    def _start(self, normal: Normal, near: np.ndarray) -> np.ndarray:
        """Return coefficients that give the normal approximation's values, within the parameters' ranges."""
        values = zip(self.problem.free_names, normal.values, strict=True)
        allowed = {name: float(np.clip(value, *self.problem.allowed(name))) for name, value in values}
        return with_noise(self.problem, self.problem.parameter_map.coefficients_for(allowed, near))

    def coefficients(self, subset: Subset) -> np.ndarray:
        """Return those of the subset's own fit, or else those that the fit of all terms suggests."""
        if subset in self.fits:
            return self.fits[subset].estimate.coefficients
        return self._start(self.rich.normal.given(subset), self.rich.estimate.coefficients)

    def _refit(self, subset: Subset, start: np.ndarray) -> Estimate:
        """Fit the subset, by holding every other term at 0."""
        zeros = {self.library.terms[number].name: 0.0 for number in self.whole - subset}
        model = replace(self.problem.model, fix={**self.problem.model.fix, **zeros}, start={})
        return self.plan.refit(replace(self.problem, model=model), start)

    def _keep(self, subset: Subset, estimate: Estimate) -> None:
        errors = Uncertainty.of(estimate).errors if subset == self.whole else estimate.errors
        assert errors is not None
        self.fits[subset] = Fitted(estimate, self.normal(estimate.coefficients, errors, subset), errors)

    def run(self) -> tuple[Subset, dict[Subset, float]]:
        """Return the best subset, and the scores of all that were looked at.

        Subsets are ranked by the normal approximation. The best that is unfitted is then fitted, until none is close.
        """
        self._fit_all_terms()
        failed = set[Subset]()
        owners = {number: self.library.terms[number].owner for number in sorted(self.whole)}
        while True:
            scores = explored(self.score, [*eliminated(self.score, self.whole), *self.fits], owners)
            ranked = sorted(set(scores) - failed, key=lambda subset: (scores[subset], sorted(subset)))
            if not self.plan.has_likelihood:  # moments are weighed anew in each fit, so refits cannot be compared
                return ranked[0], scores
            best = min(self.fits, key=self.score)
            rivals = [subset for subset in ranked if subset not in self.fits and scores[subset] < scores[best] + CLOSE]
            if not rivals or len(self.fits) + len(failed) > _MOST_FITS[self.problem.dimension]:
                return best, {subset: scores[subset] for subset in ranked}
            subset = rivals[0]
            self.problem.progress(f"discover: fitting {len(self.terms(subset))} term(s)")
            estimate = self._refit(subset, self.coefficients(subset))
            if is_usable(estimate):
                self._keep(subset, estimate)
            else:
                failed.add(subset)

    @property
    def best_so_far(self) -> Subset:
        """The best of the subsets that are fitted, or that are left as the weakest term is dropped again and again."""
        return min([*self.fits, *eliminated(self.score, self.whole)], key=self.score)

    def score(self, subset: Subset) -> float:
        return self.deviance(subset) + self.price(subset)

    def deviance(self, subset: Subset) -> float:
        """Return the deviance above that of all terms: exact if the subset was fitted, and else by Wald's statistic."""
        if self.rich.estimate.scatter:
            return self._beside_scatter(subset)
        if subset in self.fits:
            return self.excess(self.fits[subset].estimate)
        above = min((fitted for fitted in self.fits if fitted > subset), key=len)
        value = self.deviance(above) + self.fits[above].normal.rise(subset)
        below = [fitted for fitted in self.fits if fitted < subset]
        if above == self.whole and below:
            # The approximation errs alike for subsets that are alike. A gross error is not passed on.
            nearest = min(below, key=self.deviance)
            value += min(self.deviance(nearest) - self.rich.normal.rise(nearest), CLOSE)
        return value

    def _beside_scatter(self, subset: Subset) -> float:
        """Return Wald's statistic with the scatter counted. A fit of the subset corrects it for what is not linear."""
        (estimate, normal, _), fitted = self.rich, self.fits.get(subset)
        if fitted is None or subset == self.whole or estimate.errors is None:
            return normal.rise(subset)
        by_counting = self.normal(estimate.coefficients, estimate.errors, self.whole).rise(subset)
        return normal.rise(subset) * max(self.excess(fitted.estimate) * self.design_effect, 0) / max(by_counting, 1e-9)

    def excess(self, estimate: Estimate) -> float:
        """Return an estimate's deviance, less that of the fit of all terms, over the design effect."""
        return ((estimate.deviance or 0) - (self.rich.estimate.deviance or 0)) / self.design_effect

    def _fit_all_terms(self) -> None:
        """Fit every term. If that stalls or misfits, start again from the fit of a few."""
        self.problem.progress(f"discover: fitting all {len(self.library.terms)} terms")
        best = self.plan.estimate(self.problem)
        if not _is_sound(best) and self.problem.steps is None:
            self.problem.progress("discover: starting again from a few terms")
            sparse = []
            for subset, start in self._screened():
                sparse.append(self._refit(subset, start))
                if _is_sound(sparse[-1]):
                    break
            start = min(sparse, key=_badness, default=None)
            if start and start.is_finite:
                best = min(best, self._refit(self.whole, start.coefficients), key=_badness)
        if not is_usable(best):
            raise FitError(
                "The fit of all terms failed, so none can be chosen. List fewer or tamer ones with --terms, or add "
                "snapshots at shorter gaps."
            )
        self._keep(self.whole, best)

    def _screened(self) -> list[tuple[Subset, np.ndarray]]:
        """Return sparse starts from the weak form. They lack the wild tails that can stall a fit of every term."""
        problem, rng = self.problem, self.problem.rng("screening")
        if problem.is_joint or problem.equation.population.hidden or not suits_weak_form(problem):
            return []
        neutral, free = first_finite_guess(problem, rng), problem.idealised()
        if problem.equation.has_jumps:
            fix = {"alpha": float(problem.equation.alpha(neutral)), **free.model.fix}
            free = replace(free, model=replace(free.model, fix=fix))
        form = WeakForm.of(free, neutral, rng)
        best = form.polish(free, form.solve(free, neutral)[1])
        coordinates = coordinates_around(free, best)
        objective = form.regression(coordinates)
        matrix = objective.expand(objective.evaluate(coordinates.start)).matrix
        if not np.isfinite(matrix).all():
            return []
        normal = self.normal(best, coordinates.errors(inverse(matrix)), self.whole)
        path = eliminated(normal.rise, self.whole)
        subsets = (min(path, key=lambda kept, w=w: normal.rise(kept) + w * self.price(kept)) for w in _WEAK_WEIGHTS)
        return [(subset, self._start(normal.given(subset), best)) for subset in dict.fromkeys(subsets)]


def is_usable(estimate: Estimate) -> bool:
    """Whether the estimate, its errors and its deviance are all finite."""
    has_errors = estimate.errors is not None and bool(np.isfinite(estimate.errors).all())
    return estimate.is_finite and has_errors and bool(np.isfinite(estimate.deviance or 0))


def _is_sound(estimate: Estimate) -> bool:
    return is_usable(estimate) and estimate.converged and misfit_probability(estimate) >= MISFIT_LEVEL


def _badness(estimate: Estimate) -> float:
    """Return the deviance, with a penalty if the fit did not converge."""
    return (estimate.deviance or 0) + CLOSE * (not estimate.converged) if is_usable(estimate) else np.inf
