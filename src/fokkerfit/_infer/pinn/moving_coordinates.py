"""Coordinates that follow the cloud, so that the network has only its change of shape to learn.

Time is warped to resolve an early transient, τ = log(1 + s/c) / log(1 + 1/c), and space is standardised,
ξ = (z - centre(τ)) / width(τ).
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtr, ndtri

from ..._model.clouds import spread
from ..._model.records import record, saved

_SCORES = np.linspace(-3.5, 3.5, 29)


class Motion(NamedTuple):
    """Where the moving coordinates are at some times, and how fast they change."""

    centre: np.ndarray
    width: np.ndarray
    drift: np.ndarray  # d centre / dτ
    growth: np.ndarray  # d log width / dτ
    pace: np.ndarray  # ds / dτ


@saved("pinn/coordinates", "onset series")
@record
class MovingCoordinates:
    onset: np.float64  # c
    series: np.ndarray  # Chebyshev coefficients in τ of the centres, then of the logarithms of the widths

    @staticmethod
    def following(route: list[tuple[float, np.ndarray]], onset: float) -> "MovingCoordinates":
        """Return the smoothest moving coordinates that stay close to each of the clouds."""
        warped = MovingCoordinates(np.float64(onset), np.zeros(0)).to_tau(np.array([time for time, _ in route]))
        widths = np.array([spread(cloud) for _, cloud in route]).clip(1e-3)
        # The middle of the bulk: a median would jump between two equal peaks.
        centres = np.array([np.quantile(cloud, [0.16, 0.84], axis=0).mean(axis=0) for _, cloud in route])
        targets, allowed = np.hstack([centres, np.log(widths)]), 0.15 * np.hstack([widths, np.ones_like(widths)])
        for degree in range(min(len(route), 9)):
            design = chebyshev.chebvander(2 * warped - 1, degree)
            # A slight penalty on wiggles keeps the curve calm between unevenly spaced times.
            calm = np.diag(2e-3 * np.arange(degree + 1) ** 2)
            series = np.linalg.lstsq(np.vstack([design, calm]), np.pad(targets, ((0, degree + 1), (0, 0))))[0]
            if (np.abs(design @ series - targets) < allowed).all():
                break
        return MovingCoordinates(np.float64(onset), series)

    def to_tau(self, s: np.ndarray | float) -> np.ndarray:
        return np.log1p(s / self.onset) / np.log1p(1 / self.onset)

    def to_s(self, tau: np.ndarray | float) -> np.ndarray:
        return self.onset * np.expm1(tau * np.log1p(1 / self.onset))

    def motion(self, tau: np.ndarray | float) -> Motion:
        centre, log_width = np.split(chebyshev.chebval(2 * tau - 1, self.series).T, 2, axis=-1)
        drift, growth = np.split(2 * chebyshev.chebval(2 * tau - 1, chebyshev.chebder(self.series)).T, 2, axis=-1)
        return Motion(
            centre, np.exp(log_width), drift, growth, (self.to_s(tau) + self.onset) * np.log1p(1 / self.onset)
        )

    def standardise(self, z: np.ndarray, s: float) -> np.ndarray:
        motion = self.motion(self.to_tau(s))
        return (z - motion.centre) / motion.width


@saved("pinn/proposal", "knots correlation")
@record
class Proposal:
    """A distribution for importance sampling that resembles a cloud: its marginals, joined by a normal copula."""

    knots: np.ndarray  # (scores, d): asinh of the quantiles at the normal scores
    correlation: np.ndarray

    @staticmethod
    def like(cloud: np.ndarray) -> "Proposal":
        """Fit the marginals to the cloud's quantiles, continued in straight lines where it has too few rows."""
        sure = np.abs(_SCORES) <= max(-ndtri(min(5 / len(cloud), 0.2)), 1)
        inner = np.arcsinh(np.quantile(cloud, ndtr(_SCORES[sure]), axis=0) / 2)
        steps = np.pad(np.diff(inner, axis=0), ((np.sum(~sure) // 2,) * 2, (0, 0)), "edge")
        steps = np.maximum(steps, 0.15 * np.median(steps, axis=0) + 1e-4)
        knots = np.cumsum(np.vstack([0 * steps[0], steps]), axis=0)
        knots += (inner - knots[sure]).mean(axis=0)
        scores = np.array([np.interp(np.arcsinh(x / 2), k, _SCORES) for x, k in zip(cloud.T, knots.T, strict=True)])
        correlation = np.nan_to_num(np.atleast_2d(np.corrcoef(scores)))
        np.fill_diagonal(correlation, 1)
        return Proposal(knots, 0.97 * correlation + 0.03 * np.eye(len(correlation)))

    def marginal(self, axes: list[int]) -> "Proposal":
        return Proposal(self.knots[:, axes], self.correlation[np.ix_(axes, axes)])

    def draw(self, levels: np.ndarray, inflation: float) -> tuple[np.ndarray, np.ndarray]:
        """Turn uniform numbers (n, d) into points and their log density. `inflation` widens the normal scores."""
        normal, root = ndtri(levels.clip(1e-12, 1 - 1e-12)), inflation * np.linalg.cholesky(self.correlation)
        position = (normal @ root.T - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        cell = np.floor(position).astype(int).clip(0, len(_SCORES) - 2)
        low, high = (np.take_along_axis(self.knots, cell + end, axis=0) for end in (0, 1))
        stretched = (low + (position - cell) * (high - low)).clip(-30, 30)
        slopes = 2 * np.cosh(stretched) * (high - low) / (_SCORES[1] - _SCORES[0])
        log_density = -(normal**2 / 2 + np.log(np.sqrt(2 * np.pi) * np.diag(root) * slopes)).sum(axis=1)
        return 2 * np.sinh(stretched), log_density
