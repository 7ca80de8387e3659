"""Can these snapshots tell the unknowns apart?

A regular information matrix does not settle it, because sampling noise makes it regular. So the known blind spots are
tested on the data themselves, and the errors are held against the size of the equation.
"""

from collections.abc import Iterator

import numpy as np

from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .._model.magnitudes import magnitudes
from .aliases import aliases
from .check import Check, listed
from .doubt import Doubt, blind_spot, in_words
from .equilibrium import equilibrium, invisible_flow
from .instrument import instrument_doubts
from .population import population_doubts
from .survey import Survey

_VAGUE = 0.35  # the largest standard error that passes, over the size of its term: its interval then nears 0
_HOPELESS = 10  # likewise, that past which no interval is given
_REDUNDANT = 1.5  # the standard error, over an unknown's own size, at which the data do not see it
_NEARLY_BROWNIAN = 1.9  # α
_VAGUE_ALPHA, _HOPELESS_ALPHA = 0.2, 0.5  # standard errors


def identifiable(problem: Problem, estimate: Estimate) -> tuple[Check, set[str]]:
    """Return the check, and the parameters for which no honest interval exists."""
    if not problem.free_count:
        return Check("pass", 0.0, "The equation has no unknowns."), set()
    errors = estimate.evidence.errors
    if errors is None or not np.isfinite(errors).all():
        return Check("skipped", None, "There is no covariance, so nothing is known of what the data can tell."), set()
    survey = Survey(problem, estimate.coefficients, errors)
    candidates = (
        *equilibrium(survey),
        *instrument_doubts(survey, estimate.evidence),
        *population_doubts(survey, estimate.evidence),
        *invisible_flow(survey),
        *_redundant(survey),
        *_merging_noises(survey),
        *_vague_terms(survey),
        *aliases(survey),
        *(_rival(survey, other) for other in estimate.evidence.rivals[:1]),
    )
    doubts, blind = list[Doubt](), set[str]()
    for doubt in candidates:
        # A parameter that one blind spot explains is vague as a matter of course.
        if not (doubt.about and blind.issuperset(doubt.about)):
            doubts.append(doubt)
            blind.update(doubt.blind)
    value = float(min(max(survey.drift_error, *survey.noise_errors.values(), 0), 1e6))
    messages = [doubt.message for doubt in doubts]
    if any(doubt.warns for doubt in doubts):
        return Check("warn", value, " ".join(messages)), blind
    finding = f"The least certain combination of unknowns is known to {max(value, 0.01):.0%} of its term."
    return Check("pass", value, " ".join([finding, *messages])), blind


def _redundant(survey: Survey) -> Iterator[Doubt]:
    """Find the unknowns of formulas whose errors exceed their own size, as those of a and c do in a*c*x."""
    equation, model = survey.equation, survey.problem.model
    if not equation.unknowns:
        return
    typical = magnitudes(equation, {**model.start, **model.fix})
    sizes = np.maximum(np.abs(survey.coefficients[equation.where("unknowns")] - typical.centres), typical.steps)
    pairs = zip(equation.unknowns, sizes, strict=True)
    loose = [name for name, size in pairs if survey.level_errors[name] > _REDUNDANT * size]
    if loose:
        what = f"do not determine {loose[0]}" if len(loose) == 1 else f"determine {listed(loose)} only in combination"
        yield blind_spot(f"The data {what}. Fix one with --fix, or rewrite the formula with fewer unknowns.", loose)


def _merging_noises(survey: Survey) -> Iterator[Doubt]:
    """Ask whether a fitted α tells the jumps from Brownian noise."""
    equation = survey.equation
    if not equation.has_jumps or "alpha" in survey.problem.model.fix:
        return
    if equation.brownian.is_present and equation.alpha(survey.coefficients) > _NEARLY_BROWNIAN:
        yield blind_spot(
            "As α nears 2, jumps become Brownian noise, so σ and ε merge. Use --noise brownian.",
            [*survey.noise_errors, "alpha"],
        )
    error = survey.level_errors["alpha"]
    if error > _VAGUE_ALPHA:
        yield Doubt(
            "The data say little about alpha, as happens when jumps are rare or absent. Fix it with --fix, or ask "
            "`fokkerfit compare` whether there are jumps.",
            ["alpha"],
            ["alpha"] if error > _HOPELESS_ALPHA else [],
        )


def _vague_terms(survey: Survey) -> Iterator[Doubt]:
    """Hold the errors of the noise and of the drift against the sizes of those terms."""
    errors = survey.noise_errors
    vague = [name for name, error in errors.items() if error > _VAGUE]
    if vague:
        is_mixed = survey.equation.has_jumps and survey.equation.brownian.is_present
        yield Doubt(
            f"The data determine {listed(vague)} poorly, since {'the other noise or ' if is_mixed else ''}the drift "
            f"can have the same effect: the standard error is {in_words(max(errors.values()), 'the total noise')}. Add "
            "rows or early snapshots, or use fewer unknowns.",
            vague,
            [name for name in vague if errors[name] > _HOPELESS],
        )
    if survey.drift_error > _VAGUE:
        involved = survey.least_certain
        yield Doubt(
            f"The data determine {listed(involved) or 'part of the drift'} poorly: the drift's standard error is "
            f"{in_words(survey.drift_error, 'its size')}. Add rows or snapshots, or use fewer unknowns.",
            involved,
            involved if survey.drift_error > _HOPELESS else [],
        )


def _rival(survey: Survey, other: np.ndarray) -> Doubt:
    """Describe another optimum by the parameters in which it clearly differs."""
    apart, values = survey.moved_by(other - survey.coefficients, 3), survey.problem.parameter_map.named(other)
    return blind_spot(
        f"A different equation fits about as well: {listed([f'{name} = {values[name]:.3g}' for name in apart])}. "
        "Add snapshots between the present ones, or choose with --bound.",
        apart,
    )
