"""Start values from the data, several where a formula is nonlinear in its unknowns."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, count

import numpy as np

from .._errors import InputError
from .._model.equation import Equation
from .._model.formula import names
from .._model.magnitudes import magnitudes, sizes_at
from .._model.terms import MOST_DIFFERENTIATED, packed_terms
from .affine import affine_start, suits_covariances
from .basins import basins, suits_basins
from .coordinates import coordinates_around
from .problem import Problem
from .weak_form import WeakForm

_MOST_DIMENSIONS = 10  # for the weak form, with formulas
TRIES = 16  # random starts of the weak form, where the unknowns enter nonlinearly
_LEAST_NOISE = 0.03  # of the noise that would explain the data's width
_LEAST_SHARE = 0.3  # of the other kind of noise, where there are both
_DISTINCT = 0.1  # the gap between two drifts, over their size, from which both are tried
MOST_STARTS = 4
_FASTEST = 3.0  # the turns or relaxations between two snapshots, at most, of a random start


def starts(problem: Problem, is_thorough: bool = True) -> list[np.ndarray]:
    """Distinct coefficient vectors, the most promising first."""
    if problem.is_joint:
        from .joint_start import joint_starts  # which builds on this function

        return joint_starts(problem, is_thorough)
    rng, population = problem.rng("start" + "+" * problem.attempt), problem.equation.population
    neutral = first_finite_guess(problem, rng)
    found = [neutral] if population.hidden else _regressed(problem, neutral, rng)
    if not (is_thorough and suits_basins(problem)):
        return found

    def guesses() -> Iterator[np.ndarray]:
        for guess in chain(
            found[: 0 if problem.attempt else 2], (guess_for(problem, rng, is_paced=True) for _ in count())
        ):
            where = problem.equation.where("drift")  # a family's coefficients are not drawn at random
            guess = np.concatenate([found[0][where], guess[where.stop :]])
            yield problem.parameter_map.coefficients_for(problem.model.start, guess)

    return [with_positive_sigma(problem, with_noise(problem, each)) for each in basins(problem, guesses())] or found


def suits_weak_form(problem: Problem) -> bool:
    most = _MOST_DIMENSIONS if problem.equation.unknowns else MOST_DIFFERENTIATED
    return problem.dimension <= most and problem.free_count > 0


def _regressed(problem: Problem, neutral: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """By the weak form, as if all particles were alike."""
    model, affine = problem.model, []
    if suits_covariances(problem):
        coordinates = coordinates_around(problem.idealised(), neutral)
        affine = [affine_start(coordinates, [(problem, np.arange(coordinates.size), coordinates)])]
    if not suits_weak_form(problem):
        return [*(with_noise(problem, each) for each in affine), neutral]
    held = {"alpha": float(problem.equation.alpha(neutral))} if problem.equation.has_jumps else {}
    free = problem.idealised()
    free = replace(free, model=replace(model, fix={**held, **free.model.fix}))
    form = WeakForm.of(free, neutral, rng)
    guesses, spares = [neutral], []
    if is_nonlinear(problem, neutral, rng):
        tries = _solved(form.rough(), free, [neutral, *(guess_for(problem, rng) for _ in range(TRIES - 1))])
        # Poor optima crawl on for long, and serve only if the good ones fail.
        spares = [found for loss, found in tries if form.is_far_worse(loss, tries[0][0])]
        good = [found for _, found in tries[: len(tries) - len(spares)]]
        guesses = _distinct(problem, good or guesses, 2 * MOST_STARTS)
    ranked = [found for _, found in _solved(form, free, guesses)] + _distinct(problem, spares)
    ranked[:1] = [*affine, *(form.polish(free, best) for best in ranked[:1])]
    if model.start:
        pinned = replace(free, model=replace(model, fix={**model.start, **free.model.fix}))
        ranked.insert(0, form.solve(pinned, neutral)[1])
    return _distinct(problem, [with_positive_sigma(problem, with_noise(problem, each)) for each in [*ranked, neutral]])


def _solved(form: WeakForm, problem: Problem, guesses: list[np.ndarray]) -> list[tuple[float, np.ndarray]]:
    """Losses and coefficients, the best first."""
    found = sorted((form.solve(problem, guess) for guess in guesses), key=lambda pair: pair[0])
    return [pair for pair in found if np.isfinite(pair[0])]


def with_positive_sigma(problem: Problem, coefficients: np.ndarray) -> np.ndarray:
    """The same equation with σ positive, where the sign of one free unknown is all that makes it negative."""
    equation, probes = problem.equation, problem.data.probes()

    def terms(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return equation.velocities(at, *probes), equation.sigma_diagonals(at, *probes)

    in_sigma = {name for tree in equation.brownian.formulas for name in names(tree)}
    for index, name in enumerate(equation.unknowns, equation.where("unknowns").start):
        low, high = problem.allowed(name)
        if name in in_sigma and name not in problem.model.fix and low <= -coefficients[index] <= high:
            flipped = np.where(np.arange(equation.size) == index, -coefficients, coefficients)
            (drift, sigma), (new_drift, new_sigma) = terms(coefficients), terms(flipped)
            if (
                np.array_equal(drift, new_drift)
                and np.array_equal(sigma**2, new_sigma**2)
                and new_sigma.sum() > sigma.sum()
            ):
                coefficients = flipped
    return coefficients


def guess_for(problem: Problem, rng: np.random.Generator | None, is_paced: bool = False) -> np.ndarray:
    """Little drift and noise that fits the data's width; or, with `rng`, unknowns of the right size at random.

    If it `is_paced`, all may happen faster, up to what the snapshots can show, and the unseen begins at random too.
    """
    equation, model = problem.equation, problem.model
    coefficients, given, population = equation.neutral, {**model.start, **model.fix}, equation.population
    sizes, signs, scatter = magnitudes(equation, given), [1, 1, 1, -1], (0.3, 1.0)
    if rng and is_paced:
        sizes, hidden = sizes_at(equation, given, (_FASTEST * len(problem.data.times)) ** rng.random())
        signs, scatter = [1] * 9 + [-1], (0.0, 0.8)
        if population.hidden:
            own = (hidden / equation.scaling.scale[equation.seen :])[population.hidden.unstated]
            means = own * rng.choice([0, 1, 1], len(own)) * rng.normal(0.5, 0.7, len(own))
            coefficients[equation.where("hidden")] = np.append(means, (0.2 * own) ** 2)
        if population.states:
            coefficients[equation.where("states")] = rng.dirichlet(np.ones(len(model.states)))[1:]
    if number := len(equation.unknowns):
        in_sigma = np.isin(equation.unknowns, [name for tree in equation.brownian.formulas for name in names(tree)])
        # Unequal values, since equal ones can keep a symmetry of the formula.
        factors = np.where(in_sigma, 0.7, 0.3) * (1 + 0.3 * np.sin(1 + np.arange(number)))
        exponents = np.where(in_sigma, 0.5, 2.0)
        if rng:
            factors = rng.choice(signs, number) * np.exp(rng.normal(*scatter, number))
            factors = np.where(sizes.is_location, rng.normal(size=number), np.where(in_sigma, np.abs(factors), factors))
            exponents = exponents * rng.uniform(0.4, 2, number)
        coefficients[equation.where("unknowns")] = np.where(
            sizes.is_exponent, exponents, sizes.centres + sizes.steps * factors
        )
    variance = _plain_variance(problem) / (1 + (equation.has_jumps and equation.brownian.is_present))
    variances, rates = _noise_levels(equation, coefficients)
    variances[:] = variance.mean() if len(variances) == 1 else variance[: len(variances)]
    rates[:] = variance[: len(rates)] / 2
    # Random tries ignore the user's start, but for α, at which the weak form is built.
    stated = {name: value for name, value in model.start.items() if not rng or name == "alpha"}
    stated = {**problem.guess, **stated, **model.fix}
    # A family's parameters mix its coefficients, so its fixed ones are met by the nearest point, not one by one.
    mixed = set(problem.parameter_map.names_in("drift")) & set(model.fix)
    stated = {name: value for name, value in stated.items() if name not in mixed}
    coordinates = coordinates_around(
        problem, problem.parameter_map.coefficients_for(stated, coefficients), whiten=False
    )
    return coordinates.coefficients(coordinates.start)


def _noise_levels(equation: Equation, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Views of the Brownian variances and of the jump rates."""
    brownian, jumps = (coefficients[equation.where(name)] for name in ("brownian", "jumps"))
    return brownian[: equation.brownian.variances], jumps[: equation.jumps.dimension]


def first_finite_guess(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    places, times = problem.data.probes()
    for attempt in range(40):
        guess = guess_for(problem, rng if attempt else None)
        if np.isfinite(problem.equation.velocities(guess, places, times)).all():
            return guess
    raise InputError(
        "The drift has no finite value on some of the data, for any start that was tried. Look for a logarithm or a "
        "division that the data's range breaks, or give start values with --start."
    )


def _plain_variance(problem: Problem) -> np.ndarray:
    return np.median(problem.data.widths**2, axis=0).clip(1e-4) / 2


def with_noise(problem: Problem, coefficients: np.ndarray) -> np.ndarray:
    """No start is left without noise: from there, no method can tell which way to go."""
    equation, lifted = problem.equation, coefficients.copy()
    variances, rates = _noise_levels(equation, lifted)
    plain = _plain_variance(problem)
    for own, other in ((variances, 2 * rates), (rates, variances / 2)):
        if len(own):
            floor = np.maximum(_LEAST_NOISE * plain, _LEAST_SHARE * other if len(other) else 0)
            own[:] = np.maximum(own, floor if len(own) == len(floor) else floor.mean())
    stated = {name: value for name, value in problem.model.start.items() if name.startswith(("sigma", "epsilon"))}
    if stated:
        lifted = problem.parameter_map.coefficients_for(stated, lifted)
    coordinates = coordinates_around(problem, lifted, whiten=False)
    return coordinates.coefficients(coordinates.start)


def is_nonlinear(problem: Problem, guess: np.ndarray, rng: np.random.Generator) -> bool:
    if not problem.equation.unknowns:
        return False
    other = guess_for(problem, rng)
    first, middle, last = (
        packed_terms(problem.equation, guess + share * (other - guess), *problem.data.probes())[:, : problem.dimension]
        for share in (0, 0.5, 1)
    )
    return not np.abs(first + last - 2 * middle).max() <= 1e-6 * np.abs(last - first).max()


def _distinct(problem: Problem, candidates: list[np.ndarray], most: int = MOST_STARTS) -> list[np.ndarray]:
    kept: list[tuple[np.ndarray, np.ndarray]] = []
    for coefficients in candidates:
        drift = problem.equation.velocities(coefficients, *problem.data.probes())
        if np.isfinite(drift).all() and all(
            np.median(np.abs(drift - other)) > _DISTINCT * np.median(np.abs(other)) for _, other in kept
        ):
            kept.append((coefficients, drift))
    return [coefficients for coefficients, _ in kept][:most] or candidates[-1:]
