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
from ..._infer.matrices import inverse
from ..._infer.plan import Plan
from ..._infer.problem import Problem, scaled_problem
from ..._infer.start import first_finite_guess, suits_weak_form, with_noise
from ..._infer.weak_form import WeakForm
from ..._model.model import Model
from .library import Library, Term
from .subsets import Normal, Subset, eliminated, explored, penalty

CLOSE = 6.0  # a score at odds of 20 to 1
_OF_A_DEGREE = 0.5  # the price of each, which only breaks ties
_MOST_FITS = {1: 10, 2: 5}  # of subsets, by dimension
_WEAK_WEIGHTS = (10, 1, 0.1)  # of the price of a term in the weak form, whose errors are not the likelihood's
_FAR_ROWS = 4


def within_the_data(problem: Problem) -> Problem:
    """Jumps reach far beyond the rows. A high power must not be chosen for what it does there, or for one stray row."""
    data = problem.data
    if not problem.equation.has_jumps or data.stages or data.weights or problem.model.periodic:
        return problem
    radii = np.sort(np.linalg.norm(np.concatenate(data.rows), axis=1))
    return replace(problem, horizon=float(radii[-1 - _FAR_ROWS]))


class Fitted(NamedTuple):
    estimate: Estimate
    normal: Normal


@dataclass(frozen=True)
class Search:
    """A subset holds the positions of terms in the library, apart from those that are forced or fixed."""

    library: Library
    problem: Problem  # with every term
    plan: Plan
    fits: dict[Subset, Fitted] = field(default_factory=dict)

    @cached_property
    def whole(self) -> Subset:
        library = self.library
        is_open = [not library.is_forced(term) and term.name not in library.base.fix for term in library.terms]
        return frozenset(np.flatnonzero(is_open).tolist())

    @property
    def rich(self) -> Fitted:
        return self.fits[self.whole]

    @property
    def is_exact(self) -> bool:
        """Moments are weighed anew in each fit, so only a likelihood can be compared between two."""
        return self.plan.has_likelihood

    def beside(self, data: Snapshots, model: Model, **options: Any) -> Problem:
        """Of a model from outside the library, whose deviance can be compared with those of the search."""
        return scaled_problem(data, model, self.problem.seed, horizon=self.problem.horizon, **options)

    def terms(self, subset: Subset) -> list[Term]:
        library = self.library
        return [term for number, term in enumerate(library.terms) if number in subset or library.is_forced(term)]

    def price(self, subset: Subset, others: int = 0) -> float:
        """With so many `others` unknowns, which cost as much as terms. Of two subsets alike, the plainer is cheaper."""
        size, count = len(subset) + others, len(self.whole)
        return (
            penalty(min(size, count), count, self._particles)
            + max(size - count, 0) * np.log(self._particles)
            + _OF_A_DEGREE * (sum(self._complexities[number] for number in subset) + others)
        )

    @cached_property
    def _particles(self) -> int:
        return int(self.problem.data.counts.sum())

    @cached_property
    def _complexities(self) -> list[float]:
        return [term.complexity for term in self.library.terms]

    @cached_property
    def rows(self) -> list[int]:
        """Of the free parameters among all."""
        return [self.problem.parameter_map.names.index(name) for name in self.problem.free_names]

    def normal(self, coefficients: np.ndarray, errors: np.ndarray, subset: Subset) -> Normal:
        """Of the free parameters of a fit to this subset."""
        numbers, parameter_map = {self.library.terms[n].name: n for n in self.whole}, self.problem.parameter_map
        terms = np.array([numbers.get(name, -1) for name in self.problem.free_names])
        kept = (terms < 0) | np.isin(terms, list(subset))
        rows = np.array(self.rows)[kept]
        return Normal(
            parameter_map.values(coefficients)[rows], parameter_map.jacobian(coefficients)[rows] @ errors, terms[kept]
        )

    def _start(self, normal: Normal, near: np.ndarray) -> np.ndarray:
        values = zip(self.problem.free_names, normal.values, strict=True)
        allowed = {name: float(np.clip(value, *self.problem.allowed(name))) for name, value in values}
        return with_noise(self.problem, self.problem.parameter_map.coefficients_for(allowed, near))

    def coefficients(self, subset: Subset) -> np.ndarray:
        """Its own fit's, or else those that the fit of all terms suggests."""
        if subset in self.fits:
            return self.fits[subset].estimate.coefficients
        return self._start(self.rich.normal.given(subset), self.rich.estimate.coefficients)

    def _refit(self, subset: Subset, start: np.ndarray) -> Estimate:
        zeros = {self.library.terms[number].name: 0.0 for number in self.whole - subset}
        model = replace(self.problem.model, fix={**self.problem.model.fix, **zeros}, start={})
        return self.plan.refit(replace(self.problem, model=model), start)

    def _keep(self, subset: Subset, estimate: Estimate) -> None:
        assert estimate.errors is not None
        self.fits[subset] = Fitted(estimate, self.normal(estimate.coefficients, estimate.errors, subset))

    def run(self) -> tuple[Subset, dict[Subset, float]]:
        """The best subset, and the scores of all that were looked at."""
        self._fit_all_terms()
        failed, owners = set[Subset](), {number: int(self.library.owners()[number]) for number in sorted(self.whole)}
        while True:
            scores = explored(self.score, [*eliminated(self.score, self.whole), *self.fits], owners)
            ranked = sorted(set(scores) - failed, key=lambda subset: (scores[subset], sorted(subset)))
            if not self.is_exact:
                return ranked[0], scores
            best = min(self.fits, key=self.score)
            rivals = [each for each in ranked if each not in self.fits and scores[each] < scores[best] + CLOSE]
            if not rivals or len(self.fits) + len(failed) > _MOST_FITS[self.problem.dimension]:
                return best, {subset: scores[subset] for subset in ranked}
            self.problem.progress(f"discover: fitting {len(self.terms(subset := rivals[0]))} term(s)")
            estimate = self._refit(subset, self.coefficients(subset))
            if is_usable(estimate):
                self._keep(subset, estimate)
            else:
                failed.add(subset)

    def score(self, subset: Subset) -> float:
        return self.deviance(subset) + self.price(subset)

    def deviance(self, subset: Subset) -> float:
        """Above that of all terms: exact if it was fitted, and else from the nearest fit."""

        def exact(own: Subset) -> float:
            return (self.fits[own].estimate.deviance or 0) - (self.rich.estimate.deviance or 0)

        if subset in self.fits:
            return exact(subset)
        above = min((own for own in self.fits if own > subset), key=len)
        value = exact(above) + self.fits[above].normal.rise(subset)
        if above == self.whole and (below := [own for own in self.fits if own < subset]):
            # The approximation errs alike for subsets that are alike. A gross error is not passed on.
            nearest = min(below, key=exact)
            value += min(exact(nearest) - self.rich.normal.rise(nearest), CLOSE)
        return value

    def _fit_all_terms(self) -> None:
        self.problem.progress(f"discover: fitting all {len(self.library.terms)} terms")
        found = [self.plan.estimate(self.problem)]
        if not _is_sound(found[0]) and self.problem.steps is None:
            self.problem.progress("discover: starting again from a few terms")
            sparse = []
            for subset, start in self._screened():
                sparse.append(self._refit(subset, start))
                if _is_sound(sparse[-1]):
                    break
            if (best := min(sparse, key=_badness, default=None)) and best.is_finite:
                found.append(self._refit(self.whole, best.coefficients))
        if not is_usable(best := min(found, key=_badness)):
            raise FitError(
                "The fit of all terms failed, so none can be chosen. List fewer or tamer ones with --terms, or add "
                "snapshots at shorter gaps."
            )
        self._keep(self.whole, best)

    def _screened(self) -> list[tuple[Subset, np.ndarray]]:
        """Sparse starts from the weak form. They lack the wild tails that can stall a fit of every term."""
        problem, rng = self.problem, self.problem.rng("screening")
        if problem.is_joint or problem.model.hidden or not suits_weak_form(problem):
            return []
        neutral, free = first_finite_guess(problem, rng), problem.idealised()
        if problem.equation.has_jumps:
            free = replace(
                free, model=replace(free.model, fix={"alpha": float(problem.equation.alpha(neutral)), **free.model.fix})
            )
        form = WeakForm.of(free, neutral, rng)
        coordinates = coordinates_around(free, best := form.polish(free, form.solve(free, neutral)[1]))
        objective = form.regression(coordinates)
        matrix = objective.expand(objective.evaluate(coordinates.start)).matrix
        if not np.isfinite(matrix).all():
            return []
        normal = self.normal(best, coordinates.errors(inverse(matrix)), self.whole)
        path = eliminated(normal.rise, self.whole)
        subsets = (min(path, key=lambda own, w=w: normal.rise(own) + w * self.price(own)) for w in _WEAK_WEIGHTS)
        return [(subset, self._start(normal.given(subset), best)) for subset in dict.fromkeys(subsets)]


def is_usable(estimate: Estimate) -> bool:
    has_errors = estimate.errors is not None and bool(np.isfinite(estimate.errors).all())
    return estimate.is_finite and has_errors and bool(np.isfinite(estimate.deviance or 0))


def _is_sound(estimate: Estimate) -> bool:
    return is_usable(estimate) and estimate.converged and misfit_probability(estimate) >= MISFIT_LEVEL


def _badness(estimate: Estimate) -> float:
    return (estimate.deviance or 0) + CLOSE * (not estimate.converged) if is_usable(estimate) else np.inf
