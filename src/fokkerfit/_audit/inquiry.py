"""The screenings of one fit, and what each form or refit would do to its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._infer.diagnostics import MISFIT_LEVEL, misfit_probability
from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .._result.parameters import Parameter, moved
from .._result.solution import Allowance
from .background import screenings
from .causes import Form, modelled
from .findings import Intervals, ends_of
from .forms import FORMS, together
from .hard_limits import HardLimits, hard_limits
from .refits import Suspect, Trial
from .screen import Screening
from .setting import Setting

LEVEL = 0.005  # for each cause, so that all seven together seldom fire by chance
_MATTERS = 1.0  # the move, in standard errors, from which a size that is only assumed makes a cause untestable
_LOOSE = 0.08  # of the size assumed: a bound above this may not survive a refit
_FAR = 4.0  # standard errors, of a move that a wrong bound would make a fault


@dataclass(frozen=True)
class Inquiry:
    setting: Setting
    estimate: Estimate
    screenings: list[Screening]
    limits: HardLimits | None
    parameters: dict[str, Parameter]  # those that have an interval
    quantile: float
    is_blind: bool  # an unknown may have wandered anywhere, even to rates at which a refit would never end

    @staticmethod
    def of(
        problem: Problem, estimate: Estimate, causes: list[str], parameters: Mapping[str, Parameter], quantile: float
    ) -> "Inquiry":
        """Of a cause that the model states, only the forms that no option can fit are screened."""
        solution, errors = estimate.solution, estimate.errors
        assert solution is not None and errors is not None
        setting, stated = Setting(problem, estimate.coefficients, errors), modelled(problem)
        limits = hard_limits(setting, solution) if "window" in set(causes) - stated else None
        forms = [
            form for cause in causes for form in FORMS[cause](setting) if not (cause in stated and form.is_suspect)
        ]
        screened = screenings(problem, estimate, [*forms, *together(forms)]) if forms else []
        measured = {name: parameter for name, parameter in parameters.items() if parameter.stderr}
        is_blind = any(name in parameters and name not in measured for name in problem.free_names)
        return Inquiry(setting, estimate, screened, limits, measured, quantile, is_blind)

    @property
    def problem(self) -> Problem:
        return self.setting.problem

    @property
    def misfits(self) -> bool:
        return misfit_probability(self.estimate) < MISFIT_LEVEL

    def of_cause(self, cause: str) -> list[Screening]:
        return [each for each in self.screenings if each.form.cause == cause]

    def of_form(self, form: Form) -> Screening | None:
        return next((each for each in self.screenings if each.form is form), None)

    @cached_property
    def chances(self) -> dict[str, float]:
        """For each cause, Bonferroni's bound over its forms."""
        found: dict[str, list[float]] = {"window": [self.limits.p]} if self.limits else {}
        for screening in (each for each in self.screenings if each.form.is_suspect):
            found.setdefault(screening.form.cause, []).append(screening.p)
        return {cause: min(1.0, len(own) * min(own)) for cause, own in found.items()}

    @property
    def suspects(self) -> list[Suspect]:
        hard = [Suspect(form, self.limits.gain) for form in self.limits.forms] if self.limits else []
        return [Suspect(each.form, each.promise) for each in self.screenings if each.form.is_suspect] + hard

    @property
    def loosely_bounded_noise(self) -> Form | None:
        """Noise of measurement, if it is only loosely bounded and its assumed variance would halve a term.

        The linear step bounds a blur by the density's sharpest features, which such a term can bring back.
        """
        if self.is_blind or not self.estimate.is_likelihood:
            return None
        values = np.array([parameter.value for parameter in self.parameters.values()])
        is_term = np.abs(values) > self.quantile * self.errors
        for each in self.of_cause("measurement_noise"):
            if each.most > _LOOSE and not self.blind_spots([each]):
                after = values + self.jacobian @ each.efficient.moves.sum(axis=1)
                if np.any(is_term & (after * values < values**2 / 2) & (np.abs(after - values) > _FAR * self.errors)):
                    return each.form
        return None

    def blind_spots(self, own: list[Screening]) -> list[Screening]:
        """Return the forms whose assumed size moves a parameter, worst first. If none is seen at all, all count."""
        moves = [
            np.max(np.linalg.norm(self.jacobian @ each.unbounded, axis=1) / self.errors, initial=0) for each in own
        ]
        least = -1 if all(each.is_unseen for each in own) else _MATTERS
        return [own[place] for place in np.argsort(np.negative(moves), kind="stable") if moves[place] > least]

    @cached_property
    def _rows(self) -> list[int]:
        return [self.problem.parameter_map.names.index(name) for name in self.parameters]

    @cached_property
    def jacobian(self) -> np.ndarray:
        return self.problem.parameter_map.jacobian(self.estimate.coefficients)[self._rows]

    @cached_property
    def errors(self) -> np.ndarray:
        return np.array([parameter.stderr for parameter in self.parameters.values()], float)

    def intervals(self, screening: Screening) -> Intervals:
        """Return the intervals that hold under any size of this form that the data allow."""
        parameter_map, best = self.problem.parameter_map, self.estimate.coefficients
        values, powers = parameter_map.values(best)[self._rows], parameter_map.powers(best)[self._rows]
        reach = screening.reach(self.jacobian, self.errors, self.quantile)
        ends = moved(values, reach, powers, parameter_map.is_amplitude[self._rows])
        added = np.array([screening.form.adds.get(name, 0.0) for name in self.parameters]) * screening.most**0.5
        ends[1] = np.where(added > 0, np.hypot(ends[1], added), ends[1])
        return {
            name: tuple(own.clip(*self.problem.allowed(name)))
            for name, own in zip(self.parameters, ends.T, strict=True)
        }

    def after(self, trial: Trial) -> tuple[dict[str, float], Intervals]:
        """Return the estimates and their intervals, once the trial's form is allowed for."""
        if trial.estimate is None:
            screening = self.of_form(trial.form)
            intervals = self.intervals(screening) if screening else {}
            return {name: float(np.mean(ends)) for name, ends in intervals.items()}, intervals
        own = self.shared(trial.parameters)
        return {name: each.value for name, each in own.items()}, {name: ends_of(each) for name, each in own.items()}

    def shared(self, refitted: Mapping[str, Parameter]) -> dict[str, Parameter]:
        return {name: refitted[name] for name in self.parameters if name in refitted}

    def moved_to(self, refitted: Mapping[str, Parameter]) -> Allowance:
        """A refit has its own coefficients, so its errors enter only as the largest factor by which one has grown."""
        best, values = self.estimate.coefficients, {name: each.value for name, each in refitted.items()}
        factors = [(each.stderr or 0) / (self.parameters[name].stderr or np.inf) for name, each in refitted.items()]
        shift = self.problem.parameter_map.coefficients_for(values, best) - best
        return Allowance(shift[:, None], np.ones(1), np.zeros((1, 1)), factor=float(max([1, *factors])))

    def allowances(self, tried: list[Trial]) -> tuple[Allowance, ...]:
        found = []
        for trial in tried:
            if trial.estimate and not self.problem.equation.has_network:
                found.append(self.moved_to(self.shared(trial.parameters)))
            elif screening := self.of_form(trial.form):
                found.append(screening.allowance)
        return tuple(found)
