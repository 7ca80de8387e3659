"""What a population can hide: growth that all share or that drift can mimic, and what leaves too faint a trace."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from .._formula import with_numbers
from .._infer.diagnostics import MISFIT_LEVEL, drift_effects, drift_probes
from .._infer.estimate import Estimate
from .._infer.pilot import edges_of
from .._infer.plan import refit_like
from .._infer.problem import Problem
from .._model.clouds import spread
from .._model.population.growth import FormulaGrowth
from .._model.population.sizes import SUPPOSED_ERROR, Sizes
from .check import Doubt, listed
from .survey import Survey

_VAGUE_GROWTH = 0.35  # its standard error over its size, which counts as at least a factor of e over the span
_UNSEEN_GROWTH = 3.0  # likewise, of the logarithm of the whole population's size
_MIMICKED = 0.9  # the correlation with the drift, from which that is the cause
_NO_BETTER = 25.0  # a deviance: five standard errors
_FLAT = 0.36  # of the deviance expected: what should be five standard errors away is within three
_OWED = 0.6  # the share of its standard error that a parameter must owe to a combination, to be named with it
_VAGUE_SHARE, _VAGUE_VARIANCE = 0.2, 0.35  # standard errors: of a state's share; of a variance, over a telling one
_TELLING_SPREAD = 0.5
_PILED = 0.02  # the share of a snapshot at an edge that has no wall
_NEGATIVE = 0.02  # the share of the rows at which a rate's formula may be negative


def population_doubts(survey: Survey, estimate: Estimate) -> Iterator[Doubt]:
    population = survey.problem.equation.population
    if population.growth:
        yield from _growth(survey, estimate)
    if vague := [name for name, limit in _limits(survey) if survey.level_errors[name] > limit]:
        yield Doubt(
            f"The data say little about {listed(vague)}: what is unseen leaves too faint a trace. Add rows or early "
            "snapshots, or state what is known with --fix or --initial.",
            vague,
            [],
        )


def _limits(survey: Survey) -> Iterator[tuple[str, float]]:
    """The standard error of each free parameter's level, from which it is vague."""
    problem = survey.problem
    parameter_map, columns = problem.parameter_map, problem.equation.columns
    levels = dict(zip(parameter_map.names, parameter_map.levels @ survey.coefficients, strict=True))
    widths = dict(zip(columns, spread(problem.data.probes()[0]), strict=True))
    for block in ("states", "variation", "hidden"):
        for name in (name for name in parameter_map.names_in(block) if name in problem.free_names):
            kind, _, of = name.partition(":")
            if kind in ("share", "mean"):
                yield name, _VAGUE_SHARE if kind == "share" else widths[of]
            else:
                yield (
                    name,
                    _VAGUE_VARIANCE * max(levels[name], (_TELLING_SPREAD if kind == "spread" else widths[of]) ** 2),
                )


def _growth(survey: Survey, estimate: Estimate) -> Iterator[Doubt]:
    problem, equation, best = survey.problem, survey.problem.equation, survey.coefficients
    z, s = _with_kinds(problem)
    here, effects = np.nan_to_num(equation.growths(best, z, s)), np.zeros((len(z), survey.errors.shape[1]))
    for column, direction in enumerate(survey.errors.T):
        step = 1e-6 / np.max(np.abs(direction) / (np.abs(best) + 1e-3), initial=1e-300)
        effects[:, column] = np.nan_to_num((equation.growths(best + step * direction, z, s) - here) / step)
    averages = (same := s[:, None] == s) / same.sum(axis=1, keepdims=True)
    is_network = bool(equation.blocks["growth"].block.prior)
    if not problem.data.sizes:
        shared, combination = _weakest(averages @ effects)
        is_lost = shared > _UNSEEN_GROWTH and not is_network
        blind = survey.moved_by(survey.errors @ combination, _OWED) if is_lost else []
        yield Doubt(
            "Without --sizes, growth that all particles share cannot be seen"
            + (f", and so neither can {listed(blind)}. Give the sizes, or fix it at any value." if blind else ".")
            + " Only the network's differences from place to place mean anything." * is_network,
            blind,
            blind,
            warns=bool(blind),
        )
        effects = effects - averages @ effects
    error, combination = _weakest(effects)
    size = float(np.sqrt(np.mean((here - averages @ here) ** 2)))
    error /= max(size, 1.0)
    drift = np.nan_to_num(drift_effects(problem, best, survey.errors))
    _, sizes, axes = np.linalg.svd(drift, full_matrices=False)
    is_mimicked = np.linalg.norm(axes[sizes > 1e-4 * sizes.max(initial=0)] @ combination) > _MIMICKED
    remedy = "Add" if problem.data.sizes else "Give --sizes, add"
    remedy += " snapshots from another start, or give either a formula with fewer unknowns."
    involved = survey.moved_by(survey.errors @ combination, _OWED)
    weaker = survey.errors @ combination * (-1 if (here - averages @ here) @ effects @ combination > 0 else 1)
    if is_mimicked and (
        error > _VAGUE_GROWTH or size > 1 and _is_dispensable(problem, estimate) or _is_flat(survey, estimate, weaker)
    ):
        yield Doubt(
            "Particles that multiply in a place look like particles that drift to it, and these data cannot tell "
            f"growth from drift{f': {listed(involved)} can trade' * bool(involved)}. {remedy}",
            involved,
            involved,
        )
    elif error > _VAGUE_GROWTH:
        what = listed(involved) or "Part of the growth"
        yield Doubt(
            f"{what} is uncertain by {min(error, 9.99):.0%} or more of the growth. Add rows or snapshots.", involved, []
        )
    elif is_network and equation.drift.prior and not problem.data.sizes:
        yield Doubt(f"Two networks can trade growth for drift, so their split rests on the priors. {remedy}", [], [])


def _is_dispensable(problem: Problem, estimate: Estimate) -> bool:
    """Whether growth that is the same everywhere fits about as well.

    Strong growth feeds on chance rows in a tail, and then looks sharply determined, so its error bar cannot say.
    """
    equation, growth = problem.equation, problem.equation.population.growth
    if not isinstance(growth, FormulaGrowth) or estimate.deviance is None or not estimate.solution:
        return False
    centre = dict(zip(equation.columns, equation.scaling.centre.tolist(), strict=True))
    even = FormulaGrowth(tuple(with_numbers(tree, centre) for tree in growth.formulas))
    equation = replace(equation, population=replace(equation.population, growth=even))
    return _rise(replace(problem, equation=equation), estimate, estimate.coefficients) < _NO_BETTER


def _is_flat(survey: Survey, estimate: Estimate, step: np.ndarray) -> bool:
    """Whether the likelihood falls far more slowly than the error bar says, along this step of one standard error."""
    problem, names = survey.problem, survey.moved_by(step, _OWED)
    is_formula = isinstance(problem.equation.population.growth, FormulaGrowth)
    if not (is_formula and names) or estimate.deviance is None or not estimate.solution:
        return False
    parameter_map, far = problem.parameter_map, survey.coefficients + np.sqrt(_NO_BETTER) * step
    moves = dict(zip(parameter_map.names, np.abs(parameter_map.levels @ step), strict=True))
    name = max(names, key=lambda name: moves[name] / survey.level_errors[name])
    value, (low, high) = parameter_map.named(far)[name], problem.allowed(name)
    if not low < value < high:
        return False
    model = replace(problem.model, fix={**problem.model.fix, name: value})
    expected = _NO_BETTER * (moves[name] / survey.level_errors[name]) ** 2
    return _rise(replace(problem, model=model), estimate, far) < _FLAT * expected


def _rise(problem: Problem, estimate: Estimate, start: np.ndarray) -> float:
    """Of the deviance, when this narrower problem is fitted. It is refined too, or the coarser mesh would add to it."""
    deviance = refit_like(estimate, replace(problem, steps=None), start).deviance
    return np.inf if deviance is None or estimate.deviance is None else deviance - estimate.deviance


def _weakest(effects: np.ndarray) -> tuple[float, np.ndarray]:
    """The largest root mean square effect of any combination of the errors, and that combination."""
    _, sizes, axes = np.linalg.svd(effects / np.sqrt(len(effects)), full_matrices=False)
    return float(sizes[0]), axes[0]


def _with_kinds(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Probes that take each state in turn."""
    (z, s), population = drift_probes(problem), problem.equation.population
    if not (count := len(population.state_names)):
        return z, s
    return np.hstack([z, np.zeros((len(z), population.traits)), np.eye(count)[np.arange(len(z)) % count]]), s


def population_warnings(problem: Problem, estimate: Estimate) -> list[str]:
    best = estimate.coefficients
    return [*_size_misfit(problem, estimate), *_impossible_states(problem, best), *_stuck_at_edges(problem, best)]


def _size_misfit(problem: Problem, estimate: Estimate) -> Iterator[str]:
    measured, residuals, sizes = problem.data.sizes, estimate.size_residuals, problem.model.sizes
    if not measured or residuals is None or len(residuals) < 2:
        return
    white = residuals / np.sqrt(measured.errors**2 + estimate.size_noise)
    if chdtrc(len(white) - 1, white @ white) < MISFIT_LEVEL:
        is_supposed, worst = isinstance(sizes, Sizes) and sizes.stderr is None, np.argmax(np.abs(white))
        errors = "Poisson" if measured.is_of_rows else f"supposed {SUPPOSED_ERROR:.0%}" if is_supposed else "stated"
        yield (
            f"The sizes misfit: at time {problem.equation.scaling.to_t(problem.data.times[worst]):.10g} the model's is "
            f"{np.exp(residuals[worst]):.3g} times the measured one, beyond their {errors} errors, and that bends the "
            "estimates. Give the sizes' true errors in a column stderr, or try another growth."
        )


def _impossible_states(problem: Problem, best: np.ndarray) -> Iterator[str]:
    equation, model = problem.equation, problem.model
    if model.states and (total := best[equation.where("states")].sum()) > 1 + 1e-3:
        yield (
            f"The shares add up to {total:.3g}, as happens when {model.states[0]} is absent at the start. Put a state "
            "first in --states that is present then."
        )
    shares = np.mean(equation.switchings(best, *drift_probes(problem)) < -1e-6, axis=0) if model.rate else ()
    if negative := [name for name, share in zip(model.rate, shares, strict=True) if share > _NEGATIVE]:
        yield (
            f"The formula of the rate {listed(negative)} is negative where there are data, and counts as 0 there. If "
            "that is meant, write it as max(..., 0); if not, use --bound."
        )


def _stuck_at_edges(problem: Problem, best: np.ndarray) -> Iterator[str]:
    """Rows next to an edge share their bins, so the test of fit does not see a pile on it."""
    equation, (z, s) = problem.equation, problem.data.probes(64)
    edges = edges_of(problem, best)[:, : equation.seen]
    shares = np.zeros(edges.shape)
    for side, axis in np.argwhere(np.isfinite(edges)):
        on_edge = np.where(np.arange(z.shape[1]) == axis, edges[side, axis], z)
        if not ((1 - 2 * side) * equation.velocities(best, on_edge, s)[:, axis] > 1e-6).any():
            gaps = (np.abs(cloud[:, axis] - edges[side, axis]) for cloud in problem.data.sample)
            shares[side, axis] = max(np.mean(gap < 1e-9) for gap in gaps)
    places = np.round(equation.seen_scaling.to_x(edges), 10) + 0.0
    for axis in np.flatnonzero(shares.max(axis=0) > _PILED):
        ends = [f"{place:g}" if share else "" for place, share in zip(places[:, axis], shares[:, axis], strict=True)]
        column = equation.columns[axis]
        yield (
            f"Rows pile up at {column} = {' and '.join(filter(None, ends))}, where neither noise nor drift would move "
            f"them. The fit makes little use of those, and may be far off. To count them, add --absorb "
            f"{column}={','.join(ends)} to it."
        )
