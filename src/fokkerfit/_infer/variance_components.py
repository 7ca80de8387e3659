"""The likelihood of the variances of normal random effects, where that of the effects themselves is quadratic."""

from dataclasses import dataclass, replace

import numpy as np

from .matrices import solve_positive

_FREEDOM = 3  # of the half Student's t that is each deviation's prior: heavy tails, yet a finite variance
_SWEEPS = 3


def log_evidence(score: np.ndarray, information: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the log marginal likelihood of each variance v, if all effects have it, over that of no effects."""
    sizes, axes = np.linalg.eigh(information)
    return log_evidence_along(sizes, score @ axes, variances)


def log_evidence_along(sizes: np.ndarray, scores: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the same from the information's eigenvalues λ and their scores s: Σ (s² / (λ + 1/v) - log(1 + λv)) / 2."""
    sizes, variances = sizes.clip(0), variances[:, None]
    return (scores**2 / (sizes + 1 / variances) - np.log1p(sizes * variances)).sum(axis=1) / 2


def log_prior(ratios: np.ndarray) -> np.ndarray:
    """Return the prior of variances that are evenly spaced in their logarithm, given over its scale squared."""
    return np.log(ratios) / 2 + log_tail(ratios)


def log_tail(ratios: np.ndarray) -> np.ndarray:
    """Return the logarithm of that prior's density in the deviation, over its density at 0."""
    return -(_FREEDOM + 1) / 2 * np.log1p(ratios / _FREEDOM)


@dataclass(frozen=True)
class Components:
    """The log likelihood of the effects u is `score @ u - u @ information @ u / 2`, with all else integrated out."""

    score: np.ndarray
    information: np.ndarray
    owner: np.ndarray  # which variance each effect has
    rungs: np.ndarray  # (variances, rungs): the values that are weighed
    log_priors: np.ndarray  # of those

    def curve(self, variances: np.ndarray, which: int) -> np.ndarray:
        """Return the log likelihood at each rung of one variance, given the others."""
        own, rest = self.owner == which, self.owner != which
        of_rest = self.information[np.ix_(rest, rest)] + np.diag(1 / variances[self.owner[rest]])
        cross = self.information[np.ix_(rest, own)]
        reduced = solve_positive(of_rest, cross).T
        score = self.score[own] - reduced @ self.score[rest]
        return log_evidence(score, self.information[np.ix_(own, own)] - reduced @ cross, self.rungs[which])

    def beside(self, trends: np.ndarray) -> "Components":
        """Return what is left to tell the variances, if any amount of each column of `trends` may be added to u."""
        cross = self.information @ trends
        reduced = cross @ np.linalg.pinv(trends.T @ cross, 1e-10, hermitian=True)
        score, information = self.score - reduced @ trends.T @ self.score, self.information - reduced @ cross.T
        return replace(self, score=score, information=information)

    def integrated(self, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the effects' posterior covariance and the log marginal likelihood, for each row of variances."""
        roots = np.sqrt(variances[:, self.owner])
        standard = np.eye(len(self.owner)) + roots[:, :, None] * self.information * roots[:, None, :]
        covariances = roots[:, :, None] * np.linalg.inv(standard) * roots[:, None, :]
        return covariances, (covariances @ self.score @ self.score - np.linalg.slogdet(standard)[1]) / 2

    def weights(self, variances: np.ndarray, which: int) -> np.ndarray:
        """Return the posterior probability of each rung of one variance, given the others."""
        return normalised(self.curve(variances, which) + self.log_priors[which])

    def likely(self, variances: np.ndarray, sweeps: int = _SWEEPS) -> np.ndarray:
        """Return each variance's posterior median, given the others at theirs."""
        variances = variances.clip(self.rungs[:, 0], self.rungs[:, -1])
        for which in list(range(len(variances))) * (sweeps if len(variances) > 1 else 1):
            variances[which] = quantiles(self.rungs[which], self.weights(variances, which), [0.5])[0]
        return variances


def normalised(logarithms: np.ndarray) -> np.ndarray:
    weights = np.exp(logarithms - logarithms.max())
    return weights / weights.sum()


def quantiles(values: np.ndarray, weights: np.ndarray, levels: list[float]) -> np.ndarray:
    order = np.argsort(values)
    return np.interp(levels, np.cumsum(weights[order]) - weights[order] / 2, values[order])
