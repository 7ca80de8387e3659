"""The profile of one parameter in a joint fit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..optimiser import Quadratic, minimise
from ..problem import Problem
from .estimate import refined
from .terms import Term
from .total import Summed, Total

_STIFFNESS = 1e6  # of the spring that holds the parameter, over the data's own hold on it


@dataclass(frozen=True)
class _Held:
    total: Total
    slope: np.ndarray  # of the parameter's level, times the root of the spring's stiffness
    target: float

    def evaluate(self, position: np.ndarray) -> Summed:
        at = self.total.evaluate(position)
        return Summed(position, at.value + float(self.slope @ position - self.target) ** 2 / 2, at.each)

    def expand(self, at: Summed) -> Quadratic:
        local, stretch = self.total.expand(at), self.slope @ at.position - self.target
        return Quadratic(
            at.value, local.gradient + stretch * self.slope, local.matrix + np.outer(self.slope, self.slope)
        )


def profile(problem: Problem, best: np.ndarray, name: str, kind: type[Term]) -> Callable[[float], float]:
    """The root of the criterion's rise, scaled so that near the optimum it agrees with the sandwich's error."""
    found, evidence, _ = refined(problem, best, kind)
    search, parameter_map, covariance = found.search, problem.parameter_map, evidence.covariance
    if effects := search.effects(found.local):
        posterior = effects.posterior(effects.variances(search.penalty), problem.rng("variances"))
        covariance = effects.widened(covariance, posterior)
    levels = parameter_map.levels[row := parameter_map.names.index(name)]
    slope = np.pad(levels @ search.coordinates.basis, (0, len(search.position) - search.coordinates.size))
    variance, total = slope @ evidence.bread @ slope, Total(search.terms, search.used)
    stiff, sharpening = np.sqrt(_STIFFNESS / variance), variance / (slope @ covariance @ slope)

    def least(shift: float) -> float:
        held = _Held(total, stiff * slope, float(stiff * (slope @ search.position + shift)))
        start = search.position + evidence.bread @ slope * shift / variance
        optimum = minimise(
            held, start, search.constraints, steps=30, tolerance=0.2, strengths=search.strengths, learn_strengths=0
        )
        return float(
            optimum.local.value
            + search.penalty @ optimum.position**2 / 2
            - optimum.converged * optimum.remaining**2 / 2
        )

    lowest = least(0.0)

    def objection(value: float) -> float:
        shift = parameter_map.levels_for({name: value}, best)[row] - levels @ best
        return float(np.sqrt(max(2 * sharpening * (least(shift) - lowest), 0)))

    return objection
