"""From the screenings and refits to what is said of each cause."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks.check import listed
from .._data import Snapshots
from .._infer.diagnostics import MISFIT_LEVEL, misfit_probability
from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .._result.parameters import Parameter, moved
from .._result.solution import Allowance
from .._text import those_that_hold
from .causes import CAUSES, Form, modelled
from .findings import LITTLE, Audit, Finding, Intervals, ends_of, hull
from .forms import FORMS
from .hard_limits import HardLimits, hard_limits
from .refits import Suspect, Trial, as_good_as_any, held, named, trials
from .screen import Screening
from .setting import Setting

LEVEL = 0.005  # for each cause, so that all seven together seldom fire by chance
_MATTERS = 1.0  # the move, in standard errors, from which a size that is only assumed makes a cause untestable
_LOOSE = 0.25  # of the size assumed: a bound above this may not survive a refit
_FAR = 4.0  # standard errors, of a move that a wrong bound would make a fault
_MOST_COLUMNS = 20  # each costs several runs
_SHOWN = 3  # parameters, in a message


def audit(
    data: Snapshots,
    problem: Problem,
    estimate: Estimate,
    parameters: Mapping[str, Parameter],
    quantile: float,
    trusted: Collection[str] = (),
    forced: Collection[str] = (),
) -> Audit:
    """Test each cause that is neither `trusted` nor in the model, and refit the model with those that may be there.

    The `forced` causes are refitted whatever they promise.
    """
    reference = estimate.evidence
    findings = {cause: Finding("trusted", "You have ruled it out.") for cause in trusted}
    findings |= {cause: Finding("modelled", "It is in the model.") for cause in modelled(problem)}
    wanted = [cause for cause in CAUSES if cause not in findings]

    def with_the_rest_skipped(reason: str) -> dict[str, Finding]:
        return {cause: findings.get(cause, Finding("skipped", reason)) for cause in CAUSES}

    has_errors = reference.solution and reference.errors is not None and np.isfinite(reference.errors).all()
    if not (wanted and has_errors and problem.free_count):
        return Audit(with_the_rest_skipped("Nothing was estimated, or the fit has no error bars."))
    if problem.equation.seen > _MOST_COLUMNS:
        return Audit(with_the_rest_skipped(f"The tests would take too long with more than {_MOST_COLUMNS} columns."))
    problem.progress("audit: testing the assumptions")
    with np.errstate(all="ignore"):
        inquiry, tried = _Inquiry.of(problem, reference, wanted, parameters, quantile), []
        if forced or inquiry.misfits or min(inquiry.chances.values(), default=1) < LEVEL:
            tried = trials(None if inquiry.is_blind else data, problem, reference, inquiry.suspects, forced)
        findings |= {cause: inquiry.finding(cause, tried) for cause in inquiry.chances}
        noise = None if tried else inquiry.loosely_bounded_noise
        if noise and (refitted := held(data, problem, reference, noise)):
            findings[noise.cause] = inquiry.unbounded(findings[noise.cause], noise, refitted)
    return Audit(with_the_rest_skipped("Its test does not apply here, or has no finite value."), tried)


@dataclass(frozen=True)
class _Inquiry:
    problem: Problem
    estimate: Estimate
    screenings: list[Screening]
    limits: HardLimits | None
    parameters: dict[str, Parameter]  # those that have an interval
    quantile: float
    is_blind: bool  # an unknown may have wandered anywhere, even to rates at which a refit would never end

    @staticmethod
    def of(
        problem: Problem, estimate: Estimate, causes: list[str], parameters: Mapping[str, Parameter], quantile: float
    ) -> "_Inquiry":
        solution, errors = estimate.solution, estimate.errors
        assert solution is not None and errors is not None
        setting = Setting(problem, estimate.coefficients, errors)
        limits = hard_limits(setting, solution) if "window" in causes else None
        forms = [form for cause in causes for form in FORMS[cause](setting)]
        scores = solution.score_tests([form.artefacts for form in forms]) if forms else []
        screenings = [
            Screening.of(form, score)
            for form, score in zip(forms, scores, strict=True)
            if all(np.isfinite(part).all() for part in score)
        ]
        measured = {name: parameter for name, parameter in parameters.items() if parameter.stderr}
        is_blind = any(name in parameters and name not in measured for name in problem.free_names)
        return _Inquiry(problem, estimate, screenings, limits, measured, quantile, is_blind)

    @property
    def misfits(self) -> bool:
        return misfit_probability(self.estimate) < MISFIT_LEVEL

    @cached_property
    def chances(self) -> dict[str, float]:
        """For each cause, Bonferroni's bound over its forms."""
        found: dict[str, list[float]] = {"window": [self.limits.p]} if self.limits else {}
        for screening in self.screenings:
            found.setdefault(screening.form.cause, []).append(screening.p)
        return {cause: min(1.0, len(own) * min(own)) for cause, own in found.items()}

    @property
    def suspects(self) -> list[Suspect]:
        hard = [Suspect(form, self.limits.gain) for form in self.limits.forms] if self.limits else []
        return [Suspect(each.form, each.promise) for each in self.screenings] + hard

    @property
    def loosely_bounded_noise(self) -> Form | None:
        """Noise of measurement, if it is only loosely bounded and twice its assumed variance would halve a term.

        The linear step bounds a blur by the density's sharpest features, which such a term can bring back.
        """
        if self.is_blind or not self.estimate.is_likelihood:
            return None
        values = np.array([parameter.value for parameter in self.parameters.values()])
        is_term = np.abs(values) > self.quantile * self._errors
        for each in self.screenings:
            if each.form.cause == "measurement_noise" and each.most > _LOOSE and not self._doubt([each]):
                after = values + 2 * self._jacobian @ each.efficient.moves.sum(axis=1)
                if np.any(is_term & (after * values < values**2 / 2) & (np.abs(after - values) > _FAR * self._errors)):
                    return each.form
        return None

    def unbounded(self, finding: Finding, form: Form, refitted: Mapping[str, Parameter]) -> Finding:
        """What is left of a bound, when a refit shows that the assumed size fits too."""
        own = {name: refitted[name] for name in self.parameters if name in refitted}
        name = max(own, key=lambda n: abs(own[n].value - self.parameters[n].value) / (self.parameters[n].stderr or 1))
        message = (
            f"The data cannot rule out {form.what.format(form.sized(1))}. No more is assumed. "
            f"With that, {name} = {own[name].value:.2g} (not {self.parameters[name].value:.2g})."
        )
        intervals = hull([finding.intervals, {name: ends_of(each) for name, each in own.items()}])
        return Finding("untestable", message, finding.p, intervals, (*finding.allowances, self._moved_to(own)))

    def _moved_to(self, refitted: Mapping[str, Parameter]) -> Allowance:
        """A refit has its own coefficients, so its errors enter only as the largest factor by which one has grown."""
        best, values = self.estimate.coefficients, {name: each.value for name, each in refitted.items()}
        factors = [(each.stderr or 0) / (self.parameters[name].stderr or np.inf) for name, each in refitted.items()]
        shift = self.problem.parameter_map.coefficients_for(values, best) - best
        return Allowance(shift[:, None], np.ones(1), np.zeros((1, 1)), factor=float(max([1, *factors])))

    def _allowances(self, tried: list[Trial]) -> tuple[Allowance, ...]:
        found = []
        for trial in tried:
            if trial.estimate and not self.problem.equation.has_network:
                found.append(self._moved_to({n: trial.parameters[n] for n in self.parameters if n in trial.parameters}))
            elif screening := self._screening(trial.form):
                found.append(screening.allowance)
        return tuple(found)

    @cached_property
    def _rows(self) -> list[int]:
        return [self.problem.parameter_map.names.index(name) for name in self.parameters]

    @cached_property
    def _jacobian(self) -> np.ndarray:
        return self.problem.parameter_map.jacobian(self.estimate.coefficients)[self._rows]

    @cached_property
    def _errors(self) -> np.ndarray:
        return np.array([parameter.stderr for parameter in self.parameters.values()], float)

    def _intervals(self, screening: Screening) -> Intervals:
        """Return the intervals that hold under any size of this form that the data allow."""
        parameter_map, best = self.problem.parameter_map, self.estimate.coefficients
        values, powers = parameter_map.values(best)[self._rows], parameter_map.powers(best)[self._rows]
        reach = screening.reach(self._jacobian, self._errors, self.quantile)
        ends = moved(values, reach, powers, parameter_map.is_amplitude[self._rows])
        return {
            name: tuple(own.clip(*self.problem.allowed(name)))
            for name, own in zip(self.parameters, ends.T, strict=True)
        }

    def finding(self, cause: str, tried: list[Trial]) -> Finding:
        p, culprits = self.chances[cause], named(tried)
        own = [each for each in self.screenings if each.form.cause == cause]
        if trial := next((trial for trial in culprits if trial.form.cause == cause), None):
            found = self._found(trial, p, [other.form.cause for other in culprits if other is not trial])
            twins = [other for other in as_good_as_any(tried) if other.form.cause == cause]
            intervals = hull(self._after(each)[1] for each in twins)
            return found._replace(intervals=intervals, allowances=self._allowances(twins))
        if p < LEVEL and culprits:
            return Finding("pass", f"It would explain part of the data, but {culprits[0].form.cause} explains more.", p)
        intervals, allowances = hull(self._intervals(each) for each in own), tuple(each.allowance for each in own)
        if p < LEVEL and self.misfits:
            refits = [trial for trial in tried if trial.form.cause == cause]
            share = max((trial.explained for trial in refits), default=0)
            part = f"{share:.0%}" if share > LITTLE else "little"
            message = f"It would explain {part} of the misfit, and the rest hides its size."
            intervals = hull([intervals, *(self._after(each)[1] for each in refits[:1])])
            return Finding("untestable", message, p, intervals, allowances + self._allowances(refits[:1]))
        doubt = self._doubt(own)
        if cause == "window":  # a hard limit is always seen
            return Finding("pass", f"No gate or wall shows. {doubt}".strip(), p, intervals, allowances)
        if doubt:
            return Finding("untestable", doubt, p, intervals, allowances)
        most = own[0].form.sized(own[0].most)
        return Finding(
            "pass", f"The data allow {own[0].form.what.format(f'at most {most}')}.", p, intervals, allowances
        )

    def _doubt(self, own: list[Screening]) -> str:
        """Describe the form whose assumed size moves a parameter most, unless the data bound all that matters."""
        moves = [np.linalg.norm(self._jacobian @ each.unbounded, axis=1) / self._errors for each in own]
        largest = [np.max(each, initial=0) for each in moves]
        is_blind = own and (max(largest) > _MATTERS or all(each.is_unseen for each in own))
        return self._untestable(own[int(np.argmax(largest))]) if is_blind else ""

    def _untestable(self, screening: Screening) -> str:
        form, intervals = screening.form, self._intervals(screening)
        text = f"The data cannot rule out {form.what.format(form.sized(screening.most))}. No more is assumed."
        if not intervals:
            return text
        name = list(intervals)[int(np.argmax(np.ptp(list(intervals.values()), axis=1) / self._errors))]
        move = np.abs(np.subtract(intervals[name], self.parameters[name].value)).max()
        return f"{text} With that, {name} could be off by {move:.2g}."

    def _screening(self, form: Form) -> Screening | None:
        return next((each for each in self.screenings if each.form is form), None)

    def _after(self, trial: Trial) -> tuple[dict[str, float], Intervals]:
        """The estimates and their intervals, once it is allowed for."""
        if trial.estimate is None:
            intervals = self._intervals(screening) if (screening := self._screening(trial.form)) else {}
            return {name: float(np.mean(ends)) for name, ends in intervals.items()}, intervals
        own = {name: trial.parameters[name] for name in self.parameters if name in trial.parameters}
        return {name: each.value for name, each in own.items()}, {name: ends_of(each) for name, each in own.items()}

    def _found(self, trial: Trial, p: float, others: list[str]) -> Finding:
        form, screening, values = trial.form, self._screening(trial.form), self._after(trial)[0]
        # Random effects are not refitted by simulation, but can be fitted, unless it pools the conditions' first rows.
        is_unrefitted = self.is_blind or form.is_random and not self.problem.model.same_start
        has_remedy = trial.estimate or is_unrefitted and form.options
        advice = f"Add {form.flags}." if has_remedy else "No option can fit it here, so quote the wide intervals."
        before, known = self.parameters, self.problem.parameter_map.names
        by_shift = sorted(values, key=lambda name: -abs(values[name] - before[name].value) / (before[name].stderr or 1))
        changes = [f"{name} = {values[name]:.3g} (not {before[name].value:.3g})" for name in by_shift[:_SHOWN]]
        added = [f"{name} = {own.value:.2g}" for name, own in trial.parameters.items() if name not in known]
        what = form.what.format(form.sized(screening.amount if screening else 1))
        refitted = f" (refitted: {listed(added)})" if added else ""
        sentences = {
            f"The data point to {what}{refitted}.": True,
            f"Allowing for it gives {', '.join(changes)}.": changes,
            f"{listed(others)} would explain them about as well.": others,
            "Some misfit remains.": trial.estimate and misfit_probability(trial.estimate) < MISFIT_LEVEL,
            advice: True,
        }
        return Finding("warn", " ".join(those_that_hold(sentences)), p)
