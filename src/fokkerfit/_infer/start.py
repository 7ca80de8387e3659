"""Start values from the data, several where a formula is nonlinear in its unknowns."""

from collections.abc import Iterator
from itertools import chain, count

import numpy as np

from .._model.terms import MOST_DIFFERENTIATED
from .affine import affine_start, suits_covariances
from .basins import basins, suits_basins
from .coordinates import coordinates_around
from .guesses import first_finite_guess, guess_for, is_nonlinear, mended, with_noise
from .problem import Problem
from .weak_form import WeakForm

TRIES = 16  # random starts of the weak form, where the unknowns enter nonlinearly
MOST_STARTS = 4
DISTINCT = 0.1  # the gap between two drifts, over their size, from which both are tried
_MOST_DIMENSIONS = 10  # for the weak form, with formulas


def starts(problem: Problem, is_thorough: bool = True) -> list[np.ndarray]:
    """Return distinct vectors of coefficients, the most promising first."""
    rng = problem.rng("start" + "+" * problem.attempt)
    if problem.is_joint:
        from .joint_start import joint_starts  # which builds on this function

        return joint_starts(problem, rng, is_thorough)
    neutral = first_finite_guess(problem, rng)
    regressed = [neutral] if problem.equation.population.hidden else _regressed(problem, neutral, rng)
    if not (is_thorough and suits_basins(problem)):
        return regressed

    def guesses() -> Iterator[np.ndarray]:
        family = problem.equation.where("drift")  # whose coefficients are not drawn at random
        at_random = (guess_for(problem, rng, is_paced=True) for _ in count())
        for guess in chain([] if problem.attempt else regressed[:2], at_random):
            whole = np.concatenate([regressed[0][family], guess[family.stop :]])
            yield problem.parameter_map.coefficients_for(problem.model.start, whole)

    return [mended(problem, optimum) for optimum in basins(problem, guesses())] or regressed


def plain_start(problem: Problem) -> np.ndarray:
    """Return a start with little or no drift, and a noise that fits the data's width."""
    return mended(problem, first_finite_guess(problem, problem.rng("start")))


def suits_weak_form(problem: Problem) -> bool:
    most = _MOST_DIMENSIONS if problem.equation.unknowns else MOST_DIFFERENTIATED
    return problem.dimension <= most and problem.free_count > 0


def _regressed(problem: Problem, neutral: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Regress on the weak form, and for a linear drift on the covariances, as if all particles were alike."""
    ideal, affine = problem.idealised(), []
    if suits_covariances(problem):
        coordinates = coordinates_around(ideal, neutral)
        affine = [affine_start(coordinates, [(problem, np.arange(coordinates.size), coordinates)])]
    if not suits_weak_form(problem):
        return [*(with_noise(problem, start) for start in affine), neutral]
    if problem.equation.has_jumps:  # the weak form is built for one α
        ideal = ideal.holding({"alpha": float(problem.equation.alpha(neutral))})
    form = WeakForm.of(ideal, neutral, rng)
    guesses, spares = [neutral], []
    if is_nonlinear(problem, neutral, rng):
        tries = _solved(form.rough(), ideal, [neutral, *(guess_for(problem, rng) for _ in range(TRIES - 1))])
        # Poor optima crawl on for long, and serve only if the good ones fail.
        spares = [optimum for loss, optimum in tries if form.is_far_worse(loss, tries[0][0])]
        good = [optimum for _, optimum in tries[: len(tries) - len(spares)]]
        guesses = _distinct(problem, good or guesses, 2 * MOST_STARTS)
    ranked = [optimum for _, optimum in _solved(form, ideal, guesses)] + _distinct(problem, spares)
    ranked[:1] = [*affine, *(form.polish(ideal, best) for best in ranked[:1])]
    if problem.model.start:
        ranked.insert(0, form.solve(ideal.holding(problem.model.start), neutral)[1])
    return _distinct(problem, [mended(problem, start) for start in [*ranked, neutral]])


def _solved(form: WeakForm, problem: Problem, guesses: list[np.ndarray]) -> list[tuple[float, np.ndarray]]:
    """Return the loss and the coefficients at which each guess ends, the best first."""
    optima = [form.solve(problem, guess) for guess in guesses]
    return sorted((optimum for optimum in optima if np.isfinite(optimum[0])), key=lambda optimum: optimum[0])


def _distinct(problem: Problem, candidates: list[np.ndarray], most: int = MOST_STARTS) -> list[np.ndarray]:
    """Keep the candidates whose drift differs from that of each earlier one."""
    kept, drifts = [], []
    for coefficients in candidates:
        drift = problem.equation.velocities(coefficients, *problem.data.probes())
        is_new = all(np.median(np.abs(drift - other)) > DISTINCT * np.median(np.abs(other)) for other in drifts)
        if is_new and np.isfinite(drift).all():
            kept.append(coefficients)
            drifts.append(drift)
    return kept[:most] or candidates[-1:]
