"""Can these snapshots tell the unknowns apart?

A regular information matrix does not settle it, because sampling noise makes it regular. So the known blind spots are
tested on the data themselves, and the errors are held against the size of the equation.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .._model.magnitudes import magnitudes
from .aliases import aliases
from .check import Check, Doubt, listed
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
    """Also the parameters for which no honest interval exists."""
    if not problem.free_count:
        return Check("pass", 0.0, "The equation has no unknowns."), set()
    errors = estimate.evidence.errors
    if errors is None or not np.isfinite(errors).all():
        return Check("skipped", None, "There is no covariance, so nothing is known of what the data can tell."), set()
    survey = Survey.of(problem, estimate.coefficients, errors)
    rivals = (_rival(survey, other) for other in estimate.evidence.rivals[:1])
    hidden = partial(instrument_doubts, estimate=estimate.evidence)
    tests = (
        equilibrium,
        hidden,
        partial(population_doubts, estimate=estimate.evidence),
        invisible_flow,
        _redundant,
        _merging_noises,
        _vague_noise,
        _vague_drift,
        aliases,
    )
    doubts, blind = list[Doubt](), set[str]()
    for doubt in (*(doubt for test in tests for doubt in test(survey)), *rivals):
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
    equation, model = survey.problem.equation, survey.problem.model
    if not equation.unknowns:
        return
    sizes = magnitudes(equation, {**model.start, **model.fix})
    scales = np.maximum(np.abs(survey.coefficients[equation.where("unknowns")] - sizes.centres), sizes.steps)
    pairs = zip(equation.unknowns, scales, strict=True)
    if loose := [name for name, scale in pairs if survey.level_errors[name] > _REDUNDANT * scale]:
        what = f"cannot see {loose[0]}" if len(loose) == 1 else f"see {listed(loose)} only in combination"
        yield Doubt(f"The data {what}. Fix one with --fix, or rewrite the formula with fewer unknowns.", loose, loose)


def _merging_noises(survey: Survey) -> Iterator[Doubt]:
    equation = survey.problem.equation
    if not equation.has_jumps or "alpha" in survey.problem.model.fix:
        return
    if equation.brownian.is_present and equation.alpha(survey.coefficients) > _NEARLY_BROWNIAN:
        blind = [*survey.noise_errors, "alpha"]
        yield Doubt("As α nears 2, jumps become Brownian noise, so σ and ε merge. Use --noise brownian.", blind, blind)
    if (error := survey.level_errors["alpha"]) > _VAGUE_ALPHA:
        yield Doubt(
            "The data say little about alpha, as happens when jumps are rare or absent. Fix it with --fix, or ask "
            "`fokkerfit compare` whether there are jumps.",
            ["alpha"],
            ["alpha"] * bool(error > _HOPELESS_ALPHA),
        )


def _vague_noise(survey: Survey) -> Iterator[Doubt]:
    equation, errors = survey.problem.equation, survey.noise_errors
    if vague := [name for name, error in errors.items() if error > _VAGUE]:
        mixed = equation.has_jumps and equation.brownian.is_present
        yield Doubt(
            f"The data leave {listed(vague)} uncertain by {min(max(errors.values()), 9.99):.0%} or more of the total "
            f"noise, since {'the other noise or ' * mixed}the drift can make up for it. Add rows or early snapshots, "
            "or use fewer unknowns.",
            vague,
            [name for name in vague if errors[name] > _HOPELESS],
        )


def _vague_drift(survey: Survey) -> Iterator[Doubt]:
    if survey.drift_error > _VAGUE:
        involved = survey.least_certain
        what = f"A combination of {listed(involved)}" if involved else "Part of the drift"
        yield Doubt(
            f"{what} is uncertain by {min(survey.drift_error, 9.99):.0%} or more of the whole drift. Add rows or "
            "snapshots, or use fewer unknowns.",
            involved,
            involved if survey.drift_error > _HOPELESS else [],
        )


def _rival(survey: Survey, other: np.ndarray) -> Doubt:
    apart, values = survey.moved_by(other - survey.coefficients, 3), survey.problem.parameter_map.named(other)
    return Doubt(
        f"A different equation fits about as well: {listed([f'{name} = {values[name]:.3g}' for name in apart])}. "
        "Add snapshots between the present ones, or choose with --bound.",
        apart,
        apart,
    )
