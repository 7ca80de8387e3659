"""Averaging over the variances of random effects.

A few snapshots tell those variances only roughly, and intervals that take them as known are too narrow. Near the
optimum the likelihood is quadratic in the effects, so the variances' posterior is known in closed form.

A slow trend over the snapshots is the model's to fit, and must not make room for large effects that take its place. So
the variances are estimated from the effects' roughness alone, by restricted maximum likelihood.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from .coordinates import LEAST_VARIANCE, Coordinates
from .estimate import Estimate
from .experiment import Experiment
from .matrices import inverse
from .optimiser import Constraints
from .problem import Problem
from .variance_components import Components, log_prior, normalised, quantiles

_RUNGS = np.geomspace(1e-3, 200, 160) ** 2  # the variances that are weighed, over the prior's scale squared
_SETTLED = 0.7  # the logarithm of the factor within which a random effect's variance may stay; they are averaged over
_DRAWS, _WORK = 600, 3e8  # of the variances, and the most multiplications for them
_TEMPER, _FROM_PRIOR = 0.6, 0.2  # the draws come from a wider law than the posterior, so that they miss none of it
_FOR_A_TREND = 3  # snapshots, for each cosine of a slow trend
_RULED_OUT = 1.92  # the fall of the log likelihood at the end of a 95% interval


@dataclass(frozen=True)
class Posterior:
    second_moments: np.ndarray  # of the effects, around their values at the optimum
    medians: np.ndarray  # of the variances
    deviations: np.ndarray
    intervals: np.ndarray  # (variances, 2)
    cost: float  # what the effects add to the deviance, once they are integrated out


@dataclass(frozen=True)
class Effects:
    """The random effects of a fit, at one position."""

    whole: Components
    rough: Components  # the same with any slow trend in the effects integrated out, which alone tells the variances
    coordinates: np.ndarray  # each effect's place in the position
    places: np.ndarray  # each variance's, among the coefficients
    values: np.ndarray

    @staticmethod
    def at(
        problem: Problem,
        coordinates: Coordinates,
        position: np.ndarray,
        gradient: np.ndarray,
        matrix: np.ndarray,
        penalty: np.ndarray,
    ) -> "Effects":
        """`gradient` and `matrix` are the loss's, without the priors, whose precisions are `penalty`."""
        equation, parameter_map = problem.equation, problem.parameter_map
        effects, variances = equation.random_effects
        own, (places, owner) = coordinates.basis[effects].argmax(axis=1), np.unique(variances, return_inverse=True)
        rest = np.setdiff1d(np.arange(len(position)), own)
        reduced = matrix[np.ix_(own, rest)] @ inverse((matrix + np.diag(penalty))[np.ix_(rest, rest)])
        information = matrix[np.ix_(own, own)] - reduced @ matrix[np.ix_(rest, own)]
        sizes, axes = np.linalg.eigh(information)
        information = axes * sizes.clip(0) @ axes.T
        score = information @ position[own] - gradient[own] + reduced @ (gradient + penalty * position)[rest]
        scales = equation.neutral[places]
        rungs = []
        for place, scale in zip(places, scales, strict=True):
            name = parameter_map.names[parameter_map.levels[:, place].argmax()]
            ends = [problem.model.fix[name]] * 2 if name in problem.model.fix else problem.allowed(name)
            low, high = (parameter_map.levels_for({name: end}, coordinates.origin).popitem()[1] for end in ends)
            first, last = np.clip(scale * _RUNGS[[0, -1]], max(low, LEAST_VARIANCE), max(high, LEAST_VARIANCE))
            rungs.append(np.geomspace(first, last, len(_RUNGS)))
        log_priors = log_prior(np.array(rungs) / scales[:, None])
        whole = Components(score, information, owner, np.array(rungs), log_priors)
        trends = np.kron(np.eye(len(places)), _slow_trends(problem.data))
        return Effects(whole, whole.beside(trends), own, places, position[own])

    def variances(self, precision: np.ndarray) -> np.ndarray:
        """Return the variances that the coordinates' priors have now."""
        return 1 / precision[self.coordinates[np.unique(self.whole.owner, return_index=True)[1]]]

    def with_likely_variances(self, constraints: Constraints) -> tuple[Constraints, bool]:
        """Set the effects' prior to what the data make likely, and say whether it was near that already."""
        precision, before = constraints.precision.copy(), self.variances(constraints.precision)
        precision[self.coordinates] = 1 / (after := self.rough.likely(before))[self.whole.owner]
        is_settled = bool(np.abs(np.log(after / before)).max() < _SETTLED)
        return constraints if is_settled else constraints._replace(precision=precision), is_settled

    def posterior(self, near: np.ndarray, rng: np.random.Generator) -> Posterior:
        """Average over the variances by importance sampling, on strata of each variance's own rungs."""
        near, count = self.rough.likely(near), int(np.clip(_WORK / len(self.whole.owner) ** 3, 64, _DRAWS * len(near)))
        curves = np.array([self.rough.curve(near, which) for which in range(len(near))])
        proposals = np.array(
            [
                (1 - _FROM_PRIOR) * normalised(_TEMPER * (curve + prior)) + _FROM_PRIOR * normalised(prior)
                for curve, prior in zip(curves, self.whole.log_priors, strict=True)
            ]
        )
        chosen = np.array(
            [np.searchsorted(each.cumsum(), (rng.permutation(count) + 0.5) / count) for each in proposals]
        )
        variances = np.take_along_axis(self.whole.rungs, chosen, axis=1).T
        covariances = self.whole.integrated(variances)[0]
        means, priors = covariances @ self.whole.score, self.whole.log_priors - np.log(proposals)
        weights = normalised(self.rough.integrated(variances)[1] + np.take_along_axis(priors, chosen, 1).sum(axis=0))
        offsets = means - self.values
        moments = np.tensordot(weights, covariances, 1) + offsets.T * weights @ offsets
        low, medians, high = np.transpose([quantiles(each, weights, [0.025, 0.5, 0.975]) for each in variances.T])
        # The prior has no weight at 0 itself, so the likelihood says whether there may be no effect at all.
        may_vanish = curves[:, 0] > curves.max(axis=1) - _RULED_OUT
        deviations = np.transpose([quantiles(each, weights, [0.16, 0.84]) for each in np.sqrt(variances.T)])
        at_optimum = self.whole.score @ self.values - self.values @ self.whole.information @ self.values / 2
        return Posterior(
            moments,
            medians,
            np.sqrt(medians) * (deviations[1] - deviations[0]),
            np.column_stack([np.where(may_vanish, 0, low), high]),
            float(2 * (at_optimum - self.whole.integrated(medians[None])[1][0])),
        )

    def widened(self, covariance: np.ndarray, posterior: Posterior) -> np.ndarray:
        """The position's covariance for one set of variances, with the effects' part replaced by their average."""
        own = covariance[np.ix_(self.coordinates, self.coordinates)]
        slopes = covariance[:, self.coordinates] @ inverse(own)
        return covariance + slopes @ (posterior.second_moments - own) @ slopes.T

    def applied(self, problem: Problem, estimate: Estimate, posterior: Posterior) -> Estimate:
        """The estimate with the variances filled in, and with the deviance of the model that has them as unknowns."""
        parameter_map, second = problem.parameter_map, estimate.second
        rows = parameter_map.levels[:, self.places].argmax(axis=0)
        is_free = np.array([parameter_map.names[row] not in problem.model.fix for row in rows])

        def filled(coefficients: np.ndarray, variances: np.ndarray = posterior.medians) -> np.ndarray:
            coefficients = coefficients.copy()
            coefficients[self.places[is_free]] = variances[is_free]
            return coefficients

        ends = np.array([parameter_map.values(filled(estimate.coefficients, each)) for each in posterior.intervals.T])
        own = np.eye(len(estimate.coefficients))[:, self.places] * posterior.deviations
        assert estimate.errors is not None and estimate.deviance is not None
        return replace(
            estimate,
            coefficients=filled(estimate.coefficients),
            second=second and replace(second, coefficients=filled(second.coefficients)),
            errors=np.hstack([estimate.errors, own[:, is_free]]),
            intervals={parameter_map.names[row]: tuple(ends[:, row]) for row in rows[is_free]},
            deviance=estimate.deviance + posterior.cost,
            freedom=estimate.freedom + is_free.sum(),
        )


def _slow_trends(data: Experiment) -> np.ndarray:
    """Return the slowest cosines over each condition's snapshots, as columns."""
    counts = [len(data.times)] if data.owners is None else np.bincount(data.owners)
    waves = (np.outer(np.arange(count) + 0.5, np.arange(count // _FOR_A_TREND)) / count for count in counts)
    return np.asarray(block_diag(*(np.cos(np.pi * own) for own in waves)))
