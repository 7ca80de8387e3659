"""The next experiment, tried on simulated data by the very fit that will analyse it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._checks import run_checks
from ..._data import Snapshots
from ..._data.snapshots import Recording, assemble
from ..._errors import InputError
from ..._forward.branching import populations
from ..._forward.simulate import set_up, simulate
from ..._infer.conditions import parts_of
from ..._infer.engine.scatter import Deviations, errors_under
from ..._infer.estimate import Estimate
from ..._infer.plan import plan_for
from ..._infer.problem import Problem, scaled_problem
from ..._model.model import Model
from ..._model.population.sizes import Sizes
from ..._progress import Progress
from ..._result.parameters import Uncertainty, tabulate
from ..recording import with_recording

_SIMULATED_ROWS = (2000, 20_000)  # the fewest and the most; for other numbers the errors are scaled by 1/√rows
_ASTRAY = 6.0  # standard errors from the truth, at which a fit has found another equation
_SIZE_PARTICLES = 20_000


class Arm(NamedTuple):
    """One condition of the experiment, as the simulator needs it. A plain design has one arm, without labels."""

    labels: dict[str, str]
    model: Model  # with every parameter fixed, and a span that starts when `initial` holds
    initial: Any


class Outcome(NamedTuple):
    """What a fit could tell from snapshots at these times."""

    times: np.ndarray
    stderr: dict[str, float]  # infinite where there is no honest figure
    doubt: str | None  # why these snapshots would not identify the model


@dataclass(frozen=True)
class Trial:
    """Everything about the next experiment except its times."""

    truth: Model  # the model that will be fitted, with the true value of every parameter in `fix`
    arms: list[Arm]
    unknowns: tuple[str, ...]
    rows: int  # in each snapshot
    knows_initial: bool  # whether the fit will be told the initial distribution
    has_sizes: bool  # whether the fit will be told the population's sizes
    seed: int
    progress: Progress
    scatter: Deviations | None = None  # of the pilot's snapshots about its model

    @property
    def begin(self) -> float:
        """The time at which the initial distribution holds."""
        return self.truth.span[0] if self.truth.span else 0.0

    def problem(self, times: np.ndarray, rows: int) -> Problem:
        """Simulate snapshots at these times, and pose the problem of fitting them."""
        truth = self.truth
        samples = [
            simulate(arm.model, arm.initial, times, rows, seed=self.seed + number)
            for number, arm in enumerate(self.arms)
        ]
        sizes = self._true_sizes(times) if self.has_sizes else None
        # What is unseen has its stated distribution at the start, so the span must begin there.
        is_anchored = self.knows_initial or truth.hidden or truth.states or truth.vary
        span = (self.begin, times[-1]) if is_anchored else None
        known = {name: value for name, value in truth.fix.items() if name not in self.unknowns}
        model = replace(truth, fix=known, span=span, sizes=sizes)
        return scaled_problem(*with_recording(self._labelled(samples), model, "auto"), seed=self.seed)

    def _labelled(self, samples: list[Snapshots]) -> Snapshots:
        """Join the arms' snapshots into one data set, in which each row has the labels of its arm."""
        by_time = list(zip(*(sample.points for sample in samples), strict=True))
        labels = {
            column: [np.repeat([arm.labels[column] for arm in self.arms], [*map(len, clouds)]) for clouds in by_time]
            for column in self.truth.condition
        }
        first = samples[0]
        return assemble(first.times, map(np.concatenate, by_time), first.columns, (), (), {}, labels, None, Recording())

    def _true_sizes(self, times: np.ndarray) -> Sizes:
        """Return the table of the population's sizes, with a row for each arm and time."""
        log_sizes, rng = [], np.random.default_rng(self.seed)
        for arm in self.arms:
            equation, coefficients, law, begin, _ = set_up(arm.model, arm.initial, times)
            run = populations(equation, coefficients, law.draw(_SIZE_PARTICLES, rng), begin, times, rng)
            log_sizes += [log_size for _, log_size in run]
        labels = tuple(
            (column, tuple(arm.labels[column] for arm in self.arms for _ in times)) for column in self.truth.condition
        )
        return Sizes(np.tile(times, len(self.arms)), np.exp(log_sizes), None, labels)

    def coefficients(self, problem: Problem) -> np.ndarray:
        """Return the true coefficients, in the scaled units of this problem."""
        values = {**problem.model.fix, **self.truth.fix}
        return problem.parameter_map.coefficients_for(values, problem.equation.neutral)

    def outcome(self, times: np.ndarray) -> Outcome:
        """Fit simulated snapshots at these times. The fit is not told the truth, so its search may go astray."""
        self.progress(f"design: trying the times {', '.join(f'{time:.4g}' for time in times)}")
        rows = int(np.clip(self.rows, *_SIMULATED_ROWS))
        problem = self.problem(times, rows)
        useless = Outcome(times, dict.fromkeys(self.unknowns, np.inf), "The fit fails.")
        try:
            estimate = plan_for([problem], "auto", needs_density=False).estimate(replace(problem, verify=False))
        except InputError as error:
            return useless._replace(doubt=str(error))
        if not estimate.is_finite or estimate.errors is None:
            return useless
        findings = run_checks(problem, estimate)
        identifiable = findings.checks["identifiable"]
        is_identified = identifiable.status == "pass"
        if is_identified and self._went_astray(problem, estimate, estimate.errors):
            return useless._replace(doubt="The fit finds another equation than the one that made the data.")
        errors = estimate.errors * np.sqrt(rows / self.rows)
        if self.scatter and estimate.solution:  # which more rows do not lessen
            errors = np.hstack([errors, errors_under(estimate.solution.total, self.scatter)])
        parameters, _ = tabulate(problem, estimate.coefficients, Uncertainty(errors), findings.unidentified)
        stderr = {name: parameters[name].stderr or np.inf for name in self.unknowns}
        return Outcome(times, stderr, None if is_identified else identifiable.message)

    def _went_astray(self, problem: Problem, estimate: Estimate, errors: np.ndarray) -> bool:
        """Whether the fitted drift is many standard errors from the true one.

        Signs and labels may be swapped without changing the motion, so the drifts are compared and not the parameters.
        A hidden coordinate may itself change its sign, and then not even the drifts can be compared.
        """
        if problem.equation.population.hidden:
            return False
        parts = parts_of(problem)

        def drift(coefficients: np.ndarray) -> np.ndarray:
            return np.concatenate(
                [
                    part.problem.equation.velocities(part.coefficients(coefficients), *part.problem.data.probes())
                    for part in parts
                ]
            )

        fitted = drift(estimate.coefficients)
        stderr = np.linalg.norm([drift(estimate.coefficients + 1e-3 * error) - fitted for error in errors.T]) / 1e-3
        return bool(np.linalg.norm(fitted - drift(self.coefficients(problem))) > _ASTRAY * stderr + 1e-9)
