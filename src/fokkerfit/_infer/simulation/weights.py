"""The moments' covariance, and whitening by it. Neighbouring intervals share a snapshot, so it is block tridiagonal."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._runtime import in_threads
from .moments import Moments

_STALE = 1.2  # a factor on the variances, or a tenth on the error bars
_WORK = 3e11  # multiplications for one covariance
_BLOCK_ROWS = 2e6  # past which the rows' terms take much longer than their mean
_ROWS_A_FEATURE = 2000  # are enough then


@dataclass(frozen=True)
class Weights:
    """The block Cholesky factor of the covariance plus a ridge, which stands in for what few rows cannot tell."""

    inverses: np.ndarray  # (intervals, blocks, features, features), of the diagonal blocks
    links: np.ndarray  # the blocks to their left
    ridge: np.ndarray  # (intervals, blocks, features)
    rows: np.ndarray  # of each cloud, from which the covariance came
    residual: np.ndarray | None  # simulated less observed moments, if that was all rows
    dispersion: float = 1.0  # by which the covariance was widened

    @staticmethod
    def at(moments: Moments, coefficients: np.ndarray, least_ridge: float = 1e-4) -> "Weights":
        (blocks, size), counts = moments.shape, moments.counts
        rows = np.minimum(counts, max(int(_WORK / (len(counts) * blocks * 4 * size**2)), 5 * size))
        if blocks * rows.max() > _BLOCK_ROWS:
            rows = np.minimum(rows, _ROWS_A_FEATURE * size)
        diagonal = np.zeros((len(counts) + 1, blocks, size, size))  # with a spare interval at each end
        links, residual = np.zeros_like(diagonal), np.zeros((len(counts) + 1, blocks, size))

        def sums(cloud: int) -> tuple[np.ndarray, np.ndarray]:
            total, products = np.zeros((blocks, 2 * size)), np.zeros((blocks, 2 * size, 2 * size))
            for terms in moments.row_terms(coefficients, cloud, rows[cloud]):
                total += terms.sum(axis=2)
                products += terms @ terms.mT
            return total, products

        for cloud, (count, (total, products)) in enumerate(
            zip(counts, in_threads(sums, range(len(counts))), strict=True)
        ):
            mean = total / rows[cloud]
            products = (products - total[:, :, None] * mean[:, None, :]) / ((rows[cloud] - 1) * count)
            diagonal[cloud] += products[:, :size, :size]
            diagonal[cloud + 1] += products[:, size:, size:]
            links[cloud + 1] = products[:, size:, :size]
            residual[cloud] += mean[:, :size]
            residual[cloud + 1] += mean[:, size:]
        diagonal, links = diagonal[1:-1], links[1:-1]
        share = np.maximum(size / np.minimum(rows[:-1], rows[1:]), least_ridge)[:, None, None]
        ridge = share * np.maximum(np.diagonal(diagonal, axis1=2, axis2=3), 1 / counts[1:, None, None])
        for k in moments.intervals:
            if k:
                links[k] = links[k] @ diagonal[k - 1].mT
            block = diagonal[k] + ridge[k][:, :, None] * np.eye(size) - links[k] @ links[k].mT
            diagonal[k] = np.linalg.inv(np.linalg.cholesky(block))
        return Weights(diagonal, links, ridge, rows, residual[1:-1] if (rows == counts).all() else None)

    @staticmethod
    def plain(moments: Moments) -> "Weights":
        """As if the features were independent with a variance of 1, whatever the model."""
        (blocks, size), counts = moments.shape, moments.counts
        variances = (1 / counts[:-1] + 1 / counts[1:])[:, None, None] * np.ones((blocks, size))
        inverses = variances[..., None] ** -0.5 * np.eye(size)
        return Weights(inverses, np.zeros_like(inverses), variances, counts, None)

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
