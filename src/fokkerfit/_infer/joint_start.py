"""Start values for a joint fit, from the weak form of all conditions at once."""

from dataclasses import replace

import numpy as np

from .._runtime import MAPPER
from .affine import affine_start, suits_covariances
from .basins import suits_basins
from .conditions import Part, parts_of, pooled, spread_over
from .coordinates import coordinates_around
from .engine.projection import Projection, Term
from .problem import Problem
from .start import (
    MOST_STARTS,
    TRIES,
    first_finite_guess,
    guess_for,
    is_nonlinear,
    starts,
    suits_weak_form,
    with_noise,
    with_positive_sigma,
)
from .weak_form import WeakForm, regressed

_MOST_PARTS = 8  # that are regressed together
_AS_GOOD = 8.0  # in the loss, for each condition: an optimum that is worse by more is not worth a fit
_CONFIRMED = 5  # guesses that lead to the best optimum, after which no more are tried
_DISTINCT = 0.1  # the gap between two drifts, over their size, from which both are tried


def joint_starts(problem: Problem, is_thorough: bool) -> list[np.ndarray]:
    rng, alike = problem.rng("start" + "+" * problem.attempt), pooled(problem)
    parts = [part for part in parts_of(problem) if len(part.problem.data.times) > (part.problem.initial is None)]
    neutral = first_finite_guess(alike, rng)
    found = [spread_over(problem, with_noise(alike, neutral))]
    ranked = []
    if parts and all(suits_covariances(part.problem) for part in parts):
        coordinates = coordinates_around(_with_instrument_held(problem, found[0]), found[0])
        best = affine_start(coordinates, [(part.problem, *part.coordinates(coordinates)) for part in parts])
        ranked.append(_tidied(problem, parts, best))
    if suits_weak_form(alike) and parts and not problem.model.hidden:
        others = [guess_for(alike, rng) for _ in range(TRIES - 1)] if is_nonlinear(alike, neutral, rng) else []
        guesses = [spread_over(problem, guess) for guess in (neutral, *others)]
        token = MAPPER.set(None)  # these terms cost less than sending them
        try:
            ranked += _regressed(problem, parts, guesses, rng)
        finally:
            MAPPER.reset(token)
    found = found + ranked if problem.model.start else ranked + found
    if is_thorough and suits_basins(alike):
        # The weak form knows nothing of what is unseen. The conditions that move most show it best.
        for part in sorted(parts, key=_travel)[-2:]:
            found[:0] = [spread_over(problem, each, part) for each in starts(part.problem)[:1]]
    return found


def _travel(part: Part) -> float:
    quantiles = [np.quantile(cloud, [0.1, 0.5, 0.9], axis=0) for cloud in part.problem.data.sample]
    return float(np.abs(np.diff(quantiles, axis=0)).sum())


def _regressed(
    problem: Problem, parts: list[Part], guesses: list[np.ndarray], rng: np.random.Generator
) -> list[np.ndarray]:
    """The distinct optima, best first."""
    held = _with_instrument_held(problem, guesses[0])
    chosen = np.unique(np.linspace(0, len(parts) - 1, _MOST_PARTS).round().astype(int))
    few = [parts[index] for index in chosen]
    forms = [WeakForm.of(part.problem.idealised(), part.coefficients(guesses[0]), rng) for part in few]

    def solved(guess: np.ndarray) -> tuple[float, np.ndarray]:
        coordinates = coordinates_around(held, guess, whiten=False)
        terms = []
        for part, form in zip(few, forms, strict=True):
            places, own = part.coordinates(coordinates)
            terms.append(Term(form.regression(own), places))
        return regressed(Projection(terms), coordinates)

    kept: list[tuple[np.ndarray, np.ndarray]] = []
    optima: list[tuple[float, np.ndarray]] = []
    for guess in guesses:
        optima = sorted([*optima, solved(guess)], key=lambda pair: pair[0])
        if len(optima) >= _CONFIRMED and optima[_CONFIRMED - 1][0] < optima[0][0] + 1:
            break
    for found in (found for loss, found in optima if loss < optima[0][0] + _AS_GOOD * len(few)):
        drift = np.array(
            [part.problem.equation.velocities(part.coefficients(found), *part.problem.data.probes()) for part in few]
        )
        if all(np.mean(np.abs(drift - other)) > _DISTINCT * np.mean(np.abs(other)) for _, other in kept):
            kept.append((found, drift))
    ranked = [found for found, _ in kept[:MOST_STARTS]]
    for part in (part for index, part in enumerate(parts) if ranked and index not in chosen and part.condition.own):
        ranked = _with_own_regressed(problem, part, ranked, rng)
    return [_tidied(problem, parts, found) for found in ranked]


def _with_instrument_held(problem: Problem, guess: np.ndarray) -> Problem:
    """And α, at which the weak form is built."""
    values = problem.parameter_map.named(guess)
    names = [*problem.instrument_names, *["alpha"] * problem.equation.has_jumps]
    held = {own: values[own] for name in names for own in problem.standing_for(name)}
    return replace(
        problem, model=replace(problem.model, fix={**held, **problem.model.fix}, start={}, bound=_bounds(problem, held))
    )


def _bounds(problem: Problem, held: dict[str, float]) -> dict:
    return {name: ends for name, ends in problem.model.bound.items() if name not in held}


def _with_own_regressed(
    problem: Problem, part: Part, ranked: list[np.ndarray], rng: np.random.Generator
) -> list[np.ndarray]:
    """With the parameters of one more condition, given the shared ones."""
    alone, own = part.problem.idealised(), part.condition.own
    form, found = WeakForm.of(alone, part.coefficients(ranked[0]), rng), []
    for joint in ranked:
        values = alone.parameter_map.named(guess := part.coefficients(joint))
        held = {name: value for name, value in values.items() if name not in own or name == "alpha"}
        given = replace(alone, model=replace(alone.model, fix={**held, **alone.model.fix}, bound=_bounds(alone, held)))
        values = alone.parameter_map.named(form.solve(given, guess)[1])
        found.append(problem.parameter_map.coefficients_for({own[name]: values[name] for name in own}, joint))
    return found


def _tidied(problem: Problem, parts: list[Part], joint: np.ndarray) -> np.ndarray:
    """With noise in every condition, and σ positive."""
    values: dict[str, float] = {}
    for part in parts if problem.model.each else parts[len(parts) // 2 :][:1]:
        tidy = with_positive_sigma(part.problem, with_noise(part.problem, part.coefficients(joint)))
        named = part.problem.parameter_map.named(tidy)
        values |= {part.condition.own.get(name, name): named[name] for name in part.problem.free_names}
    return problem.parameter_map.coefficients_for(values, joint)
