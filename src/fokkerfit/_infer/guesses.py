"""Guesses at the coefficients that need no fit: of the right size, at random, or mended so that a search can start."""

import numpy as np

from .._errors import InputError
from .._formula import names
from .._model.equation import Equation
from .._model.magnitudes import magnitudes, sizes_at
from .._model.terms import packed_terms
from .coordinates import coordinates_around
from .problem import Problem

_LEAST_NOISE = 0.03  # of the noise that would explain the data's width
_LEAST_SHARE = 0.3  # of the other kind of noise, where there are both
_FASTEST = 3.0  # the turns or relaxations between two snapshots, at most, of a random start


def guess_for(problem: Problem, rng: np.random.Generator | None, is_paced: bool = False) -> np.ndarray:
    """Guess little drift and a noise that fits the data's width; or, with `rng`, unknowns of the right size at random.

    If it `is_paced`, all may happen faster, up to what the snapshots can show, and the unseen begins at random too.
    """
    equation, model, population = problem.equation, problem.model, problem.equation.population
    coefficients, given = equation.neutral, {**model.start, **model.fix}
    sizes, signs, scatter = magnitudes(equation, given), [1, 1, 1, -1], (0.3, 1.0)
    if rng and is_paced:
        sizes, of_hidden = sizes_at(equation, given, (_FASTEST * len(problem.data.times)) ** rng.random())
        signs, scatter = [1] * 9 + [-1], (0.0, 0.8)
        if population.hidden:
            widths = (of_hidden / equation.scaling.scale[equation.seen :])[population.hidden.unstated]
            means = widths * rng.choice([0, 1, 1], len(widths)) * rng.normal(0.5, 0.7, len(widths))
            coefficients[equation.where("hidden")] = np.append(means, (0.2 * widths) ** 2)
        if population.states:
            coefficients[equation.where("states")] = rng.dirichlet(np.ones(len(population.state_names)))[1:]
    if count := len(equation.unknowns):
        in_sigma = np.isin(equation.unknowns, list(names(*equation.brownian.formulas)))
        # The values are unequal, since equal ones can keep a symmetry of the formula.
        factors = np.where(in_sigma, 0.7, 0.3) * (1 + 0.3 * np.sin(1 + np.arange(count)))
        exponents = np.where(in_sigma, 0.5, 2.0)
        if rng:
            factors = rng.choice(signs, count) * np.exp(rng.normal(*scatter, count))
            factors = np.where(sizes.is_location, rng.normal(size=count), np.where(in_sigma, np.abs(factors), factors))
            exponents = exponents * rng.uniform(0.4, 2, count)
        unknowns = np.where(sizes.is_exponent, exponents, sizes.centres + sizes.steps * factors)
        coefficients[equation.where("unknowns")] = unknowns
    variance = _plain_variance(problem) / (2 if equation.has_jumps and equation.brownian.is_present else 1)
    variances, rates = _noise_levels(equation, coefficients)
    variances[:] = variance.mean() if len(variances) == 1 else variance[: len(variances)]
    rates[:] = variance[: len(rates)] / 2
    # Random tries ignore the user's start, but for α, at which the weak form is built.
    start = {name: value for name, value in model.start.items() if not rng or name == "alpha"}
    # A family's parameters mix its coefficients, so its fixed ones are met by the nearest point, not one by one.
    mixed = set(problem.parameter_map.names_in("drift")) & set(model.fix)
    stated = {name: value for name, value in {**problem.guess, **start, **model.fix}.items() if name not in mixed}
    return _nearest_allowed(problem, problem.parameter_map.coefficients_for(stated, coefficients))


def first_finite_guess(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    for attempt in range(40):
        guess = guess_for(problem, rng if attempt else None)
        if np.isfinite(problem.equation.velocities(guess, *problem.data.probes())).all():
            return guess
    raise InputError(
        "The drift has no finite value on some of the data, for any start that was tried. Look for a logarithm or a "
        "division that the data's range breaks, or give start values with --start."
    )


def with_noise(problem: Problem, coefficients: np.ndarray) -> np.ndarray:
    """Raise each noise to a floor. From a start without noise, no method can tell which way to go."""
    lifted, plain = coefficients.copy(), _plain_variance(problem)
    variances, rates = _noise_levels(problem.equation, lifted)
    for levels, other_kind in ((variances, 2 * rates), (rates, variances / 2)):
        floor = np.maximum(_LEAST_NOISE * plain, _LEAST_SHARE * other_kind if len(other_kind) else 0)
        levels[:] = np.maximum(levels, floor if len(levels) == len(floor) else floor.mean())
    stated = {name: value for name, value in problem.model.start.items() if name.startswith(("sigma", "epsilon"))}
    return _nearest_allowed(problem, problem.parameter_map.coefficients_for(stated, lifted) if stated else lifted)


def with_positive_sigma(problem: Problem, coefficients: np.ndarray) -> np.ndarray:
    """Return the same equation with σ positive, where the sign of one free unknown is all that makes it negative."""
    equation, probes = problem.equation, problem.data.probes()
    in_sigma = set(names(*equation.brownian.formulas)) - set(problem.model.fix)
    for index, name in enumerate(equation.unknowns, equation.where("unknowns").start):
        low, high = problem.allowed(name)
        if name not in in_sigma or not low <= -coefficients[index] <= high:
            continue
        both = coefficients, np.where(np.arange(equation.size) == index, -coefficients, coefficients)
        sigma, flipped = (equation.sigma_diagonals(own, *probes) for own in both)
        drift, other = (equation.velocities(own, *probes) for own in both)
        if np.array_equal(drift, other) and np.array_equal(sigma**2, flipped**2) and flipped.sum() > sigma.sum():
            coefficients = both[1]
    return coefficients


def mended(problem: Problem, coefficients: np.ndarray) -> np.ndarray:
    """Return a start with some noise of each kind, and with σ positive."""
    return with_positive_sigma(problem, with_noise(problem, coefficients))


def is_nonlinear(problem: Problem, guess: np.ndarray, rng: np.random.Generator) -> bool:
    """Say whether the drift bends on the way from this guess to a random one."""
    if not problem.equation.unknowns:
        return False
    way = guess_for(problem, rng) - guess
    first, middle, last = (
        packed_terms(problem.equation, guess + share * way, *problem.data.probes())[:, : problem.dimension]
        for share in (0, 0.5, 1)
    )
    return not np.abs(first + last - 2 * middle).max() <= 1e-6 * np.abs(last - first).max()


def _nearest_allowed(problem: Problem, coefficients: np.ndarray) -> np.ndarray:
    coordinates = coordinates_around(problem, coefficients, whiten=False)
    return coordinates.coefficients(coordinates.start)


def _noise_levels(equation: Equation, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return views of the Brownian variances and of the jump rates."""
    brownian, jumps = coefficients[equation.where("brownian")], coefficients[equation.where("jumps")]
    return brownian[: equation.brownian.variances], jumps[: equation.jumps.dimension]


def _plain_variance(problem: Problem) -> np.ndarray:
    """Return the variance a unit of time that would give half of a typical snapshot's over the span."""
    return np.median(problem.data.widths**2, axis=0).clip(1e-4) / 2
