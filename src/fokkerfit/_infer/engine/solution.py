"""The optimum of a fit, and the estimate that is made from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, chdtri

from ..._clock import offering
from ..._forward.law import Law
from ..._runtime import one_blas_thread
from ..artefacts import Artefact
from ..diagnostics import chance_of
from ..estimate import Estimate, SecondRoute
from ..problem import Problem
from .covariance import Covariance
from .criterion import Criterion, Evidence
from .marginal import marginal_move
from .profile import profile
from .refinement import refine
from .scatter import Scatter, scatter_of
from .score_tests import Scores
from .search import search
from .total import Total

_DOUBTED = 0.05  # the p of the test of fit, below which every kind of scatter is looked for
FITTED_SHARE = 0.8  # of the unknowns that a test of fit loses as freedom; they were fitted to finer cells than its own


def fit(problem: Problem, start: np.ndarray, kind: type[Criterion]) -> Estimate:
    """Fit by one kind of criterion. A fit that fails comes back unconverged, with NaN for its coefficients."""
    path = [start]
    try:
        with np.errstate(all="ignore"), offering(lambda: Estimate.unfinished(kind.NAME, path)):
            if estimate := kind.without_search(problem, start):
                return estimate
            total = Total.init(problem, start, kind)
            path = total.path.coefficients
            return solve(total).estimate()
    except (np.linalg.LinAlgError, FloatingPointError):
        return Estimate(kind.NAME, start * np.nan, Law(), converged=False)


def solve(total: Total) -> "Solution":
    """Minimise the sum of the conditions' criteria, at a resolution that is fine enough."""
    total, second, was_refined = refine(search(total))
    move = marginal_move(total)
    if move is None:
        return Solution(total, second, was_refined)
    if second:
        change = total.point.coefficients_at(total.point.position + move) - total.point.coefficients
        second = replace(second, coefficients=second.coefficients + change)
    return Solution(total.shifted(move), second, was_refined, is_marginal=True)


@dataclass(frozen=True)
class Solution:
    total: Total
    second: SecondRoute | None  # the answer at a finer resolution
    was_refined: bool
    is_marginal: bool = False  # whether the noise was estimated with a network's weights integrated out

    @cached_property
    def evidence(self) -> list[Evidence]:
        self.total.problem.progress(f"{self.total.path.label}: error bars and goodness of fit")
        return self.total.each("finalise")

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance(self.total, self.evidence)

    def profile(self, best: np.ndarray, name: str) -> Callable[[float], float]:
        return profile(self.total, self.covariance, best, name)

    def scores(self, artefacts: Sequence[Artefact]) -> Scores:
        return Scores(self.total, artefacts)

    def scatter(self, counting: np.ndarray, misfit: tuple[float, float] | None) -> Scatter | None:
        """Estimate the snapshots' scatter about the model, given the counting errors and the test of fit."""
        with np.errstate(all="ignore"), one_blas_thread():
            return scatter_of(self.total, counting, is_doubted=chance_of(misfit) < _DOUBTED)

    def rows_beyond(self, ends: np.ndarray) -> np.ndarray:
        """Return how many rows the fit expects below and above these ends, as an array (snapshots, 2, axes)."""
        pairs = zip(self.total.start.parts, self.total.each("rows_beyond", ends), strict=True)
        return np.concatenate([rows[-len(part.snapshots) :] for part, rows in pairs])

    def estimate(self) -> Estimate:
        total, covariance = self.total, self.covariance
        point, decided = total.point, covariance.spectrum.decided
        parts = self._conditions()
        misfit = parts[0].misfit if total.alone else _joint_misfit(parts, total.start.misfit, decided.sum())
        if covariance.effects:  # they are integrated out, and their variances count instead
            decided[covariance.effects.coordinates] = 0
        whole = parts[0]
        if not total.alone:
            of_equation = covariance.matrix[np.ix_(~point.is_initial, ~point.is_initial)]
            sizes = [part.size_residuals for part in parts if part.size_residuals is not None]
            whole = Estimate(
                total.kind.NAME,
                point.coefficients,
                Law(),
                errors=point.coordinates.errors(of_equation),
                deviance=sum(part.deviance or 0.0 for part in parts),
                size_residuals=np.hstack(sizes) if sizes else None,
            )
        doubts = [self.second and self.second.doubt, *(own.doubt for own in self.evidence)]
        whole = replace(
            whole,
            converged=total.converged,
            remaining=total.remaining,
            steps=total.path.steps,
            history=np.column_stack([np.arange(total.path.steps + 1), total.path.coefficients]),
            second=self.second and replace(self.second, doubt=next(filter(None, doubts), None)),
            misfit=misfit,
            freedom=float(decided[~point.is_initial].sum()),
            solution=Solution(total, None, self.was_refined, self.is_marginal),  # without the large matrices
        )
        if covariance.effects and covariance.posterior:
            whole = covariance.effects.applied(total.problem, whole, covariance.posterior)
        if total.alone:
            return whole
        pairs = zip(total.start.parts, parts, strict=True)
        parts = [
            replace(own, coefficients=part.coefficients(whole.coefficients), intervals=whole.intervals)
            for part, own in pairs
        ]
        return replace(whole, parts=tuple(parts))

    def _conditions(self) -> list[Estimate]:
        """Return each condition's estimate, with the errors that the whole experiment leaves."""
        covariance, estimates = self.covariance, []
        rough_bread = covariance.rough_bread()
        for number, criterion in enumerate(self.total.criteria):
            coordinates, estimate = criterion.point.coordinates, self.evidence[number].estimate
            root = covariance.root_for(number)
            errors = coordinates.basis @ root[: coordinates.size, : coordinates.size]
            estimate = replace(estimate, errors=errors, law=estimate.law.with_errors(errors, root))
            if rough_bread is not None:
                levels = np.zeros((len(criterion.problem.parameter_map.names), len(rough_bread)))
                places = self.total.places[number][: coordinates.size]
                levels[:, places] = criterion.problem.parameter_map.levels @ coordinates.basis
                rough, smooth = (
                    np.sum(levels @ own * levels, axis=1) for own in (rough_bread, covariance.spectrum.bread)
                )
                estimate = replace(estimate, unsmoothed_errors=np.sqrt(rough / smooth.clip(1e-300)))
            estimates.append(estimate)
        return estimates


def _joint_misfit(
    parts: list[Estimate], of_start: tuple[float, float] | None, fitted: float
) -> tuple[float, float] | None:
    """Sum the conditions' statistics. That would hide one bad condition among many, so the worst counts too."""
    tests = [test for test in (*(part.misfit for part in parts), of_start) if test]
    if not tests:
        return None
    statistics, freedoms = np.transpose(tests)
    freedom = max(freedoms.sum() - FITTED_SHARE * fitted, freedoms.sum() / 3)
    worst = np.clip(2 * len(tests) * chdtrc(freedoms, statistics).min(), 1e-300, 1)  # Bonferroni's bound
    return float(max(statistics.sum(), chdtri(freedom, worst) if worst < 0.1 else 0)), float(freedom)
