"""Fits with the very options that the audit would advise. One linear step is not enough for a large artefact."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from .._data import Snapshots
from .._errors import InputError
from .._infer.carry import with_networks_copied
from .._infer.diagnostics import misfit_probability
from .._infer.estimate import Estimate
from .._infer.plan import plan_for
from .._infer.problem import Problem, scaled_problem
from .._result.parameters import Parameter, Uncertainty, tabulate
from .causes import Form

_STEPS_ON_A_LINE, _STEPS_ABOVE = 40, 15  # of the optimiser; a cause that is there takes fewer
_WEAKEST = 6.0  # the least fall of the deviance that is worth a refit
_OF_THE_MISFIT, _OF_THE_BEST = 0.15, 0.3  # likewise: of the misfit's excess, and of the most promising form's fall
_MOST_REFITS = {1: 6, 2: 3}
_MOST_EFFECTS = 24  # random ones, that a refit may add to a likelihood; for more the linear step stands
_OF_A_LIMIT = {"window": 4, "reflect": 7}  # the cost of placing it; gates are the more common
_FITS = 0.001  # the p of the test of fit, from which nothing is left to explain
_MOSTLY = 0.8  # or the share of the misfit that must be gone
_CONFIRMED = 5.0  # the gain that a refit must show
_RULED_OUT = 3.84  # the rise of the deviance at the end of a 95% interval
_AS_WELL = 8.0  # within which two causes explain the data equally well
_ROUGHLY = 0.1  # likewise, as a share of the gain, for two kinds of scatter that were not refitted


class Suspect(NamedTuple):
    form: Form
    promise: float  # the fall of the deviance, to first order


class Trial(NamedTuple):
    form: Form
    gain: float  # the fall of the deviance, less 2 for each unknown
    explained: float  # the share of the misfit's excess that is gone
    estimate: Estimate | None = None  # None where it was not refitted
    parameters: Mapping[str, Parameter] = {}

    @property
    def suffices(self) -> bool:
        fits = self.estimate is not None and misfit_probability(self.estimate) >= _FITS
        return bool(fits or self.explained >= _MOSTLY)


def excess(estimate: Estimate, spare: float = 0.0) -> float:
    """Return how far the test of fit's statistic is above its mean and so many of its deviations."""
    statistic, freedom = estimate.misfit or (0.0, 0.0)
    return max(statistic - freedom - spare * np.sqrt(2 * freedom), 0.0)


def trials(
    data: Snapshots | None, problem: Problem, estimate: Estimate, suspects: list[Suspect], forced: Collection[str] = ()
) -> list[Trial]:
    """Refit with the most promising suspects, and with the best form of each `forced` cause. The best comes first.

    Without `data` nothing is refitted, and the linear step stands.
    """
    ranked, found = sorted(suspects, key=lambda each: -each.promise), list[Trial]()
    most = max((each.promise for each in ranked), default=0)
    least = max(_WEAKEST, _OF_THE_MISFIT * excess(estimate, 2), _OF_THE_BEST * most)
    for form, promise in ranked:
        to_beat = max((trial.gain for trial in found if trial.suffices), default=0)
        has_room = len(found) < _MOST_REFITS.get(problem.dimension, 2)
        is_forced = form.cause in forced and all(trial.form.cause != form.cause for trial in found)
        is_limit = not form.artefacts and promise > to_beat / 10  # what that promises is no more than a guess
        if is_forced or is_limit or (has_room and promise > max(least, to_beat / 2)):
            found.append(_trial(data, problem, estimate, Suspect(form, promise)))
    return sorted(found, key=lambda trial: -trial.gain)


def as_good_as_any(tried: list[Trial]) -> list[Trial]:
    """The trials that explain the data, about as well as any does.

    To first order, a shift or a delay of each snapshot can both mend its mean. So without refits they tie more easily.
    """
    best = max(tried, key=lambda trial: trial.gain, default=None)

    def is_near(trial: Trial, best: Trial) -> bool:
        are_rough = all(own.form.is_scatter and own.estimate is None for own in (trial, best))
        return trial.gain > max(best.gain - max(_AS_WELL, are_rough * _ROUGHLY * best.gain), _CONFIRMED)

    return [trial for trial in tried if best and trial.suffices and is_near(trial, best)]


def named(tried: list[Trial]) -> list[Trial]:
    """The best of those for each cause, among those that an option can fit if there are any."""
    good = sorted(as_good_as_any(tried), key=lambda trial: trial.estimate is None)
    return [trial for index, trial in enumerate(good) if all(t.form.cause != trial.form.cause for t in good[:index])]


def held(data: Snapshots, problem: Problem, estimate: Estimate, form: Form) -> Mapping[str, Parameter]:
    """The parameters with the form's sizes fixed at their start. Empty if the likelihood rules those sizes out."""
    problem.progress(f"audit: trying {form.cause.replace('_', ' ')}")
    fixed = dataclasses.replace(form, options={**form.options, "fix": {**problem.stated.fix, **form.start}}, start={})
    wider, refit = _refit(data, problem, estimate, fixed) or (problem, None)
    if refit is None or not refit.is_finite or refit.deviance is None or estimate.deviance is None:
        return {}
    is_possible = refit.deviance < estimate.deviance + _RULED_OUT
    return tabulate(wider, refit.coefficients, Uncertainty.of(refit), ())[0] if is_possible else {}


def _trial(data: Snapshots | None, problem: Problem, estimate: Estimate, suspect: Suspect) -> Trial:
    (form, promise), before = suspect, excess(estimate)
    problem.progress(f"audit: trying {form.cause.replace('_', ' ')}")
    if data is None or (pair := _refit(data, problem, estimate, form)) is None:
        beyond_chance = excess(estimate, 3)
        return Trial(form, promise - 2, min(promise / beyond_chance, 1) if beyond_chance else 1.0)
    wider, refit = pair
    if not refit.is_finite or refit.deviance is None or estimate.deviance is None:
        return Trial(form, 0.0, 0.0)
    if estimate.is_likelihood:
        gain = estimate.deviance - refit.deviance
    else:  # the deviances of different moments do not compare, but the misfits beyond chance do
        gain = max(promise, excess(estimate, 2)) - excess(refit, 2)
    parameters = tabulate(wider, refit.coefficients, Uncertainty.of(refit), ())[0]
    parameters |= {old: parameters.pop(new) for old, new in form.renamed.items()}
    added = max(wider.free_count - problem.free_count, 1)
    cost = 2 * added if form.artefacts else _OF_A_LIMIT[next(iter(form.options))]
    return Trial(form, gain - cost, 1 - excess(refit) / before if before else 0.0, refit, parameters)


def _refit(data: Snapshots, problem: Problem, estimate: Estimate, form: Form) -> tuple[Problem, Estimate] | None:
    """Return None where no option states the form, or where the refit would take many times as long as the fit."""
    is_large_network = problem.equation.drift.prior is not None and problem.dimension > 2
    # Random effects add unknowns for each snapshot and axis, and simulation must differentiate paths along all.
    are_too_many = form.is_random and len(form.artefacts) > (_MOST_EFFECTS if estimate.is_likelihood else 0)
    if not form.options or is_large_network or are_too_many:
        return None
    values = problem.parameter_map.named(estimate.coefficients)
    try:
        start = {**problem.stated.start, **form.start}
        model = dataclasses.replace(problem.stated, **form.options, start=start)
        steps = _STEPS_ON_A_LINE if problem.dimension == 1 else _STEPS_ABOVE
        wider = scaled_problem(data, model, seed=problem.seed, steps=steps, bar=estimate.bar)
        plan = plan_for([wider], estimate.last_method)
        known = {name: value for name, value in (start | values).items() if name in wider.parameter_map.names}
        first = with_networks_copied(problem, estimate.coefficients, wider)
        return wider, plan.refit(wider, wider.parameter_map.coefficients_for(known, first))
    except InputError:
        return None
