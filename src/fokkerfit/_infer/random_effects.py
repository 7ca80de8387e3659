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

_FREEDOM = 3  # of the half Student's t that is each deviation's prior: heavy tails, yet a finite variance
_RUNGS = np.geomspace(1e-3, 200, 160) ** 2  # the variances that are weighed, over the prior's scale squared
_SWEEPS = 3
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
class Effects:
    """The log likelihood of the effects u is `score @ u - u @ information @ u / 2`, with all else integrated out."""

    coordinates: np.ndarray  # each effect's place in the position
    places: np.ndarray  # each variance's, among the coefficients
    owner: np.ndarray  # which variance each effect has
    values: np.ndarray
    information: np.ndarray
    score: np.ndarray
    rungs: np.ndarray  # (variances, rungs)
    log_priors: np.ndarray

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
        ratios = np.array(rungs) / scales[:, None]
        log_priors = np.log(ratios) / 2 - (_FREEDOM + 1) / 2 * np.log1p(ratios / _FREEDOM)
        return Effects(own, places, owner, position[own], information, score, np.array(rungs), log_priors)

    def variances(self, precision: np.ndarray) -> np.ndarray:
        """Return the variances that the coordinates' priors have now."""
        return 1 / precision[self.coordinates[np.unique(self.owner, return_index=True)[1]]]

    def _curve(self, variances: np.ndarray, which: int) -> np.ndarray:
        """The log likelihood at each rung of one variance, given the others."""
        own, rest = self.owner == which, self.owner != which
        others = self.information[np.ix_(rest, rest)] + np.diag(1 / variances[self.owner[rest]])
        reduced = self.information[np.ix_(own, rest)] @ inverse(others)
        sizes, axes = np.linalg.eigh(self.information[np.ix_(own, own)] - reduced @ self.information[np.ix_(rest, own)])
        scores, rungs = (self.score[own] - reduced @ self.score[rest]) @ axes, self.rungs[which][:, None]
        return (scores**2 / (sizes.clip(0) + 1 / rungs) - np.log1p(sizes.clip(0) * rungs)).sum(axis=1) / 2

    def likely(self, variances: np.ndarray) -> np.ndarray:
        """Each variance's median, given the others at theirs."""
        variances = variances.clip(self.rungs[:, 0], self.rungs[:, -1])
        for which in list(range(len(variances))) * (_SWEEPS if len(variances) > 1 else 1):
            weights = _normalised(self._curve(variances, which) + self.log_priors[which])
            variances[which] = _quantiles(self.rungs[which], weights, [0.5])[0]
        return variances

    def with_likely_variances(self, constraints: Constraints) -> tuple[Constraints, bool]:
        """Set the effects' prior to what the data make likely, and say whether it was near that already."""
        precision, before = constraints.precision.copy(), self.variances(constraints.precision)
        precision[self.coordinates] = 1 / (after := self.likely(before))[self.owner]
        is_settled = bool(np.abs(np.log(after / before)).max() < _SETTLED)
        return constraints if is_settled else constraints._replace(precision=precision), is_settled

    def posterior(self, near: np.ndarray, rng: np.random.Generator) -> Posterior:
        """Average over the variances by importance sampling, on strata of each variance's own rungs."""
        near, count = self.likely(near), int(np.clip(_WORK / len(self.owner) ** 3, 64, _DRAWS * len(near)))
        curves = np.array([self._curve(near, which) for which in range(len(near))])
        proposals = np.array(
            [
                (1 - _FROM_PRIOR) * _normalised(_TEMPER * (curve + prior)) + _FROM_PRIOR * _normalised(prior)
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
        weights = _normalised(
            likelihoods + np.take_along_axis(self.log_priors - np.log(proposals), chosen, 1).sum(axis=0)
        )
        offsets = means - self.values
        moments = np.tensordot(weights, covariances, 1) + offsets.T * weights @ offsets
        low, medians, high = np.transpose([_quantiles(each, weights, [0.025, 0.5, 0.975]) for each in variances.T])
        # The prior has no weight at 0 itself, so the likelihood says whether there may be no effect at all.
        may_vanish = curves[:, 0] > curves.max(axis=1) - _RULED_OUT
        deviations = np.transpose([_quantiles(each, weights, [0.16, 0.84]) for each in np.sqrt(variances.T)])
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


def _normalised(logarithms: np.ndarray) -> np.ndarray:
    weights = np.exp(logarithms - logarithms.max())
    return weights / weights.sum()


def _quantiles(values: np.ndarray, weights: np.ndarray, levels: list[float]) -> np.ndarray:
    order = np.argsort(values)
    return np.interp(levels, np.cumsum(weights[order]) - weights[order] / 2, values[order])
