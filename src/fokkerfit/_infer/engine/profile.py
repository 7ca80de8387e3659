"""The profile of one parameter: the least value of the sum when that parameter is held."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..optimiser import Evaluation, Objective, Optimum, Quadratic, minimise
from .covariance import Covariance
from .curvature import Curvature
from .total import Total

_STIFFNESS = 1e6  # of the spring that holds the parameter, over the data's own hold on it


@dataclass(frozen=True)
class _Stretched(Evaluation):
    inner: Evaluation
    stretch: float


@dataclass(frozen=True)
class _Held:
    """An objective with the penalty (spring @ position - target)² / 2."""

    objective: Objective
    spring: np.ndarray
    target: float

    def evaluate(self, position: np.ndarray) -> _Stretched:
        inner, stretch = self.objective.evaluate(position), float(self.spring @ position - self.target)
        return _Stretched(position, inner.value + stretch**2 / 2, inner, stretch)

    def expand(self, at: _Stretched) -> Quadratic:
        local, spring = self.objective.expand(at.inner), self.spring
        return Quadratic(at.value, local.gradient + at.stretch * spring, local.matrix + np.outer(spring, spring))


def profile(total: Total, covariance: Covariance, best: np.ndarray, name: str) -> Callable[[float], float]:
    """Return the root of the likelihood-ratio statistic, as a function of one parameter's value.

    All values share one mesh or one set of paths, and the priors, so it is smooth. The sum is no exact likelihood:
    bins blur the rows, moments are weighed, and the variances of random effects are held. So its rise is scaled by the
    variance that its curvature implies over the sandwich's, which makes the two agree near the optimum.
    """
    parameter_map, point, objective = total.problem.parameter_map, total.point, total.objective()
    row = parameter_map.names.index(name)
    slope = np.zeros(len(point.position))  # of the parameter's level in the position
    slope[~point.is_initial] = parameter_map.levels[row] @ point.coordinates.basis

    def minimised(objective: Objective, start: np.ndarray) -> tuple[Optimum, float]:
        optimum = minimise(
            objective, start, point.constraints, steps=30, tolerance=0.15, strengths=point.strengths, learn_strengths=0
        )
        last_gain = optimum.remaining**2 / 2 if optimum.converged else 0
        return optimum, float(optimum.local.value + point.penalty @ optimum.position**2 / 2 - last_gain)

    # The estimate may have been corrected at a finer resolution. So moves count from this objective's own optimum.
    centre, lowest = minimised(objective, point.position)
    response = Curvature(centre.local.matrix).spectrum(point.penalty).bread @ slope
    variance = slope @ response
    sharpening = variance / (slope @ covariance.matrix @ slope)
    spring = np.sqrt(_STIFFNESS / variance) * slope

    def root_of_ratio(value: float) -> float:
        shift = parameter_map.levels_for({name: value}, best)[row] - parameter_map.levels[row] @ best
        start = centre.position + response * shift / variance
        least = minimised(_Held(objective, spring, float(spring @ start)), start)[1]
        return float(np.sqrt(max(2 * sharpening * (least - lowest), 0)))

    return root_of_ratio
