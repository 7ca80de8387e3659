"""Start values for a joint fit, from the weak form of all conditions at once."""

import numpy as np

from .._runtime import MAPPER
from .affine import affine_start, suits_covariances
from .basins import suits_basins
from .conditions import Part, parts_of, pooled, spread_over
from .coordinates import coordinates_around
from .engine.projection import Projection, Term
from .guesses import first_finite_guess, guess_for, is_nonlinear, mended, with_noise
from .problem import Problem
from .start import DISTINCT, MOST_STARTS, TRIES, starts, suits_weak_form
from .weak_form import WeakForm, regressed

_MOST_PARTS = 8  # that are regressed together
_AS_GOOD = 8.0  # in the loss, for each condition: an optimum that is worse by more is not worth a fit
_CONFIRMED = 5  # guesses that lead to the best optimum, after which no more are tried


def joint_starts(problem: Problem, rng: np.random.Generator, is_thorough: bool) -> list[np.ndarray]:
    """Return distinct vectors of the joint coefficients, the most promising first."""
    alike = pooled(problem)
    moving = [part for part in parts_of(problem) if len(part.problem.data.times) > (part.problem.initial is None)]
    neutral = first_finite_guess(alike, rng)
    plain, ranked = spread_over(problem, with_noise(alike, neutral)), []
    if moving and all(suits_covariances(part.problem) for part in moving):
        coordinates = coordinates_around(_with_instrument_held(problem, plain), plain)
        ranked.append(affine_start(coordinates, [(part.problem, *part.coordinates(coordinates)) for part in moving]))
    if moving and suits_weak_form(alike) and not problem.equation.population.hidden:
        at_random = [guess_for(alike, rng) for _ in range(TRIES - 1)] if is_nonlinear(alike, neutral, rng) else []
        token = MAPPER.set(None)  # these terms cost less than sending them to workers
        try:
            ranked += _regressed(problem, moving, [spread_over(problem, guess) for guess in (neutral, *at_random)], rng)
        finally:
            MAPPER.reset(token)
    ranked = [_mended(problem, moving, start) for start in ranked]
    ranked.insert(0 if problem.model.start else len(ranked), plain)
    if is_thorough and suits_basins(alike):
        # The weak form knows nothing of what is unseen. The conditions that move most show it best.
        for part in sorted(moving, key=_travel)[-2:]:
            ranked.insert(0, spread_over(problem, starts(part.problem)[0], part))
    return ranked


def _travel(part: Part) -> float:
    quantiles = [np.quantile(cloud, [0.1, 0.5, 0.9], axis=0) for cloud in part.problem.data.sample]
    return float(np.abs(np.diff(quantiles, axis=0)).sum())


def _regressed(
    problem: Problem, parts: list[Part], guesses: list[np.ndarray], rng: np.random.Generator
) -> list[np.ndarray]:
    """Return the distinct optima of a few conditions' weak forms, best first, with the others' own parameters added."""
    held = _with_instrument_held(problem, guesses[0])
    chosen = np.unique(np.linspace(0, len(parts) - 1, _MOST_PARTS).round().astype(int))
    few = [parts[index] for index in chosen]
    forms = [WeakForm.of(part.problem.idealised(), part.coefficients(guesses[0]), rng) for part in few]
    optima: list[tuple[float, np.ndarray]] = []
    for guess in guesses:
        coordinates, terms = coordinates_around(held, guess, whiten=False), []
        for part, form in zip(few, forms, strict=True):
            places, own = part.coordinates(coordinates)
            terms.append(Term(form.regression(own), places))
        optima = sorted([*optima, regressed(Projection(terms), coordinates)], key=lambda optimum: optimum[0])
        if len(optima) >= _CONFIRMED and optima[_CONFIRMED - 1][0] < optima[0][0] + 1:
            break

    ranked, drifts = [], []
    for loss, optimum in optima:
        drift = np.array(
            [p.problem.equation.velocities(p.coefficients(optimum), *p.problem.data.probes()) for p in few]
        )
        is_new = all(np.mean(np.abs(drift - other)) > DISTINCT * np.mean(np.abs(other)) for other in drifts)
        if is_new and loss < optima[0][0] + _AS_GOOD * len(few) and len(ranked) < MOST_STARTS:
            ranked.append(optimum)
            drifts.append(drift)
    for index, part in enumerate(parts):
        if ranked and index not in chosen and part.condition.own:
            ranked = _with_own_regressed(problem, part, ranked, rng)
    return ranked


def _with_instrument_held(problem: Problem, guess: np.ndarray) -> Problem:
    """Hold the instrument's unknowns at their guess, and α, for which the weak form is built."""
    values = problem.parameter_map.named(guess)
    names = problem.instrument_names | ({"alpha"} if problem.equation.has_jumps else set())
    return problem.holding({own: values[own] for name in names for own in problem.standing_for(name)})


def _with_own_regressed(
    problem: Problem, part: Part, ranked: list[np.ndarray], rng: np.random.Generator
) -> list[np.ndarray]:
    """Regress the parameters of one more condition, given the shared ones of each start."""
    alone, own_names = part.problem.idealised(), part.condition.own
    form, completed = WeakForm.of(alone, part.coefficients(ranked[0]), rng), []
    for joint in ranked:
        guess = part.coefficients(joint)
        shared = {
            name: v for name, v in alone.parameter_map.named(guess).items() if name not in own_names or name == "alpha"
        }
        values = alone.parameter_map.named(form.solve(alone.holding(shared), guess)[1])
        completed.append(problem.parameter_map.coefficients_for({own_names[n]: values[n] for n in own_names}, joint))
    return completed


def _mended(problem: Problem, parts: list[Part], joint: np.ndarray) -> np.ndarray:
    """Return a start with noise in every condition, and with σ positive."""
    values: dict[str, float] = {}
    for part in parts if problem.model.each else [parts[len(parts) // 2]]:
        named = part.problem.parameter_map.named(mended(part.problem, part.coefficients(joint)))
        values |= {part.condition.own.get(name, name): named[name] for name in part.problem.free_names}
    return problem.parameter_map.coefficients_for(values, joint)
