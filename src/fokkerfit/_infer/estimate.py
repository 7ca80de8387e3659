"""What every method returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._forward.law import Law

if TYPE_CHECKING:
    from .engine import Solution
    from .engine.scatter import Scatter

_MARGIN = 100.0  # of a loss, for the priors and for other bins


@dataclass(frozen=True)
class SecondRoute:
    """The same question, answered at a finer resolution or by another method."""

    description: str  # finishes the sentence "Compared with ..."
    coefficients: np.ndarray
    density_error: float | None = None  # the gap between the two distributions, in units of sampling noise
    doubt: str | None = None  # why agreement with it would prove nothing, with the remedy
    # Another method's whole estimate, for one that has no error bars or test of its own. The gap then counts as error.
    reference: "Estimate | None" = None


@dataclass(frozen=True)
class Estimate:
    """An equation's coefficients and a distribution, with the evidence that the checks weigh.

    A failed fit is an estimate too, with coefficients that are not finite.
    """

    method: str
    coefficients: np.ndarray
    law: Law
    converged: bool = True
    remaining: float = np.inf  # the length of one more optimiser step, in standard errors
    steps: int = 0
    # Independent counting errors of the coefficients, as columns: a root of their covariance, which keeps its precision
    # where that is near singular. They are huge, not infinite, where the data say nothing.
    errors: np.ndarray | None = None
    second: SecondRoute | None = None
    misfit: tuple[float, float] | None = None  # a chi-squared statistic of data against model, and its freedom
    deviance: float | None = None  # -2 log likelihood of the rows, in scaled units, or the method's nearest thing
    freedom: float = 0.0  # the effective number of unknowns that `deviance` paid for
    rivals: tuple[np.ndarray, ...] = ()  # other optima that explain the data about as well
    history: np.ndarray | None = None  # rows of (step, coefficients...)
    joint_law: Law | None = None  # to give the user in place of a `law` that has no joint density
    # Unless it is left to the checks, each snapshot's Kolmogorov–Smirnov distance from what would be recorded, by axis.
    distances: np.ndarray | None = None
    # Where rows are not states, the factor by which each error would grow if the initial density could be rough.
    unsmoothed_errors: np.ndarray | None = None
    size_residuals: np.ndarray | None = None  # the logarithms of the fitted sizes less the measured ones
    size_noise: float = 0.0  # the variance that the method adds to each
    intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # where errors alone would mislead
    solution: "Solution | None" = None  # the optimum of a reference estimator, which the audit questions further
    parts: "tuple[Estimate, ...]" = ()  # of a joint fit, which has no distribution itself: each condition's

    @staticmethod
    def unfinished(method: str, path: Sequence[np.ndarray]) -> "Estimate":
        """Return where a search has got to, from its coefficients at the start and after each step."""
        history = np.column_stack([np.arange(len(path)), path])
        return Estimate(method, path[-1], Law(), converged=False, steps=len(path) - 1, history=history)

    @cached_property
    def scatter(self) -> "Scatter | None":
        """The snapshots' scatter about the model, where it exceeds counting error. `errors` do not hold it."""
        if self.evidence is not self:
            return self.evidence.scatter
        if self.solution is None or self.errors is None or not (self.errors.any() and np.isfinite(self.errors).all()):
            return None
        return self.solution.scatter(self.errors, self.misfit)

    @property
    def widening(self) -> float:
        """The mean factor by which the scatter raises the variances of `errors`."""
        return 1 + self.scatter.total_ratio / max(self.evidence.freedom, 1.0) if self.scatter else 1.0

    @property
    def design_effect(self) -> float:
        """The same over counting error alone, by which it also raises a deviance between two models (Rao–Scott)."""
        return self.widening * self.scatter.counted if self.scatter else 1.0

    @property
    def last_method(self) -> str:
        """Of a route such as pinn+grid."""
        return self.method.rpartition("+")[2]

    @property
    def is_likelihood(self) -> bool:
        """Whether its deviance is that of a likelihood, and so can be compared with another fit's."""
        return self.solution is not None and self.solution.total.kind.IS_LIKELIHOOD

    @property
    def bar(self) -> float:
        """A loss well above this fit's own. A likelihood's is half a deviance, and so means the same on any mesh."""
        if self.solution is None or not self.is_likelihood:
            return np.inf
        return 2 * max(self.solution.total.expansion[1].value, 0) + _MARGIN

    @property
    def was_refined(self) -> bool:
        """Whether it took a finer resolution than the first, so that its refits must be verified too."""
        return self.solution is not None and self.solution.was_refined

    @property
    def is_marginal(self) -> bool:
        """Whether its noise was estimated with a network's weights integrated out."""
        return self.solution is not None and self.solution.is_marginal

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.coefficients).all())

    @property
    def evidence(self) -> "Estimate":
        """Whose errors, misfit and rivals count: its own, or those of the method that vouches for it."""
        return self.second.reference if self.second and self.second.reference else self
