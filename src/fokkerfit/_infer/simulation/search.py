"""The search: a rough fit of a small sample, then corrections from all rows, with derivatives from the sample."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..problem import Problem
from .bridge import bridged
from .linear import Linearisation
from .paths import MOST_STEPS
from .settings import SETTINGS
from .simulator import power_of_two
from .state import State, affordable
from .weights import Weights

HALVED = "a time step half as long"


class Found(NamedTuple):
    state: State
    local: Linearisation
    remaining: float  # the length of one more step, in standard errors
    halving_shift: np.ndarray | None  # what a time step half as long would do to the position


def search(problem: Problem, start: np.ndarray) -> Found:
    state = State.at(problem, start)
    if state.coordinates.size:
        state = _rough(state)
    if state.fine:
        return _settled_on_coarse_features(state)
    while True:
        state, local = _approached(state)
        shift, shorter = _time_step_error(state, local)
        if shorter is None:
            state, local, remaining = _polished(*with_larger_sample(state, local))
            if state.steps_left <= 0 or not local.linear.weights.is_stale(lambda at=state: at.weights(at.moments)[0]):
                return Found(state, local, remaining, shift)
        state = shorter or state


def _rough(state: State) -> State:
    sample = state.sample
    weights = state.weights(sample, SETTINGS.rough_ridge)[0]
    if weights.dispersion > SETTINGS.far_off:
        state = _from_afar(state)
        if state.fine:
            return state
        weights = state.weights(sample, SETTINGS.rough_ridge)[0]
    for _ in range(SETTINGS.rough_rounds):
        steps, before = state.steps, weights.dispersion
        state = state.descended(sample, weights, 10)
        if state.steps - steps <= 1 or before == 1:
            break
        weights = state.weights(sample, SETTINGS.rough_ridge)[0]
        if weights.dispersion > SETTINGS.rough_gain * before:
            break
    return state


def _from_afar(state: State) -> State:
    """Match coarse features first. The weights are not widened: a prior would take the misfit for noise and shut."""
    equation, sample = state.problem.equation, state.sample
    coarse = sample.coarse()
    if not (prior := equation.drift.prior):
        return state.descended(coarse, Weights.plain(coarse), 15)
    own, strengths = bridged(equation, prior, sample, state.coefficients, state.problem.rng("bridge"))
    # A growth network would explain away whatever the drift still misses, so it begins all but shut.
    others = np.full(len(state.strengths) - len(strengths), SETTINGS.shut_strength)
    position = np.concatenate([own, state.position[len(own) :]])
    state = replace(state, position=position, strengths=np.append(strengths, others))
    near = _led_in(state)
    before, excess = (each.weights(each.moments)[0].dispersion - 1 for each in (state, near))
    if excess <= max(1, np.median(state.moments.counts) / SETTINGS.gross_misfit, SETTINGS.unexplained * before):
        return near
    state = replace(state, weakest=np.append(0 * strengths, others))
    leading = state.descended(coarse, Weights.plain(coarse), 8)
    centre = np.pad(own, (0, len(state.position) - len(own)))
    coordinates = replace(state.coordinates, origin=state.coordinates.coefficients(centre))
    position = leading.position - centre
    return replace(leading, coordinates=coordinates, position=position, history=near.history, fine=state.moments)


def _led_in(state: State) -> State:
    """Coarse features and then fine ones, while the misfit falls.

    Until the drift is near, the noise and the priors are held: both would shut, and neither comes back from there.
    """
    sample, free = state.sample, state.coordinates
    is_noise = free.basis[state.problem.equation.where("brownian")].any(axis=0)
    lower, upper = np.where(is_noise, state.position, free.constraints[:2])
    state = replace(state, coordinates=replace(free, constraints=free.constraints._replace(lower=lower, upper=upper)))
    state, before = state.descended(coarse := sample.coarse(), Weights.plain(coarse), 6, learn=False), np.inf
    for _ in range(SETTINGS.rough_rounds):
        weights = state.weights(sample, SETTINGS.rough_ridge)[0]
        if not 1 < weights.dispersion < SETTINGS.rough_gain * before:
            break
        state, before = state.descended(sample, weights, 5, learn=False), weights.dispersion
    return replace(state, coordinates=free).descended(sample, state.weights(sample, SETTINGS.rough_ridge)[0], 5)


def _settled_on_coarse_features(state: State) -> Found:
    """For a network that cannot explain the data, as with batch effects. Its prior is now centred on the bridges.

    Fine features would let what it cannot match dictate the fit. The evidence sets the size of the discrepancy.
    """
    pairs = power_of_two(affordable(state.moments, 2 * SETTINGS.first_slope_work), 512, 1024)
    state = replace(state, pairs=pairs, moments=state.moments.coarse().thinned(pairs))
    weights, unknown = Weights.plain(state.moments), np.zeros(0)
    state = state.linearised(weights, unknown)[0]
    for round_ in range(5):
        residual = state.residual(state.position)
        wider = Weights.plain(state.moments).allowing_for(residual, residual.size, state.freedom)
        if round_ and abs(np.log(wider.dispersion / weights.dispersion)) < 0.1:
            break
        state, weights = state.descended(state.moments, wider, 4).linearised(wider, unknown)[0], wider
    rounds = 0
    while True:
        state = state.descended(state.moments, weights, 20, tolerance=0.8 * state.close_enough, learn=False)
        state, local = state.linearised(weights, weights.whiten(state.residual(state.position)))
        shift, shorter = _time_step_error(state, local)
        if shorter is None or (rounds := rounds + 1) == 3:
            return Found(state, local, state.newton(local)[1], shift)
        state = shorter


def _approached(state: State) -> tuple[State, Linearisation]:
    """Match the sample, corrected by its present difference from all rows, until a linear step will do."""
    attempt, best, least = 0, None, np.inf
    while True:
        weights, residual = state.weights(state.moments)
        # Near a saddle a few paths decide the sample's slopes, and its corrections can lead away.
        misfit = weights.dispersion * np.square(weights.whiten(residual)).sum()
        if best and weights.dispersion > 1 and misfit > SETTINGS.astray * least:
            return best
        state, local = state.linearised(weights, weights.whiten(residual))
        move, remaining = state.newton(local)
        near = remaining < (1 + np.sqrt(state.freedom) if np.abs(move).max(initial=0) < SETTINGS.linear_move else 1)
        if (near and (attempt or not len(state.strengths))) or attempt == SETTINGS.corrections or state.steps_left <= 0:
            return state, local
        if misfit < least:
            best, least = (state, local), misfit
        target = state.sample.simulated(state.coefficients) - residual
        moved, attempt = state.descended(state.sample, weights, 6, target=target), attempt + 1
        if moved.steps == state.steps and not len(state.strengths):  # another round would only repeat this one
            return state, local
        state = moved


def with_larger_sample(state: State, local: Linearisation) -> tuple[State, Linearisation]:
    """Take derivatives from more paths, if their noise costs precision and more are affordable."""
    pairs = power_of_two(
        affordable(state.moments, SETTINGS.most_slope_work), SETTINGS.first_pairs[0], SETTINGS.most_pairs
    )
    is_noisy = local.spectrum.shares.min(initial=1) < SETTINGS.real_share
    if is_noisy and state.moments.thinned(pairs).pairs > state.sample.pairs:
        return replace(state, pairs=pairs).linearised(local.linear.weights, local.white)
    return state, local


def _polished(state: State, local: Linearisation) -> tuple[State, Linearisation, float]:
    """Newton steps on the estimating equations, with the weights and derivatives held still."""
    share, (move, remaining) = 1.0, state.newton(local)
    for _ in range(SETTINGS.newton_steps):
        if remaining < SETTINGS.tolerance or state.steps_left <= 0 or share < 0.1:
            break
        position = state.position + share * move
        trial = local._replace(white=local.linear.weights.whiten(state.residual(position)))
        is_finite = np.isfinite(trial.white).all()
        following, left = replace(state, position=position).newton(trial) if is_finite else (move, np.inf)
        if left < remaining:
            state, local, move, remaining = state.moved_to(position), trial, following, left
        else:
            share /= 2
    return state, local, remaining


def _time_step_error(state: State, local: Linearisation) -> tuple[np.ndarray | None, State | None]:
    """What a halved step would change, on the same noise; and the state with a shorter step, if that matters."""
    state.problem.progress("simulation: checking the time step")
    moments, spectrum, white = state.moments, local.spectrum, halving_gap(state, local.linear.weights)
    if not np.isfinite(white).all():
        return None, None
    shift = state.newton(local._replace(white=local.white + white))[0] - state.newton(local)[0]
    errors = np.linalg.norm(spectrum.directions / spectrum.shares.clip(0.1), axis=1)
    if (factor := shortening(shift / errors, white, work_of(state), moments.steps)) is None or state.steps_left <= 0:
        return shift, None
    return shift, replace(state, moments=replace(moments, steps=np.ceil(factor * moments.steps - 1e-9).astype(int)))


def halving_gap(state: State, weights: Weights) -> np.ndarray:
    """What a halved step does to the whitened moments."""
    moments, has_events = state.moments, state.problem.equation.population.walls  # which two runs share only mostly
    part = moments if has_events else moments.thinned(max(moments.pairs // 4, SETTINGS.check_pairs))
    fine, coarse = replace(part, steps=2 * part.steps), replace(part, merged=2)
    return weights.whiten(fine.simulated(state.coefficients) - coarse.simulated(state.coefficients))


def work_of(state: State) -> float:
    """Of one pass."""
    moments = state.moments
    return 2 * moments.pairs * moments.steps.sum() * state.problem.dimension * moments.simulator.path_cost


def shortening(
    shifts: np.ndarray, white: np.ndarray, work: float, steps: np.ndarray, most: int = MOST_STEPS
) -> float | None:
    """The factor on the number of time steps, if halving them has shown a need and it can be afforded.

    `shifts` are its effects on the unknowns in standard errors, and `white` those on the whitened moments.
    """
    excess = max(
        np.max(np.abs(shifts), initial=0) / SETTINGS.step_error,
        # What it would add to the test of fit, beyond the noise of this comparison.
        np.sqrt(np.square(white).sum() / (0.3 * np.sqrt(2 * white.size) + 0.05 * white.size)),
    )
    # The error is of second order in the step.
    factor = min(np.clip(np.sqrt(1.5 * excess), *SETTINGS.shortening), SETTINGS.path_work / work, most / steps.max())
    return None if excess <= 1 or factor < 1.3 else float(factor)
