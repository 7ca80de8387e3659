"""From the joint optimum to an estimate: the check at a finer resolution, the error bars and the test of fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc, chdtri

from ..._forward.law import Law
from ..conditions import Part
from ..estimate import Estimate, SecondRoute
from ..matrices import at_least_blind, inverse, triangular_root
from ..problem import Problem
from .probe import JointProbe
from .search import Found, Search, descended
from .terms import Closed, Term

_REFINEMENTS = 2
_FITTED_SHARE = 0.8  # of the unknowns that the test of fit loses as freedom, as for one condition


def fit(problem: Problem, start: np.ndarray, kind: type[Term]) -> Estimate:
    try:
        found, evidence, was_refined = refined(problem, start, kind)
    except (np.linalg.LinAlgError, FloatingPointError):
        return Estimate(kind.NAME, start * np.nan, Law(), False, np.inf, 0)
    search, count = found.search, found.search.coordinates.size
    used, covariance, posterior = 1 - search.penalty * np.diag(evidence.bread), evidence.covariance, None
    fitted = float(used.sum())
    if effects := search.effects(found.local):
        posterior = effects.posterior(effects.variances(search.penalty), problem.rng("variances"))
        covariance, used[effects.coordinates] = effects.widened(covariance, posterior), 0
    own = [each.estimate for each in evidence.closed]
    doubt = next((each.second.doubt for each in own if each.second and each.second.doubt), None)
    second = SecondRoute(kind.FINER, search.coefficients(evidence.corrected), doubt=doubt)
    joint = Estimate(
        kind.NAME,
        search.coefficients(search.position),
        Law(),
        found.converged,
        found.remaining,
        found.steps,
        errors=search.coordinates.errors(covariance[:count, :count]),
        second=second if problem.verify else None,
        misfit=_misfit([each.misfit for each in own if each.misfit], search.common.misfit, fitted),
        deviance=sum(each.deviance or 0.0 for each in own),
        freedom=float(used[:count].sum()),
        was_corrected=was_refined,
        size_residuals=np.hstack([np.array(each.size_residuals) for each in own]) if problem.data.sizes else None,
        probe=JointProbe(search, evidence.is_loose) if kind.can_probe(problem) else None,
    )
    joint = effects.applied(problem, joint, posterior) if effects and posterior else joint
    parts = [_own_estimate(joint, evidence, covariance, *each) for each in enumerate(search.common.parts)]
    return replace(joint, parts=tuple(parts))


def refined(problem: Problem, start: np.ndarray, kind: type[Term]) -> tuple[Found, "Evidence", bool]:
    """Errors of resolution add up over the conditions, and those of sampling do not. So many need a finer one."""
    found, level = descended(Search.opened(problem, start, kind)), 0
    while True:
        if not np.isfinite(found.local.value):
            raise FloatingPointError
        problem.progress(f"conditions: checking with {kind.FINER}")
        search = found.search
        evidence, count = Evidence(search, search.of_each("closed")), search.coordinates.size
        shifts = (np.abs(evidence.corrected - search.position) / np.sqrt(np.diag(evidence.bread)))[:count]
        is_coarse = shifts.max(initial=0) > kind.NEGLIGIBLE or any(each.is_coarse for each in evidence.closed)
        if not (is_coarse and problem.verify and found.converged and level < _REFINEMENTS):
            return found, evidence, level > 0
        if not any(finer := search.of_each("finer")):
            return found, evidence, level > 0
        terms = [new or old for new, old in zip(finer, search.terms, strict=True)]
        found, level = descended(replace(search, terms=terms), found.steps), level + 1


@dataclass(frozen=True)
class Evidence:
    """The terms' evidence, summed in the outer coordinates."""

    search: Search
    closed: list[Closed]

    def lifts(self, weakest: float = np.inf) -> list[np.ndarray]:
        """From a term's outer coordinates to all of them, with its private prior no stronger than the `weakest`."""
        found = []
        for each, used in zip(self.closed, self.search.used, strict=True):
            count, matrix = len(used), each.information
            own = inverse(matrix[count:, count:] + np.diag(each.penalty.clip(max=weakest)))
            found.append(np.vstack([np.eye(count), -own @ matrix[count:, :count]]))
        return found

    @cached_property
    def usual_lifts(self) -> list[np.ndarray]:
        return self.lifts()

    def _matrix(self, field: str, weakest: float = np.inf) -> np.ndarray:
        total = np.zeros((len(self.search.position),) * 2)
        lifts = self.usual_lifts if np.isinf(weakest) else self.lifts(weakest)
        for each, used, lift in zip(self.closed, self.search.used, lifts, strict=True):
            prior = np.diag(np.pad(each.penalty.clip(max=weakest), (len(used), 0)))
            total[np.ix_(used, used)] += lift.T @ (getattr(each, field) + prior * (field != "spurious")) @ lift
        return total

    def _vector(self, field: str) -> np.ndarray:
        total = np.zeros(len(self.search.position))
        for each, used, lift in zip(self.closed, self.search.used, self.usual_lifts, strict=True):
            total[used] += np.broadcast_to(getattr(each, field), len(lift)) @ lift
        return total

    @cached_property
    def _information(self) -> np.ndarray:
        return self._matrix("information")

    @cached_property
    def bread(self) -> np.ndarray:
        spurious = self._matrix("spurious")
        return self.search.terms[0].bread(self._information, spurious, self.search.penalty)

    @cached_property
    def covariance(self) -> np.ndarray:
        """The sandwich estimate. A bias counts as one more error."""
        sandwich = self.bread @ (self._matrix("scatter") + np.diag(self.search.penalty)) @ self.bread
        bias = self.bread @ self._vector("bias")
        return at_least_blind(sandwich, self.bread) + np.outer(bias, bias)

    @cached_property
    def rough_bread(self) -> np.ndarray | None:
        """If the first laws may be rough, behind an instrument."""
        search, weakest = self.search, self.search.terms[0].ROUGH
        if weakest is None or search.problem.equation.measurement.is_ideal:
            return None
        own, shared = np.split(search.penalty, [search.coordinates.size])
        return inverse(self._matrix("information", weakest) + np.diag(np.append(own, shared.clip(max=weakest))))

    @property
    def is_loose(self) -> np.ndarray:
        limits, position = self.search.constraints, self.search.position
        return (limits.lower < position) & (position < limits.upper)

    @cached_property
    def corrected(self) -> np.ndarray:
        """The position, as a finer resolution would have it."""
        loose, moved = self.is_loose, self.search.position.copy()
        matrix = (self._information + np.diag(self.search.penalty))[np.ix_(loose, loose)]
        moved[loose] -= inverse(matrix) @ self._vector("change")[loose]
        return moved.clip(*self.search.constraints[:2])


def _own_estimate(joint: Estimate, evidence: Evidence, covariance: np.ndarray, number: int, part: Part) -> Estimate:
    """One condition's, with the errors that the whole experiment leaves."""
    search, closed, lift = evidence.search, evidence.closed[number], evidence.usual_lifts[number]
    used, block = search.used[number], np.ix_(search.used[number], search.used[number])
    count, prior = len(used), np.diag(closed.penalty)
    bread = inverse(closed.information[count:, count:] + prior)
    private = block_diag(np.zeros((count, count)), bread @ (closed.scatter[count:, count:] + prior) @ bread)
    root = triangular_root(lift @ covariance[block] @ lift.T + private)
    basis, unsmoothed = part.moves(search.coordinates.basis[:, used[used < search.coordinates.size]]), None
    size = basis.shape[1]
    if evidence.rough_bread is not None:
        levels = part.problem.parameter_map.levels @ basis
        tight, loose = (each[block][:size, :size] for each in (evidence.bread, evidence.rough_bread))
        unsmoothed = np.sqrt(np.sum(levels @ loose * levels, 1) / np.sum(levels @ tight * levels, 1).clip(1e-300))
    return replace(
        closed.estimate,
        coefficients=part.coefficients(joint.coefficients),
        law=closed.estimate.law.with_errors(basis @ root[:size, :size], root),
        errors=basis @ root[:size, :size],
        intervals=joint.intervals,
        unsmoothed_errors=unsmoothed,
        is_part=True,
    )


def _misfit(each: list[tuple[float, float]], common: tuple[float, float], fitted: float) -> tuple[float, float] | None:
    """The sum. Among many conditions that would hide one bad one, so the worst counts too, after Bonferroni."""
    if not each:
        return None
    statistics, freedoms = np.transpose([*each, *[common] * bool(common[1])])
    freedom = max(freedoms.sum() - _FITTED_SHARE * fitted, freedoms.sum() / 3)
    worst = np.clip(2 * len(freedoms) * chdtrc(freedoms, statistics).min(), 1e-300, 1)
    return float(max(statistics.sum(), chdtri(freedom, worst) if worst < 0.1 else 0)), float(freedom)
