"""The methods, and what each supports. The plan, its refusals and the manual's table all come from here."""

from importlib import import_module
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ..._model.features import Feature
from .. import engine
from ..engine.criterion import Criterion
from ..estimate import Estimate
from ..problem import Problem


class Method(NamedTuple):
    """A reference estimator minimises a criterion by the engine, and has its own error bars, tests and profiles.

    Any other method borrows those from one. It is a module with `fit`, `check` and its `TUNABLE` settings.
    """

    name: str
    most_dimensions: float
    supports: frozenset[Feature]
    minimises: str | None = None  # what a reference estimator's criterion is, in words
    attempts: int = 1  # above 1, it gives the reference estimator a start, and is itself restarted if it goes astray
    may_restart: bool = True  # whether simulated runs may restart from the rows, where those are whole states

    @property
    def is_reference(self) -> bool:
        return self.minimises is not None

    @property
    def is_likelihood(self) -> bool:
        return self.name == GRID.name

    @property
    def tunable(self) -> tuple[str, ...]:
        """The settings that a user may override."""
        return () if self.is_reference else self._module.TUNABLE

    @property
    def _module(self) -> ModuleType:
        return import_module(f"..{self.name}", __package__)

    def criterion(self, problem: Problem) -> type[Criterion]:
        """Choose a reference estimator's criterion. Each is imported on first use, since most fits need only one."""
        if self.is_likelihood:
            from ..grid.criterion import GridCriterion

            return GridCriterion
        from ..simulation.cohort.criterion import CohortCriterion
        from ..simulation.restart.criterion import RestartCriterion

        return RestartCriterion if self.may_restart and problem.rows_are_states else CohortCriterion

    def check(self, problem: Problem) -> None:
        """Raise `InputError` for a problem that is too large, or for a bad setting, before any work is done."""
        (self.criterion(problem) if self.is_reference else self._module).check(problem)

    def fit(self, problem: Problem, start: np.ndarray) -> Estimate:
        if self.is_reference:
            return engine.fit(problem, start, self.criterion(problem))
        return self._module.fit(problem, start)


_PLAIN_MODELS = frozenset(
    {Feature.UNKNOWN_ALPHA, Feature.FORMULA_SIGMA, Feature.OTHER_DRIFT, Feature.TIME, Feature.INITIAL}
)
GRID = Method("grid", 2, frozenset(Feature) - {Feature.JUMPS_ABOVE_2D}, "the likelihood")
SIMULATION = Method("simulation", np.inf, frozenset(Feature), "the moments' misfit")
PINN = Method("pinn", 5, _PLAIN_MODELS | {Feature.JUMPS_ABOVE_2D}, attempts=3)
PAPER = Method("paper", 5, frozenset())
# In the order in which they are preferred.
METHODS = {method.name: method for method in (GRID, SIMULATION, PINN, PAPER)}


def features_of(problem: Problem) -> set[Feature]:
    """Return what a problem asks of a method."""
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
