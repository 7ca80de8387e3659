"""One round of a search: a few steps of Levenberg–Marquardt on an objective that is held still."""

from dataclasses import dataclass, field
from time import monotonic
from typing import NamedTuple

import numpy as np

from ..optimiser import Evaluation, Objective, Optimum, Quadratic, minimise
from ..problem import Problem
from .forecast import forecast
from .point import Point

EARLY_ROUNDS = 4
_RECENT = 3  # steps, from whose gains those of the rest are judged


class Round(NamedTuple):
    steps: int  # at most
    tolerance: float  # the length of a last step, in standard errors
    learning: int = 0  # the first steps, in which the priors' strengths are estimated anew
    damping: float = 1e-4


class Outcome(NamedTuple):
    """How a round has ended."""

    number: int  # counted from 0
    steps: int
    converged: bool
    is_last: bool  # whether the search ends here in any case
    damping: float = np.inf  # of its last step

    @property
    def is_early(self) -> bool:
        """Whether a criterion may still change its whole layout. That must stop before the position can."""
        return self.number < EARLY_ROUNDS and not self.is_last


@dataclass
class Path:
    """The coefficients at the start of a search and after each step. It reports progress, and holds the limit."""

    problem: Problem
    label: str
    allowance: int  # the most steps at one resolution
    coefficients: list[np.ndarray]
    earlier: int = 0  # the steps that were taken at coarser resolutions
    began: float = field(default_factory=monotonic)

    @property
    def steps(self) -> int:
        return len(self.coefficients) - 1

    @property
    def left(self) -> int:
        return self.earlier + self.allowance - self.steps

    def _is_hopeless(self, losses: list[float]) -> bool:
        """Tell whether the steps that are left would miss the bar, if each gained as much as the best recent one."""
        gains = -np.diff(losses[-_RECENT - 1 :])
        return len(gains) == _RECENT and losses[-1] - self.left * gains.max() > self.problem.bar and gains.min() >= 0

    def record(self, coefficients: np.ndarray) -> None:
        self.coefficients.append(coefficients)
        outlook = forecast(self.problem, monotonic() - self.began) if self.steps == 1 else ""
        self.problem.progress(f"{self.label}: step {self.steps}{outlook}")

    def descend(
        self,
        objective: Objective,
        point: Point,
        round_: Round,
        evaluation: Evaluation | None = None,
        expansion: Quadratic | None = None,
    ) -> Optimum:
        """Take one round from a point, whose evaluation and expansion may be at hand.

        A search that has failed, or that has no hope of the problem's `bar`, ends in a `FloatingPointError`.
        """
        losses = list[float]()

        def watch(step: int, position: np.ndarray, loss: float, _: Quadratic) -> None:
            self.record(point.coefficients_at(position))
            losses.append(loss)
            if self._is_hopeless(losses):
                raise FloatingPointError

        best = minimise(
            objective,
            evaluation or point.position,
            point.constraints,
            steps=min(round_.steps, self.left),
            tolerance=round_.tolerance,
            strengths=point.strengths,
            learn_strengths=round_.learning,
            weakest=point.weakest,
            damping=round_.damping,
            watch=watch,
            expansion=expansion,
        )
        if not (best.local.value < 1e300 and np.isfinite(best.local.matrix).all()):
            raise FloatingPointError
        return best
