"""Averaging over the variances of random effects.

A few snapshots tell those variances only roughly, and intervals that take them as known are too narrow. Near the
optimum the likelihood is quadratic in the effects, so the variances' posterior is known in closed form.
"""

from dataclasses import dataclass, replace

import numpy as np

from .coordinates import LEAST_VARIANCE, Coordinates
from .estimate import Estimate
from .matrices import inverse
from .optimiser import Constraints
from .problem import Problem
from .variance_components import Components, log_prior, normalised, quantiles

_RUNGS = np.geomspace(1e-3, 200, 160) ** 2  # the variances that are weighed, over the prior's scale squared
_SETTLED = 0.7  # the logarithm of the factor within which a random effect's variance may stay; they are averaged over
_DRAWS, _WORK = 600, 3e8  # of the variances, and the most multiplications for them
_TEMPER, _FROM_PRIOR = 0.6, 0.2  # the draws come from a wider law than the posterior, so that they miss none of it
_RULED_OUT = 1.92  # the fall of the log likelihood at the end of a 95% interval


@dataclass(frozen=True)
class Posterior:
    second_moments: np.ndarray  # of the effects, around their values at the optimum
    medians: np.ndarray  # of the variances
    deviations: np.ndarray
    intervals: np.ndarray  # (variances, 2)
    cost: float  # what the effects add to the deviance, once they are integrated out


@dataclass(frozen=True)
class Effects(Components):
    """The random effects of a fit, at one position."""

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
        return Effects(score, information, owner, np.array(rungs), log_priors, own, places, position[own])

    def variances(self, precision: np.ndarray) -> np.ndarray:
        """Return the variances that the coordinates' priors have now."""
        return 1 / precision[self.coordinates[np.unique(self.owner, return_index=True)[1]]]

    def with_likely_variances(self, constraints: Constraints) -> tuple[Constraints, bool]:
        """Set the effects' prior to what the data make likely, and say whether it was near that already."""
        precision, before = constraints.precision.copy(), self.variances(constraints.precision)
        precision[self.coordinates] = 1 / (after := self.likely(before))[self.owner]
        is_settled = bool(np.abs(np.log(after / before)).max() < _SETTLED)
        return constraints if is_settled else constraints._replace(precision=precision), is_settled

    def posterior(self, near: np.ndarray, rng: np.random.Generator) -> Posterior:
        """Average over the variances by importance sampling, on strata of each variance's own rungs."""
        near, count = self.likely(near), int(np.clip(_WORK / len(self.owner) ** 3, 64, _DRAWS * len(near)))
        curves = np.array([self.curve(near, which) for which in range(len(near))])
        proposals = np.array(
            [
                (1 - _FROM_PRIOR) * normalised(_TEMPER * (curve + prior)) + _FROM_PRIOR * normalised(prior)
                for curve, prior in zip(curves, self.log_priors, strict=True)
            ]
        )
        chosen = np.array(
            [np.searchsorted(each.cumsum(), (rng.permutation(count) + 0.5) / count) for each in proposals]
        )
        variances = np.take_along_axis(self.rungs, chosen, axis=1).T
        roots = np.sqrt(variances[:, self.owner])
        standard = np.eye(len(self.owner)) + roots[:, :, None] * self.information * roots[:, None, :]
        covariances = roots[:, :, None] * np.linalg.inv(standard) * roots[:, None, :]
        means = covariances @ self.score
        likelihoods = (means @ self.score - np.linalg.slogdet(standard)[1]) / 2
        weights = normalised(
            likelihoods + np.take_along_axis(self.log_priors - np.log(proposals), chosen, 1).sum(axis=0)
        )
        offsets = means - self.values
        moments = np.tensordot(weights, covariances, 1) + offsets.T * weights @ offsets
        low, medians, high = np.transpose([quantiles(each, weights, [0.025, 0.5, 0.975]) for each in variances.T])
        # The prior has no weight at 0 itself, so the likelihood says whether there may be no effect at all.
        may_vanish = curves[:, 0] > curves.max(axis=1) - _RULED_OUT
        deviations = np.transpose([quantiles(each, weights, [0.16, 0.84]) for each in np.sqrt(variances.T)])
        at_optimum = self.score @ self.values - self.values @ self.information @ self.values / 2
        return Posterior(
            moments,
            medians,
            np.sqrt(medians) * (deviations[1] - deviations[0]),
            np.column_stack([np.where(may_vanish, 0, low), high]),
            float(2 * (at_optimum - likelihoods.max())),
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
