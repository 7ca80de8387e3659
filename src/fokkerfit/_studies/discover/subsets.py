"""Choosing among the subsets of a library, on a normal approximation to one fit's likelihood."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln

from ..._infer.matrices import triangle_of

Subset = frozenset[int]  # of the library's terms
Owners = Mapping[int, Hashable]  # for each term, the sum that it belongs to
WINDOW = 14.0  # the score above the best, beyond which a subset's probability is negligible
_MOST_EXPANDED = 12  # subsets whose neighbours are all scored


@dataclass(frozen=True)
class Normal:
    """A normal likelihood of some parameters θ, whose deviance is |W (θ - values)|² with Wᵀ W = (E Eᵀ)⁻¹.

    It works with the roots E and W, and with each parameter in its own standard errors, which keeps its precision where
    terms are nearly collinear.
    """

    values: np.ndarray
    errors: np.ndarray  # E: (parameters, any)
    terms: np.ndarray  # for each parameter, the term whose coefficient it is; -1 for any other

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.linalg.norm(self.errors, axis=1).clip(1e-300)

    @cached_property
    def _whitener(self) -> np.ndarray:
        """W, for the parameters over their standard errors."""
        lifted = np.hstack([self.errors / self._sizes[:, None], 1e-14 * np.eye(len(self.values))])
        return solve_triangular(triangle_of(lifted.T).T, np.eye(len(self.values)), lower=True)

    @cached_property
    def _target(self) -> np.ndarray:
        return self._whitener @ (self.values / self._sizes)

    def _kept(self, subset: Subset) -> np.ndarray:
        return np.array([term < 0 or term in subset for term in self.terms.tolist()], bool)

    def rise(self, subset: Subset) -> float:
        """Return the deviance's rise if all other terms are 0 and the rest is refitted, which is Wald's statistic."""
        triangle = triangle_of(np.column_stack([self._whitener[:, self._kept(subset)], self._target]))
        return float(triangle[-1, -1] ** 2) if len(triangle) == triangle.shape[1] else 0.0

    def rises(self, subset: Subset, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the `rise` if the parameters may also move along each one of these columns, and how far they do."""
        rotation = np.linalg.qr(self._whitener[:, self._kept(subset)])[0]
        both = np.column_stack([self._target, self._whitener @ (directions / self._sizes[:, None])])
        left, free = np.split(both - rotation @ (rotation.T @ both), [1], axis=1)
        amounts = left[:, 0] @ free / np.square(free).sum(axis=0).clip(1e-300)
        return np.square(left - amounts * free).sum(axis=0), amounts

    def given(self, subset: Subset) -> "Normal":
        """Return the conditional distribution, given that the other terms are 0."""
        kept, count = self._kept(subset), len(self.values)
        rotation, triangle = np.linalg.qr(self._whitener[:, kept])
        errors = np.zeros((count, kept.sum()))
        errors[kept] = self._sizes[kept, None] * np.linalg.inv(triangle)
        return Normal(errors @ (rotation.T @ self._target), errors, self.terms)


def penalty(size: int, count: int, rows: int) -> float:
    """Return the penalty of Chen and Chen's extended BIC: each size of subset is as likely as any other."""
    return float(size * np.log(rows) + 2 * (gammaln(count + 1) - gammaln(size + 1) - gammaln(count - size + 1)))


def eliminated(score: Callable[[Subset], float], whole: Subset) -> list[Subset]:
    """Return the path of backward elimination, down to no term."""
    path = [whole]
    while path[-1]:
        path.append(min((path[-1] - {term} for term in sorted(path[-1])), key=score))
    return path


def explored(score: Callable[[Subset], float], starts: list[Subset], owners: Owners) -> dict[Subset, float]:
    """Search best first: score the starts, and all subsets that are one move from one of the best."""
    scores, expanded = {subset: score(subset) for subset in starts}, set[Subset]()

    # Elimination may have kept several terms that stand in for one, so each small size gets a turn as well.
    best, left = min(scores, key=scores.__getitem__), _MOST_EXPANDED
    waiting = [subset for subset in starts if abs(len(subset) - len(best)) <= 2]
    while left:
        least = min(scores.values())
        near = [subset for subset, value in scores.items() if value < least + WINDOW and subset not in expanded]
        if not (waiting or near):
            break
        subset = waiting.pop() if waiting else min(near, key=scores.__getitem__)
        expanded.add(subset)
        scores |= {other: score(other) for other in _neighbours(subset, owners) if other not in scores}
        left = _MOST_EXPANDED if waiting or min(scores.values()) < least else left - 1
    return scores


def _neighbours(subset: Subset, owners: Owners) -> Iterator[Subset]:
    """Yield the subset with one term added or dropped, or exchanged for another of the same sum."""
    yield from (subset ^ {term} for term in owners)
    for old in sorted(subset):
        yield from (subset - {old} | {new} for new in owners if new not in subset and owners[new] == owners[old])


def probabilities(scores: dict[Subset, float]) -> dict[Subset, float]:
    """Return each subset's probability, in proportion to exp(-score/2), with the likeliest first."""
    ranked = sorted(scores, key=lambda subset: (scores[subset], sorted(subset)))
    weights = np.exp((scores[ranked[0]] - np.array([scores[subset] for subset in ranked])) / 2)
    return dict(zip(ranked, (weights / weights.sum()).tolist(), strict=True))
