"""The methods, and what each supports. The plan, its refusals and the manual's table all come from here."""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple, Protocol, cast

import numpy as np

from .._model.features import Feature
from .estimate import Estimate
from .problem import Problem


class Estimator(Protocol):
    """The module of a method."""

    TUNABLE: tuple[str, ...]  # the settings that a user may override

    def check(self, problem: Problem) -> None:
        """Raise `InputError` for a problem that is too large, or a bad setting, before any work is done."""

    def fit(self, problem: Problem, start: np.ndarray) -> Estimate: ...

    def profile(self, problem: Problem, best: np.ndarray, name: str) -> Callable[[float], float]:
        """How strongly the data object to each value of one parameter, in standard errors. For exact methods only."""
        ...


class Method(NamedTuple):
    name: str  # also that of its module
    most_dimensions: float
    supports: frozenset[Feature]
    # What an exact method takes its error bars, tests and profiles from. Any other borrows them from an exact one.
    criterion: str | None
    attempts: int = 1  # above 1, it gives the exact method a start, and is itself restarted if it goes astray

    @property
    def is_exact(self) -> bool:
        return self.criterion is not None

    @property
    def estimator(self) -> Estimator:
        """Imported on first use, since most fits need only one or two."""
        return cast(Estimator, import_module(f".{self.name}", __package__))


_PLAIN_MODELS = frozenset(
    {Feature.UNKNOWN_ALPHA, Feature.FORMULA_SIGMA, Feature.OTHER_DRIFT, Feature.TIME, Feature.INITIAL}
)
_POPULATIONS = {Feature.WALLS, Feature.GROWTH, Feature.VARIATION, Feature.STATES, Feature.HIDDEN}
_EXACT = _PLAIN_MODELS | _POPULATIONS | {Feature.MEASUREMENT, Feature.COUNTS, Feature.CONDITIONS, Feature.RANKING}
GRID = Method("grid", 2, _EXACT | {Feature.BATCH, Feature.OUTLIERS}, "the likelihood")
SIMULATION = Method("simulation", np.inf, _EXACT | {Feature.JUMPS_ABOVE_2D}, "the moments' score test")
PINN = Method("pinn", 5, _PLAIN_MODELS | {Feature.JUMPS_ABOVE_2D}, None, attempts=3)
PAPER = Method("paper", 5, frozenset(), None)
# In the order in which they are preferred.
METHODS = {method.name: method for method in (GRID, SIMULATION, PINN, PAPER)}


def features_of(problem: Problem) -> set[Feature]:
    equation = problem.equation
    present = {
        Feature.UNKNOWN_ALPHA: equation.has_jumps and "alpha" not in problem.model.fix,
        Feature.TIME: equation.names_time,
        Feature.INITIAL: problem.initial is not None,
        Feature.MEASUREMENT: not equation.measurement.is_ideal,
        Feature.COUNTS: problem.data.weights is not None,
        Feature.CONDITIONS: problem.is_joint,
    }
    of_blocks = (block.features for block, _ in equation.blocks.values())
    return {feature for feature, holds in present.items() if holds}.union(*of_blocks)
