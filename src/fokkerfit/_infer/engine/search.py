"""The search at one resolution: rounds of Levenberg–Marquardt, between which every criterion is updated."""

from dataclasses import replace
from itertools import count

import numpy as np

from ..optimiser import Optimum
from .criterion import Criterion
from .rounds import EARLY_ROUNDS, Outcome, Round
from .total import JOINT_LIMITS, Total

WITH_EFFECTS = 0.2  # the length of a last step where random effects bend the valley, and the steps zigzag
_JOINT_STEPS = 12  # in a round
_STALLED = 0.25  # the rise of a log likelihood over a whole round, below which another round is not worth taking
_STILL = 1.0  # in standard errors: a round that moves less has left every criterion as it should be


def search(total: Total) -> Total:
    """Take rounds until the criteria, and the variances of any random effects, are settled at the optimum.

    A lone criterion says how its rounds should go, and when it is settled. One of several cannot know how near the
    sum's optimum is. So their search ends only with a round that has hardly moved.
    """
    rounds = (total.kind.limits(total.problem) if total.alone else JOINT_LIMITS)[1]
    are_effects_settled = not total.problem.has_effects
    for number in count():
        if total.alone and total.alone.is_settled and are_effects_settled:
            break
        before = total.point.position
        round_ = total.alone.round if total.alone else _joint_round(total, number)
        total, best = total.descended(round_)
        is_last = total.path.left <= 0 or number + 1 == rounds
        if not is_last:
            total, are_effects_settled = _with_likely_variances(total)
            is_last = number > 0 and are_effects_settled and _has_stalled(total, best)
        if not total.alone:
            move = best.position - before
            is_still = move @ best.local.matrix @ move < max(_STILL, 2 * round_.tolerance) ** 2
            are_settled = number > 0 and all(criterion.is_settled for criterion in total.criteria)
            is_last |= bool(is_still and are_settled and are_effects_settled)
            total = replace(total, converged=bool(best.converged and (is_still or number == 0)))
        outcome = Outcome(number, best.steps, best.converged, is_last, best.damping)
        total = total.with_criteria(total.each("update", outcome))
        if is_last:
            break
    return total


def _has_stalled(total: Total, best: Optimum) -> bool:
    """Tell whether a likelihood has all but stopped rising, as on a ridge without an end. A stated limit is used up."""
    least = 0 if total.problem.steps else _STALLED
    return total.kind.IS_LIKELIHOOD and not best.converged and best.gain <= least


def _joint_round(total: Total, number: int) -> Round:
    tolerance = max(
        total.kind.JOINT_TOLERANCE * total.problem.dimension**0.5,
        WITH_EFFECTS if total.problem.has_effects else 0,
        0.03 * len(total.point.position) ** 0.5,
    )
    return Round(_JOINT_STEPS, tolerance, learning=6 if number < EARLY_ROUNDS else 0)


def _with_likely_variances(total: Total) -> tuple[Total, bool]:
    """Set the random effects' priors to what the data make likely, and say whether they were near that already."""
    effects, coordinates = total.effects, total.point.coordinates
    if effects is None:
        return total, True
    constraints, is_settled = effects.with_likely_variances(coordinates.constraints)
    return total.with_point(replace(total.point, coordinates=replace(coordinates, constraints=constraints))), is_settled


def polish(total: Total) -> tuple[Total, bool]:
    """End the search of a criterion that asks for it by the chord method: Newton steps with the derivatives held.

    Also say whether those steps have removed a misfit that the criterion's weights still allow for.
    """
    criterion = total.alone
    if criterion is None or criterion.polishing is None:
        return total, False
    passes, _, close_enough = criterion.polishing
    for steps in passes:
        criterion, remaining = _chord_steps(criterion.ready_to_polish(), steps)
        total = replace(total.with_criteria([criterion]), converged=remaining < close_enough, remaining=remaining)
        if total.path.left > 0 and criterion.is_stale():
            return total, True
    return total, False


def searched_with_new_weights(total: Total) -> Total:
    return search(total.with_criteria(total.each("update", Outcome(EARLY_ROUNDS, 0, converged=True, is_last=False))))


def _chord_steps(criterion: Criterion, most: int) -> tuple[Criterion, float]:
    """Take each step that shortens the next one, and halve any that does not. Also return the next one's length."""
    path, polishing = criterion.path, criterion.polishing
    assert path is not None and polishing is not None
    share = 1.0
    move, remaining = newton_step(criterion)
    for _ in range(most):
        if remaining < polishing.tolerance or path.left <= 0 or share < 0.1:
            break
        trial = criterion.advance(criterion.point.position + share * move)
        following, left = newton_step(trial) if np.isfinite(trial.linearisation.value) else (move, np.inf)
        if left < remaining:
            criterion, move, remaining = trial, following, left
            path.record(criterion.point.coefficients)
        else:
            share /= 2
    return criterion, remaining


def newton_step(criterion: Criterion) -> tuple[np.ndarray, float]:
    """Return the step that solves a lone criterion's estimating equations, and its length in standard errors."""
    spectrum = criterion.curvature.spectrum(criterion.point.penalty)
    move = spectrum.newton_step(criterion.linearisation.gradient, criterion.point)
    return move, spectrum.length(move)
