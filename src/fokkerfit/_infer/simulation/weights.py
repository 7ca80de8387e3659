"""Whitening by the moments' covariance, which is block tridiagonal where neighbouring intervals share a snapshot."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

_STALE = 1.2  # a factor on the variances, or a tenth on the error bars


@dataclass(frozen=True)
class Weights:
    """The block Cholesky factor of the covariance plus a ridge, which stands in for what few rows cannot tell."""

    inverses: np.ndarray  # (intervals, blocks, features, features), of the diagonal blocks
    links: np.ndarray  # the blocks to their left
    ridge: np.ndarray  # (intervals, blocks, features)
    rows: np.ndarray  # of each cloud, from which the covariance came
    dispersion: float = 1.0  # by which the covariance was widened

    def widened(self, factor: float) -> "Weights":
        return replace(
            self,
            inverses=self.inverses / factor**0.5,
            links=self.links * factor**0.5,
            ridge=self.ridge * factor,
            dispersion=self.dispersion * factor,
        )

    def allowing_for(self, residual: np.ndarray, expected: float, fitted: float) -> "Weights":
        """Widened by as much as the misfit exceeds chance. `expected` is its size before `fitted` unknowns are."""
        freedom = max(expected - fitted, expected / 4)
        ratio = np.square(self.whiten(residual)).sum() / freedom
        return self.widened(max(1.0, ratio - 4 * np.sqrt(2 / freedom)))

    def is_stale(self, anew: Callable[[], "Weights"]) -> bool:
        """Whether these, and so the error bars, still allow for a misfit that the search has since removed."""
        return self.dispersion > _STALE and self.dispersion > _STALE * anew().dispersion

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """For moments, or columns of them on a last axis."""
        if values.ndim == 3:
            return self.whiten(values[..., None])[..., 0]
        white = np.empty(values.shape)
        for k, value in enumerate(values):
            white[k] = self.inverses[k] @ (value - self.links[k] @ white[k - 1] if k else value)
        return white

    def loadings(self, white: np.ndarray) -> np.ndarray:
        """The transpose of `whiten`, for columns."""
        result = np.empty_like(white)
        for k in reversed(range(len(white))):
            later = self.links[k + 1].mT @ result[k + 1] if k + 1 < len(white) else 0
            result[k] = self.inverses[k].mT @ (white[k] - later)
        return result

    def expected_square(self) -> float:
        """The mean of the whitened moments' squared length under the true model: their count, less the ridge's part."""
        total, later = float(self.ridge.size), np.zeros_like(self.links[0])
        for inverse, link, ridge in zip(self.inverses[::-1], self.links[::-1], self.ridge[::-1], strict=True):
            precision = inverse.mT @ (inverse + later @ inverse)
            total -= float((np.diagonal(precision, axis1=1, axis2=2) * ridge).sum())
            later = link.mT @ precision @ link
        return total
