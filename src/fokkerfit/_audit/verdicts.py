"""From the screenings and refits to what is said of each cause."""

from collections.abc import Collection, Mapping

import numpy as np

from .._checks.check import listed
from .._checks.counts import counted_columns
from .._data import Snapshots
from .._infer.diagnostics import MISFIT_LEVEL, misfit_probability
from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .._result.parameters import Parameter
from .._text import those_that_hold
from .causes import CAUSES, TOGETHER, Form, modelled
from .explanation import LITTLE, Explanation
from .findings import Audit, Finding, ends_of, hull
from .inquiry import LEVEL, Inquiry
from .refits import Trial, held, trials
from .screen import Screening

_MOST_COLUMNS = 20  # each costs several runs
_SHOWN = 3  # parameters, in a message
_VAGUE_NOISE = 0.25  # the share by which an assumed size must move the noise, for a result to say that it rests on it


def audit(
    data: Snapshots,
    problem: Problem,
    estimate: Estimate,
    parameters: Mapping[str, Parameter],
    quantile: float,
    trusted: Collection[str] = (),
    forced: Collection[str] = (),
    is_too_large: bool = True,
) -> Audit:
    """Test each cause that is neither `trusted` nor in the model, and refit the model with those that may be there.

    The `forced` causes are refitted whatever they promise. Any misfit `is_too_large` for the tolerance, or is not.
    """
    reference, findings = estimate.evidence, _stated(problem, trusted)
    wanted = [cause for cause in CAUSES if cause not in findings or cause == "variation" and cause not in trusted]
    has_errors = reference.solution and reference.errors is not None and np.isfinite(reference.errors).all()
    if not (wanted and has_errors and problem.free_count):
        return unaudited(problem, trusted, "Nothing was estimated, or the fit has no error bars.")
    if problem.equation.seen > _MOST_COLUMNS:
        return unaudited(problem, trusted, f"The tests would take too long with more than {_MOST_COLUMNS} columns.")
    problem.progress("audit: testing the assumptions")
    with np.errstate(all="ignore"):
        inquiry, tried = Inquiry.of(problem, reference, wanted, parameters, quantile), []
        if forced or inquiry.misfits or min(inquiry.chances.values(), default=1) < LEVEL:
            # Whole counts would explain whatever a refit might, so none could name a cause.
            may_refit = not inquiry.is_blind and (forced or not counted_columns(problem))
            tried = trials(data if may_refit else None, problem, reference, inquiry.suspects, forced)
        explanation = Explanation(inquiry, tried, is_too_large)
        if "variation" in findings and (unstated := inquiry.of_cause("variation")):
            doubt = _doubt(inquiry, unstated)
            findings["variation"] = _allowing(inquiry, unstated, "modelled", f"It is in the model. {doubt}".strip())
        findings |= {cause: _finding(explanation, cause)._replace(p=p) for cause, p in inquiry.chances.items()}
        noise = None if tried else inquiry.loosely_bounded_noise
        if noise and (refitted := held(data, problem, reference, noise)):
            findings[noise.cause] = _unbounded(inquiry, findings[noise.cause], noise, inquiry.shared(refitted))
        besides = [*inquiry.of_cause(TOGETHER), *filter(None, [explanation.best_rival])]
        return Audit(
            _with_the_rest_skipped(findings, "Its test does not apply here, or has no finite value."),
            tried,
            explanation.culprits,
            _allowing(inquiry, besides, "", ""),
            explanation.advice if is_too_large else None,
            explanation.warning,
            _noise_note(inquiry),
        )


def unaudited(problem: Problem, trusted: Collection[str], reason: str) -> Audit:
    return Audit(_with_the_rest_skipped(_stated(problem, trusted), reason))


def _stated(problem: Problem, trusted: Collection[str]) -> dict[str, Finding]:
    findings = {cause: Finding("trusted", "You have ruled it out.") for cause in trusted}
    return findings | {cause: Finding("modelled", "It is in the model.") for cause in modelled(problem)}


def _with_the_rest_skipped(findings: Mapping[str, Finding], reason: str) -> dict[str, Finding]:
    return {cause: findings.get(cause, Finding("skipped", reason)) for cause in CAUSES}


def _allowing(inquiry: Inquiry, own: list[Screening], status: str, message: str) -> Finding:
    """Return a finding whose intervals hold under any size of these forms that the data allow."""
    return Finding(status, message, None, hull(map(inquiry.intervals, own)), tuple(each.allowance for each in own))


def _with_refits(inquiry: Inquiry, finding: Finding, tried: list[Trial]) -> Finding:
    intervals = hull([finding.intervals, *(inquiry.after(trial)[1] for trial in tried)])
    return finding._replace(intervals=intervals, allowances=finding.allowances + inquiry.allowances(tried))


def _finding(explanation: Explanation, cause: str) -> Finding:
    inquiry, culprits = explanation.inquiry, explanation.culprits
    own, is_significant = inquiry.of_cause(cause), inquiry.chances[cause] < LEVEL
    standing, rivalled, tried = (
        [trial for trial in trials if trial.form.cause == cause]
        for trials in (explanation.standing, explanation.rivalled, explanation.tried)
    )
    if standing and culprits:
        trial = next(trial for trial in culprits if trial.form.cause == cause)
        message = _found(inquiry, trial, [other.form.cause for other in culprits if other is not trial])
        return _with_refits(inquiry, Finding("warn", message), standing)
    if is_significant and culprits:
        return Finding("pass", f"It would explain part of the data, but {culprits[0].form.cause} explains more.")
    doubt = _doubt(inquiry, own)
    if standing:
        message = f"The data point to {_what(inquiry, standing[0])}, which is within the tolerance. {doubt}".strip()
        return _with_refits(inquiry, _allowing(inquiry, own, "untestable" if doubt else "pass", message), standing)
    if rivalled:
        message = f"It would explain the data, but so would {explanation.alternative(explanation.rivalled[0])}."
        return _with_refits(inquiry, _allowing(inquiry, own, "untestable", message), rivalled)
    if is_significant and inquiry.misfits:
        share = max((trial.explained for trial in tried), default=0)
        message = f"It would explain {f'{share:.0%}' if share > LITTLE else 'little'} of the misfit."
        return _with_refits(
            inquiry, _allowing(inquiry, own, "untestable", f"{message} The rest hides its size."), tried[:1]
        )
    if cause == "window":  # a hard limit is always seen
        return _allowing(inquiry, own, "pass", f"No gate or wall shows. {doubt}".strip())
    bound = f"The data allow {own[0].form.what.format(f'at most {own[0].form.sized(own[0].most)}')}."
    return _allowing(inquiry, own, "untestable" if doubt else "pass", doubt or bound)


def _doubt(inquiry: Inquiry, own: list[Screening]) -> str:
    """Describe the form whose assumed size moves a parameter most, unless the data bound all that matters."""
    for screening in inquiry.blind_spots(own)[:1]:
        form, intervals = screening.form, inquiry.intervals(screening)
        text = f"The data cannot rule out {form.what.format(form.sized(screening.most))}. No more is assumed."
        if not intervals:
            return text
        name = list(intervals)[int(np.argmax(np.ptp(list(intervals.values()), axis=1) / inquiry.errors))]
        move = np.abs(np.subtract(intervals[name], inquiry.parameters[name].value)).max()
        return f"{text} With that, {name} could be off by {move:.2g}."
    return ""


def _unbounded(inquiry: Inquiry, finding: Finding, form: Form, refitted: Mapping[str, Parameter]) -> Finding:
    """Return what is left of a bound, when a refit shows that noise of the size that it began from fits too."""
    before = inquiry.parameters
    name = max(refitted, key=lambda name: abs(refitted[name].value - before[name].value) / (before[name].stderr or 1))
    message = (
        f"The data cannot rule out {form.what.format(form.sized(1 / 3))}. "
        f"With that, {name} = {refitted[name].value:.2g} (not {before[name].value:.2g})."
    )
    intervals = hull([finding.intervals, {name: ends_of(each) for name, each in refitted.items()}])
    return Finding("untestable", message, finding.p, intervals, (*finding.allowances, inquiry.moved_to(refitted)))


def _what(inquiry: Inquiry, trial: Trial) -> str:
    screening = inquiry.of_form(trial.form)
    return trial.form.what.format(trial.form.sized(screening.amount if screening else 1))


def _found(inquiry: Inquiry, trial: Trial, others: list[str]) -> str:
    form, problem, values = trial.form, inquiry.problem, inquiry.after(trial)[0]
    # Random effects are not refitted by simulation, but can be fitted, unless it pools the conditions' first rows.
    is_unrefitted = inquiry.is_blind or form.is_random and not problem.model.same_start
    has_remedy = trial.estimate or is_unrefitted and form.options
    advice = f"Add {form.flags}." if has_remedy else "No option can fit it here, so quote the wide intervals."
    before, known = inquiry.parameters, problem.parameter_map.names
    by_shift = sorted(values, key=lambda name: -abs(values[name] - before[name].value) / (before[name].stderr or 1))
    changes = [f"{name} = {values[name]:.3g} (not {before[name].value:.3g})" for name in by_shift[:_SHOWN]]
    added = [f"{name} = {own.value:.2g}" for name, own in trial.parameters.items() if name not in known]
    sentences = {
        f"The data point to {_what(inquiry, trial)}{f' (refitted: {listed(added)})' if added else ''}.": True,
        f"Allowing for it gives {', '.join(changes)}.": changes,
        f"{listed(others)} would explain them about as well.": others,
        "Lasting differences between the particles' own levels would look the same.": form.cause == "measurement_noise",
        "Some misfit remains.": trial.estimate and misfit_probability(trial.estimate) < MISFIT_LEVEL,
        advice: True,
    }
    return " ".join(those_that_hold(sentences))


def _noise_note(inquiry: Inquiry) -> str | None:
    """Say what the snapshots cannot tell the noise in time from."""
    names = [name for name in inquiry.setting.noise_names if name in inquiry.parameters]
    mimics = {}
    for screening in inquiry.blind_spots([each for each in inquiry.screenings if each.form.mimic]):
        intervals = inquiry.intervals(screening)
        for name in names:
            value, half_width = (
                inquiry.parameters[name].value,
                inquiry.quantile * (inquiry.parameters[name].stderr or 0),
            )
            if np.abs(np.subtract(intervals[name], value)).max() > half_width + _VAGUE_NOISE * abs(value):
                mimics[screening.form.mimic] = True
    if not mimics:
        return None
    return (
        f"These snapshots cannot tell noise in time from {', or from '.join(mimics)}. So {listed(names)}, and any "
        "passage time or fate, may be far off unless a control rules that out."
    )
