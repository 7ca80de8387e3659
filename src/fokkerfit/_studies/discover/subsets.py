"""Choosing among the subsets of a library, on a normal approximation to one fit's likelihood."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln

from ..._infer.matrices import triangle_of

Subset = frozenset[int]  # of the library's terms
WINDOW = 14.0  # the score above the best, beyond which a subset's probability is negligible
_MOST_EXPANDED = 12  # subsets whose neighbours are all scored


@dataclass(frozen=True)
class Normal:
    """Estimates and independent errors of some parameters. Roots keep their precision where terms are alike."""

    values: np.ndarray
    errors: np.ndarray  # (parameters, any)
    terms: np.ndarray  # for each parameter, the term whose coefficient it is; -1 for any other

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.linalg.norm(self.errors, axis=1).clip(1e-300)

    @cached_property
    def _whitener(self) -> np.ndarray:
        lifted = np.hstack([self.errors / self._sizes[:, None], 1e-14 * np.eye(len(self.values))])
        return solve_triangular(triangle_of(lifted.T).T, np.eye(len(self.values)), lower=True)

    @cached_property
    def _target(self) -> np.ndarray:
        return self._whitener @ (self.values / self._sizes)

    def _kept(self, subset: Subset) -> np.ndarray:
        return np.array([term < 0 or term in subset for term in self.terms.tolist()], bool)

    def rise(self, subset: Subset) -> float:
        """Of the deviance, if all other terms are 0 and the rest is refitted: Wald's statistic."""
        triangle = triangle_of(np.column_stack([self._whitener[:, self._kept(subset)], self._target]))
        return float(triangle[-1, -1] ** 2) if len(triangle) == triangle.shape[1] else 0.0

    def rises(self, subset: Subset, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Likewise, if the parameters may also move along any one of these columns; and how far they then do."""
        rotation = np.linalg.qr(self._whitener[:, self._kept(subset)])[0]
        both = np.column_stack([self._target, self._whitener @ (directions / self._sizes[:, None])])
        left, free = np.split(both - rotation @ (rotation.T @ both), [1], axis=1)
        amounts = left[:, 0] @ free / np.square(free).sum(axis=0).clip(1e-300)
        return np.square(left - amounts * free).sum(axis=0), amounts

    def given(self, subset: Subset) -> "Normal":
        """With the other terms at 0."""
        kept, count = self._kept(subset), len(self.values)
        rotation, triangle = np.linalg.qr(self._whitener[:, kept])
        errors = np.zeros((count, kept.sum()))
        errors[kept] = self._sizes[kept, None] * np.linalg.inv(triangle)
        return Normal(errors @ (rotation.T @ self._target), errors, self.terms)


def penalty(size: int, count: int, rows: int) -> float:
    """Chen and Chen's extended BIC: each size of subset is as likely as any other, before the data."""
    return float(size * np.log(rows) + 2 * (gammaln(count + 1) - gammaln(size + 1) - gammaln(count - size + 1)))


def eliminated(score: Callable[[Subset], float], whole: Subset) -> list[Subset]:
    """Backward elimination, down to no term."""
    path = [whole]
    while path[-1]:
        path.append(min((path[-1] - {term} for term in sorted(path[-1])), key=score))
    return path


def explored(score: Callable[[Subset], float], starts: list[Subset], owners: dict[int, int]) -> dict[Subset, float]:
    """Best first: the scores of the starts, and of all subsets that are one move from one of the best."""
    scores, expanded = {subset: score(subset) for subset in starts}, set[Subset]()

    # Elimination may have kept several terms that stand in for one, so each small size gets a turn as well.
    best, left = min(scores, key=scores.__getitem__), _MOST_EXPANDED
    waiting = [subset for subset in starts if abs(len(subset) - len(best)) <= 2]
    while left:
        least = min(scores.values())
        near = [subset for subset, value in scores.items() if value < least + WINDOW and subset not in expanded]
        if not (waiting or near):
            break
        expanded.add(subset := waiting.pop() if waiting else min(near, key=scores.__getitem__))
        scores |= {other: score(other) for other in _neighbours(subset, owners) if other not in scores}
        left = _MOST_EXPANDED if waiting or min(scores.values()) < least else left - 1
    return scores


def _neighbours(subset: Subset, owners: dict[int, int]) -> Iterator[Subset]:
    """One term added or dropped, or exchanged for another of the same sum."""
    yield from (subset ^ {term} for term in owners)
    for old in sorted(subset):
        yield from (subset - {old} | {new} for new in owners if new not in subset and owners[new] == owners[old])


def probabilities(scores: dict[Subset, float]) -> dict[Subset, float]:
    """The likeliest first."""
    ranked = sorted(scores, key=lambda subset: (scores[subset], sorted(subset)))
    weights = np.exp((scores[ranked[0]] - np.array([scores[subset] for subset in ranked])) / 2)
    return dict(zip(ranked, (weights / weights.sum()).tolist(), strict=True))
