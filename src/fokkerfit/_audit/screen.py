"""What the data say of one form of a cause, to first order: a score test, and the sizes that remain possible."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from .._infer.artefacts import EfficientScore
from .._infer.matrices import covariance_root
from .._infer.variance_components import log_evidence, log_evidence_along, log_tail
from .._result.solution import Allowance
from .causes import Form

_SCALES = np.geomspace(0.01, 30, 71)  # of a prior's deviation, that are weighed
_RULED_OUT = 1.92  # the fall of the log likelihood at the end of a 95% interval
_PLAUSIBLE = 2.5  # the scale of the prior on a scatter's size, in those that the audit assumes
_BOUNDED = 3.0  # the data's information over the prior's, from which they have halved the range of a size


@dataclass(frozen=True)
class Screening:
    """The efficient score of one form, with its sizes c in deviations of their normal priors.

    With the score s and the information I, the log likelihood is s·c - c·I·c / 2.
    """

    form: Form
    efficient: EfficientScore
    by_counting: "Screening | None" = None  # the same without the snapshots' scatter, if `efficient` allows for it
    cost: float = 0.0  # the rise of the deviance with the lesser scatter that `efficient` allows for

    @staticmethod
    def of(form: Form, efficient: EfficientScore) -> "Screening":
        return Screening(form, efficient.in_units(form.units))

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The information along independent directions, those directions, and the score along each."""
        sizes, axes = np.linalg.eigh(self.efficient.information)
        return sizes.clip(1e-12), axes, self.efficient.score @ axes

    @cached_property
    def _evidence(self) -> np.ndarray:
        """The log marginal likelihood of each scale of the prior."""
        sizes, _, scores = self._spectrum
        return log_evidence_along(sizes, scores, _SCALES**2)

    @property
    def evidence(self) -> float:
        """The fall of the deviance with its possible sizes integrated out, at the prior's likeliest scale."""
        curve = self._evidence if self._possible.all() else log_evidence(*self._of_the_possible, _SCALES**2)
        return 2 * float(curve.max()) - self.cost

    @property
    def plausibility(self) -> float:
        """The evidence, less the price of a scatter far larger than the laboratory is likely to make."""
        if not self.form.is_scatter:
            return self.evidence
        return self.evidence + 2 * float(log_tail(np.square(self.amount / _PLAUSIBLE)))

    @cached_property
    def _scale(self) -> float:
        """The prior's scale. For random effects it is the largest that the data allow, up to 1 or the likeliest."""
        likeliest = float(_SCALES[self._evidence.argmax()])
        if not self.form.is_random:
            return 1.0
        allowed = float(_SCALES[self._evidence > self._evidence.max() - _RULED_OUT].max())
        return min(allowed, max(likeliest, 1.0))

    @cached_property
    def posterior(self) -> tuple[np.ndarray, np.ndarray]:
        """The sizes' mean and covariance, whatever their sign."""
        sizes, axes, scores = self._spectrum
        variances = 1 / (sizes + self._scale**-2)
        return axes @ (variances * scores), axes * variances @ axes.T

    @property
    def _possible(self) -> np.ndarray:
        return (self.posterior[0] > 0) | ~np.array(self.form.is_positive)

    @property
    def _of_the_possible(self) -> tuple[np.ndarray, np.ndarray]:
        """The score and the information, without the sizes that would have an impossible sign."""
        kept = self._possible
        return self.efficient.score[kept], self.efficient.information[np.ix_(kept, kept)]

    def _gain(self, scale: float) -> float:
        score, information = self._of_the_possible
        return float(score @ np.linalg.solve(information + np.eye(len(score)) / scale**2, score))

    @property
    def promise(self) -> float:
        """The fall of the deviance that allowing for it should bring, less what so many sizes gain by chance."""
        if self.by_counting:  # as a refit's deviance is
            return self.by_counting.promise
        scale, sizes = max(float(_SCALES[self._evidence.argmax()]), 1.0), self._spectrum[0]
        return (self._gain(scale) - float(np.sum(sizes / (sizes + scale**-2)))) / self.form.tested + 1

    @cached_property
    def p(self) -> float:
        """The p-value of the gain under the prior, after Satterthwaite. A direction counts as far as it is seen."""
        if self.form.is_scatter and self.by_counting:
            return self.by_counting.p
        prior = max(float(_SCALES[self._evidence.argmax()]), 1.0) if self.cost else 1.0  # as the cost was found with
        sizes, gain = self._spectrum[0], max(self._gain(prior) - self.cost, 0.0)
        weights = sizes / (prior**-2 + sizes)
        scale = float(weights @ weights / weights.sum())
        chance = float(chdtrc(weights.sum() / scale, gain / scale))
        return chance / 2 if self.form.is_positive and len(sizes) == 1 and gain else chance

    @property
    def amount(self) -> float:
        """The size that was found."""
        if self.form.is_scatter and self.by_counting:
            return self.by_counting.amount
        if self.form.is_random:
            return float(_SCALES[self._evidence.argmax()])
        mean = self._likeliest
        return float(mean[0] if self.form.is_positive else np.sqrt(np.mean(mean**2)))

    @property
    def most(self) -> float:
        """About the largest size that remains possible."""
        if self.form.is_random:
            return self._scale
        mean, covariance = self.posterior
        ends = (mean.clip(0) if self.form.is_positive else np.abs(mean)) + 1.96 * np.sqrt(np.diag(covariance))
        return float(ends[0] if self.form.is_positive else ends.max())

    @property
    def unbounded(self) -> np.ndarray:
        """The moves of the coefficients, as columns, that only the assumed size limits."""
        sizes, axes, _ = self._spectrum
        is_blind = (sizes < _BOUNDED) & (self._scale > 0.5)
        return (self.efficient.moves @ axes / np.sqrt(sizes + self._scale**-2))[:, is_blind]

    @property
    def is_unseen(self) -> bool:
        """Whether the data bound no part of it."""
        return bool(self._spectrum[0].max() < _BOUNDED)

    @property
    def allowance(self) -> Allowance:
        return Allowance(
            self.efficient.moves, self._likeliest, covariance_root(self.posterior[1]), self.form.is_positive
        )

    @property
    def _likeliest(self) -> np.ndarray:
        """A size below 0, where that cannot be, says no more than that it is small."""
        return self.posterior[0] * self._possible

    def reach(self, jacobian: np.ndarray, errors: np.ndarray, quantile: float) -> np.ndarray:
        """The 95% range (2, parameters) of how far each estimate is off. `errors` are their standard ones."""
        mean, moves, is_positive = self._likeliest, jacobian @ self.efficient.moves, np.array(self.form.is_positive)
        covariances = moves @ self.posterior[1]
        total = np.sqrt(errors**2 + np.sum(covariances * moves, axis=1)).clip(1e-300)
        ends = []
        for sign in (-1, 1):
            sizes = mean + sign * quantile * covariances / total[:, None]
            is_cut = (is_positive & (sizes < 0)).all(axis=1)
            sizes = np.where(is_positive, sizes.clip(0), sizes)
            ends.append(np.sum(moves * sizes, axis=1) + sign * quantile * errors * np.where(is_cut, 1, errors / total))
        return np.array(ends)
