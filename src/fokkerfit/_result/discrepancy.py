"""How far a snapshot's share in a region strays from the model's.

The parameters' errors say how well the nearest model is known. A share at one time also has that time's own
discrepancy, which the residuals of the same share at the snapshots show. They are taken as a Gaussian process: a part
that is smooth in time, as a wrong model's is; a part that is each snapshot's own; and counting error. All is on the
arcsine scale, on which the counting error of n rows has the variance 1 / 4n whatever the share.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from .._errors import InputError
from .._infer.variance_components import log_prior, normalised
from .._model.clouds import thinned
from .data_sample import DataSample
from .propagation import mixture_quantile
from .regions import Inside
from .solution import Solution

_OF_THE_LARGEST = 0.6  # a region's typical gap, over the Kolmogorov–Smirnov distance, which is the largest one
# What is averaged over: the variance, over the typical one; its smooth share; and that part's memory, in snapshots.
_RATIOS, _SMOOTH_SHARES, _MEMORIES = np.geomspace(0.03, 30, 25) ** 2, (0.0, 0.5, 0.8, 0.95), (1.5, 4.0)
_DRAWN = 20_000  # rows of the model, for each snapshot
_MOST_SNAPSHOTS = 40


@dataclass(frozen=True)
class Discrepancy:
    times: np.ndarray  # of all snapshots, scaled
    typical: float  # the variance of any region's discrepancy, which is the scale of this one's prior
    rows: float  # of a usual snapshot
    snapshots: np.ndarray  # the numbers of those that have a residual
    residuals: np.ndarray
    counting: np.ndarray  # their variances
    level: float | None = None  # the constant that the residuals are from, if they are not from the model

    @staticmethod
    def of(
        solution: Solution, data: DataSample, listed: Sequence[Mapping[str, Any]], residuals: np.ndarray
    ) -> "Discrepancy":
        """The snapshots are `listed` as in the summary, and the `residuals` are those of `residuals_of`."""
        distances = np.array([[own["distance"] or 0, own["expected"] or 0] for own in listed]).reshape(-1, 2)
        excess = np.sum(distances[:, 0] ** 2 - distances[:, 1] ** 2) / max(len(distances) - 1, 1)
        times, rows = solution.equation.scaling.to_s(data.times), float(np.median(data.counts))
        typical = max(_OF_THE_LARGEST**2 * excess, 1 / (4 * rows))
        return Discrepancy(times, typical, rows, *residuals)

    def without_the_model(self, data: DataSample, inside: Inside) -> "Discrepancy":
        """Return how far the snapshots' shares stray from their own mean.

        A model that the data do not identify may pass through the snapshots and go anywhere between them. Its
        residuals then understate its error, and only the course of the data themselves says where a share can be.
        """
        snapshots = thinned(np.arange(len(self.times)), _MOST_SNAPSHOTS)
        angles = _angle(np.array([inside(data.rows[k]).mean() for k in snapshots]))
        counting, typical = np.array([1 / (4 * len(data.rows[k])) for k in snapshots]), max(angles.var(), self.typical)
        return Discrepancy(self.times, typical, self.rows, snapshots, angles - angles.mean(), counting, angles.mean())

    def interval(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the two ends between which one more snapshot's share lies, where the model has these values."""
        # Snapshots are taken closer together where more happens, so time is counted in snapshots.
        mean_gap = np.ptp(self.times) / max(len(self.times) - 1, 1) or 1.0
        places = np.interp(times, self.times, range(len(self.times))) + (times - self.times[-1]).clip(0) / mean_gap
        parts = [self._predicted(places, *each) for each in product(self.typical * _RATIOS, _SMOOTH_SHARES, _MEMORIES)]
        evidence, means, deviations = map(np.array, zip(*parts, strict=True))
        weights = normalised(evidence + np.repeat(log_prior(_RATIOS), len(parts) // len(_RATIOS)))
        reaches = [
            [mixture_quantile(level, weights, *pair) for pair in zip(means.T, deviations.T, strict=True)]
            for level in (0.025, 0.975)
        ]
        centre = _angle(values) if self.level is None else self.level
        return np.sin((centre + np.array(reaches)).clip(0, np.pi / 2)) ** 2

    def _predicted(self, places: np.ndarray, variance: float, smooth: float, memory: float) -> tuple:
        """Krige: return the residuals' log likelihood, and the mean and deviation of a new one at each place."""

        def covariance(where: np.ndarray) -> np.ndarray:
            return variance * smooth * np.exp(-np.square((where[:, None] - self.snapshots) / memory) / 2)

        matrix = covariance(self.snapshots) + np.diag(variance * (1 - smooth) + self.counting)
        precision, cross = np.linalg.inv(matrix), covariance(places)
        evidence = -(self.residuals @ precision @ self.residuals + np.linalg.slogdet(matrix)[1]) / 2
        variances = variance + 1 / (4 * self.rows) - np.sum(cross @ precision * cross, axis=1)
        return evidence, cross @ precision @ self.residuals, np.sqrt(variances)


def _angle(shares: np.ndarray) -> np.ndarray:
    return np.arcsin(np.sqrt(shares))


def predictions(solution: Solution, data: DataSample) -> dict[int, np.ndarray]:
    """Draw what the model would record of the snapshots, by their numbers. A first one that it starts from has none."""
    times = solution.equation.scaling.to_s(data.times)
    snapshots = thinned(np.flatnonzero(times > solution.law.earliest + 1e-9), _MOST_SNAPSHOTS).tolist()
    # Just before each, so that neither its own rows nor its own batch effects help to predict it.
    before = times - 1e-5 * np.diff(times, prepend=0)
    try:
        samplers = solution.samplers(before[snapshots], observed=True) if snapshots else []
        return {k: sample(_DRAWN, np.random.default_rng(0)) for k, sample in zip(snapshots, samplers, strict=True)}
    except InputError:  # some particles reach infinity
        return {}


def residuals_of(data: DataSample, predicted: Mapping[int, np.ndarray], inside: Inside | None) -> np.ndarray:
    """Return three rows: the snapshots' numbers, their residuals in a region, and the counting variances of those."""
    columns = [
        (k, _angle(inside(data.rows[k]).mean()) - _angle(inside(rows).mean()), (1 / len(data.rows[k]) + 1 / _DRAWN) / 4)
        for k, rows in predicted.items()
        if inside
    ]
    return np.array(columns, float).reshape(-1, 3).T
