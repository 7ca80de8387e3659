"""The covariance of the optimum: the sandwich estimate B(S + P)B + bbᵀ.

B is the inverse of the information and of the priors' precision P. S is the covariance of the gradient, and b the bias,
which counts as one more error.
"""

from collections.abc import Sequence

import numpy as np

from ..matrices import inverse, scaled_eigh, triangular_root
from .criterion import Evidence
from .total import Elimination, Total

_LEAST_SPREAD = 0.02  # a sandwich variance below this share of B's comes from a direction that has no scores
_MOST_MEASURED = 16  # unknowns whose curvature is measured, at the cost of one set of derivatives each
_PROBE = 0.1  # the step for that, in standard errors
_FLATTEST = 0.05  # a measured curvature, over Fisher's, below which the optimum is no clean minimum
_WIDEST = 4  # likewise, the logarithm of the factor by which measuring may raise a variance


class Covariance:
    """The covariance of a sum's position, averaged over the variances of any random effects."""

    def __init__(self, total: Total, evidence: Sequence[Evidence]) -> None:
        self._total, self._evidence = total, evidence
        curvatures = [own.curvature for own in evidence]
        self._summed = Elimination(total, curvatures, lambda precision: total.kind.FELT_PRIOR * precision)
        self.spectrum = self._summed.curvature().spectrum(self._summed.penalty)
        self.matrix, self.effects, self.posterior = self._sandwich(), total.effects, None
        if self.effects:
            variances = self.effects.variances(total.point.penalty)
            self.posterior = self.effects.posterior(variances, total.problem.rng("variances"))
            self.matrix = self.effects.widened(self.matrix, self.posterior)

    def _sandwich(self) -> np.ndarray:
        bread, summed = self.spectrum.bread, self._summed
        meat = summed.matrix([own.scatter for own in self._evidence]) + np.diag(summed.penalty)
        sandwich = _at_least_blind(bread @ meat @ bread, bread)
        if any(own.wants_observed_curvature for own in self._evidence):
            observed = _observed_bread(self._total, bread)
            other = observed @ meat @ observed.T
            ratios = (np.diag(other) / np.diag(sandwich))[~self._total.point.is_initial]
            if np.log(ratios).max(initial=0) < _WIDEST:
                sandwich = _at_least_blind(other, bread)
        bias = bread @ summed.vector([own.bias for own in self._evidence])
        return sandwich + np.outer(bias, bias)

    def root_for(self, number: int) -> np.ndarray:
        """Return independent errors of one criterion's position, such that the equation's has only the leading ones.

        Its private unknowns follow the shared ones by the lift L, and have a sandwich of their own besides.
        """
        if self._total.alone:
            return triangular_root(self.matrix, self._total.point.coordinates.size)
        places, lift, evidence = self._total.places[number], self._summed.lifts[number], self._evidence[number]
        private = slice(len(places), None)
        prior = np.diag(self._summed.priors[number][private])
        bread = inverse(evidence.curvature.information[private, private] + prior)
        matrix = lift @ self.matrix[np.ix_(places, places)] @ lift.T
        matrix[private, private] += bread @ (evidence.scatter[private, private] + prior) @ bread
        return triangular_root(matrix, self._total.criteria[number].point.coordinates.size)

    def rough_bread(self) -> np.ndarray | None:
        """Return B as it would be if the initial distribution could be rough, which matters behind an instrument."""
        total, cap = self._total, self._total.kind.ROUGH_PRIOR
        if cap is None or total.problem.equation.measurement.is_ideal:
            return None
        summed = Elimination(
            total, [own.curvature for own in self._evidence], lambda precision: precision.clip(max=cap)
        )
        return summed.curvature().spectrum(summed.penalty).bread


def _at_least_blind(sandwich: np.ndarray, bread: np.ndarray) -> np.ndarray:
    """A direction that the data do not see has no spread of scores either, which must not read as certainty."""
    return sandwich if (np.diag(sandwich) > _LEAST_SPREAD * np.diag(bread)).all() else bread


def _observed_bread(total: Total, bread: np.ndarray) -> np.ndarray:
    """Return B with the curvature measured along the directions in which the equation's unknowns move the whole fit.

    Where there are too many, or the optimum is no clean minimum, as at a bound, Fisher's `bread` stands.
    """
    point, count = total.point, total.point.coordinates.size
    if not 0 < count <= _MOST_MEASURED:
        return bread
    # These directions have unit length in Fisher's information, and are orthogonal in it.
    scales, variances, rotation = scaled_eigh(bread[:count, :count])
    directions = bread[:, :count] / scales @ rotation / np.sqrt(variances)
    position, here = total.expansion
    if not all(point.allows(position + _PROBE * direction) for direction in directions.T):
        return bread
    if not total.alone:  # the private unknowns have taken one more step since
        here = total.expansion_at(position)
    try:
        gradients = np.array([total.expansion_at(position + _PROBE * way).gradient for way in directions.T])
    except np.linalg.LinAlgError:  # along a direction that the data do not see, the step can lead anywhere
        return bread
    curvature = ((gradients - here.gradient) / _PROBE + point.penalty * directions.T) @ directions
    curvature = (curvature + curvature.T) / 2
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature).min() < _FLATTEST:
        return bread
    return bread + directions @ (np.linalg.inv(curvature) - np.eye(count)) @ directions.T
