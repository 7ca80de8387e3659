"""The next experiment, tried on simulated data by the very fit that will analyse it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._checks.identifiable import identifiable
from ..._errors import InputError
from ..._forward.branching import populations
from ..._forward.simulate import set_up, simulate
from ..._infer.estimate import Estimate
from ..._infer.plan import plan_for
from ..._infer.problem import Problem, scaled_problem
from ..._model.model import Model
from ..._model.population.sizes import Sizes
from ..._progress import Progress
from ..._result.parameters import Uncertainty, tabulate
from ..recording import with_recording

_ROWS = (2000, 20_000)  # simulated for a snapshot; the errors of other numbers go as the root
_ASTRAY = 6.0  # standard errors from the truth, at which a fit has found another equation
_SIZE_PARTICLES = 20_000


class Outcome(NamedTuple):
    times: np.ndarray
    stderr: dict[str, float]  # infinite where there is no honest figure
    doubt: str | None  # why these snapshots would not identify the model


@dataclass(frozen=True)
class Trial:
    truth: Model  # fully stated, with the span at whose start `initial` holds
    initial: Any
    unknowns: tuple[str, ...]
    rows: int
    knows_initial: bool  # whether the fit will be told it
    has_sizes: bool
    seed: int
    progress: Progress

    @cached_property
    def begin(self) -> float:
        return self.truth.span[0] if self.truth.span else 0.0

    def problem(self, times: np.ndarray, rows: int) -> Problem:
        data = simulate(replace(self.truth, sizes=None), self.initial, times, rows, seed=self.seed)
        fix = {name: value for name, value in self.truth.fix.items() if name not in self.unknowns}
        # What is unseen has its stated law at the start, so the span must begin there.
        is_anchored = self.knows_initial or self.truth.hidden or self.truth.states or self.truth.vary
        span, sizes = (self.begin, times[-1]) if is_anchored else None, self._sizes(times) if self.has_sizes else None
        return scaled_problem(
            *with_recording(data, replace(self.truth, fix=fix, span=span, sizes=sizes), "auto"), seed=self.seed
        )

    def _sizes(self, times: np.ndarray) -> Sizes:
        equation, coefficients, law, begin, _ = set_up(replace(self.truth, sizes=None), self.initial, times)
        rng = np.random.default_rng(self.seed)
        found = populations(equation, coefficients, law.draw(_SIZE_PARTICLES, rng), begin, times, rng)
        return Sizes.of({time: float(np.exp(size)) for time, (_, size) in zip(times, found, strict=True)}, None)

    def coefficients(self, problem: Problem) -> np.ndarray:
        return problem.parameter_map.coefficients_for(self.truth.fix, problem.equation.neutral)

    def outcome(self, times: np.ndarray) -> Outcome:
        """The fit is not told the truth, so a design under which its search goes astray shows that."""
        self.progress(f"design: trying the times {', '.join(f'{time:.4g}' for time in times)}")
        problem = self.problem(times, rows := int(np.clip(self.rows, *_ROWS)))
        try:
            estimate = replace(plan_for([problem], "auto"), is_guided=False).estimate(replace(problem, verify=False))
        except InputError as error:
            return Outcome(times, dict.fromkeys(self.unknowns, np.inf), str(error))
        stderr, doubt = self._judged(problem, estimate)
        return Outcome(times, {name: each * np.sqrt(rows / self.rows) for name, each in stderr.items()}, doubt)

    def _judged(self, problem: Problem, estimate: Estimate) -> tuple[dict[str, float], str | None]:
        if not estimate.is_finite or estimate.errors is None:
            return dict.fromkeys(self.unknowns, np.inf), "The fit fails."
        check, blind = identifiable(problem.with_states_guessed(estimate.coefficients), estimate)
        found = tabulate(problem, estimate.coefficients, Uncertainty.of(estimate), blind)[0]
        stderr = {name: found[name].stderr or np.inf for name in self.unknowns}
        # Signs and labels may be swapped without changing the motion, so the drift is compared, and not the values.
        places, errors = problem.data.probes(), estimate.errors
        own, true, *others = (
            problem.equation.velocities(each, *places)
            for each in (estimate.coefficients, self.coefficients(problem), *(estimate.coefficients + 1e-3 * errors.T))
        )
        noise = np.linalg.norm(np.subtract(others, own)) / 1e-3
        if check.status == "pass" and np.linalg.norm(own - true) > _ASTRAY * noise + 1e-9 and not problem.model.hidden:
            return dict.fromkeys(stderr, np.inf), "The fit finds another equation than the one that made the data."
        return stderr, None if check.status == "pass" else check.message
