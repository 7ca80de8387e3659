"""What a population can hide: growth that all share or that drift can mimic, and what leaves too faint a trace."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._formula import with_numbers
from .._infer.conditions import Part, parts_of
from .._infer.diagnostics import MISFIT_LEVEL, drift_probes
from .._infer.estimate import Estimate
from .._infer.pilot import edges_of
from .._infer.plan import refit_like
from .._infer.problem import Problem
from .._messages import Message, code_of
from .._model.clouds import spread
from .._model.population.growth import FormulaGrowth, NeuralGrowth
from .._model.population.sizes import SUPPOSED_ERROR, Sizes
from .check import listed
from .doubt import Doubt, blind_spot, in_words
from .survey import Survey

_VAGUE_GROWTH = 0.35  # its standard error over its size, which counts as at least a factor of e over the span
_UNSEEN_GROWTH = 3.0  # likewise, of the logarithm of the whole population's size
_MIMICKED = 0.9  # the correlation with the drift, from which that is the cause
_NO_BETTER = 25.0  # a deviance: five standard errors
_FLAT = 0.36  # of the deviance expected: what should be five standard errors away is within three
_VAGUE_SHARE, _VAGUE_VARIANCE = 0.2, 0.35  # standard errors: of a state's share; of a variance, over a telling one
_TELLING_SPREAD = 0.5
_PILED = 0.02  # the share of a snapshot at an edge that has no wall
_GROWTH_AS_DRIFT = "growth_as_drift"
_NEGATIVE = 0.02  # the share of the rows at which a rate's formula may be negative


def population_doubts(survey: Survey, estimate: Estimate) -> Iterator[Doubt]:
    """Yield the doubts about growth, states, variation and hidden coordinates."""
    problem = survey.problem
    if survey.equation.population.growth:
        # One condition's estimate cannot be refitted alone, so `growth_in_all_conditions` makes those tests.
        yield from _growth(survey, _Refits(problem, estimate, {}) if estimate.solution else None)
    unseen = [name for block in ("states", "variation", "hidden") for name in problem.parameter_map.names_in(block)]
    vague = [name for name in unseen if name in problem.free_names and _is_vague(survey, name)]
    if vague:
        yield Doubt(
            f"The data say little about {listed(vague)}: what is unseen has too little effect on what is measured. Add "
            "rows or early snapshots, or state what is known with --fix or --initial.",
            vague,
        )


def _is_vague(survey: Survey, name: str) -> bool:
    """Whether the error of a `share:`, `mean:`, `sd:` or `spread:` is as large as a value that would matter."""
    kind, _, subject = name.partition(":")
    error = survey.level_errors[name]
    if kind == "share":
        return error > _VAGUE_SHARE
    widths = dict(zip(survey.equation.columns, spread(survey.problem.data.probes()[0]), strict=True))
    telling = _TELLING_SPREAD if kind == "spread" else widths[subject]
    if kind == "mean":
        return error > telling
    return error > _VAGUE_VARIANCE * max(survey.levels[name] @ survey.coefficients, telling**2)


def growth_in_all_conditions(problem: Problem, estimate: Estimate) -> Doubt | None:
    """Ask whether a joint fit can tell growth from drift, in the condition whose growth varies most."""
    if not isinstance(problem.equation.population.growth, FormulaGrowth) or estimate.errors is None:
        return None

    def variation(part: Part) -> float:
        growth = part.problem.equation.growths(part.coefficients(estimate.coefficients), *_probes(part.problem))
        return float(np.nan_to_num(growth).std())

    part = max(parts_of(problem), key=variation)
    survey = Survey(part.problem, part.coefficients(estimate.coefficients), part.moves(estimate.errors))
    for doubt in _growth(survey, _Refits(problem, estimate, part.condition.own)):
        if code_of(doubt.message) == _GROWTH_AS_DRIFT:
            return blind_spot(doubt.message, [own for name in doubt.blind for own in problem.standing_for(name)])
    return None


def _growth(survey: Survey, refits: "_Refits | None") -> Iterator[Doubt]:
    """Ask whether the growth's mean at each time is seen, and then whether its differences from that mean are."""
    problem, population = survey.problem, survey.equation.population
    has_sizes, is_network = bool(problem.data.sizes), isinstance(population.growth, NeuralGrowth)
    growth, effects = _growth_and_effects(survey)
    is_same_time = survey.probes[1][:, None] == survey.probes[1]
    averaging = is_same_time / is_same_time.sum(axis=1, keepdims=True)
    if not has_sizes:
        error, combination = _weakest(averaging @ effects)
        blind = survey.moved_by(survey.errors @ combination) if error > _UNSEEN_GROWTH and not is_network else []
        message = "Without --sizes, growth that all particles share cannot be seen"
        message += f", and so neither can {listed(blind)}. Give the sizes, or fix it at any value." if blind else "."
        if is_network:
            message += " Only the network's differences from place to place mean anything."
        yield Doubt(message, blind, blind, warns=bool(blind))
        effects = effects - averaging @ effects
    differences = growth - averaging @ growth
    size = np.sqrt(np.mean(differences**2))
    error, combination = _weakest(effects)
    error /= max(size, 1.0)
    step = survey.errors @ combination
    involved = survey.moved_by(step)
    # The drift can mimic the growth if that combination lies among those which move the drift too.
    _, strengths, drifting = np.linalg.svd(survey.effects, full_matrices=False)
    is_mimicked = np.linalg.norm(drifting[strengths > 1e-4 * strengths.max(initial=0)] @ combination) > _MIMICKED
    weakening = -combination if differences @ effects @ combination > 0 else combination
    remedy = "Add" if has_sizes else "Give --sizes, add"
    remedy += " snapshots from another start, or write the drift or the growth with fewer unknowns."
    if is_mimicked and (error > _VAGUE_GROWTH or refits and refits.belie_the_error(survey, size, weakening)):
        consequence = f", so other values of {listed(involved)} would fit about as well" if involved else ""
        text = (
            "Particles that multiply in a place look like particles that drift to it, and these data cannot tell "
            f"growth from drift{consequence}. {remedy}"
        )
        yield blind_spot(Message(_GROWTH_AS_DRIFT, text), involved)
    elif error > _VAGUE_GROWTH:
        yield Doubt(
            f"The data determine {listed(involved) or 'part of the growth'} poorly: the growth's standard error is "
            f"{in_words(error, 'its size')}. Add rows or snapshots.",
            involved,
        )
    elif is_network and survey.equation.drift.prior and not has_sizes:
        yield Doubt(
            "Two networks can explain the same change by growth or by drift, so their split rests on the priors. "
            + remedy
        )


def _probes(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Return typical places, which take each state in turn, and their times."""
    (z, s), population = drift_probes(problem), problem.equation.population
    count = len(population.state_names)
    if count:
        z = np.hstack([z, np.zeros((len(z), population.traits)), np.eye(count)[np.arange(len(z)) % count]])
    return z, s


def _growth_and_effects(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """Return the growth at the probes, and each error's effect on it as a column."""
    (z, s), equation, best = _probes(survey.problem), survey.equation, survey.coefficients
    growth, effects = np.nan_to_num(equation.growths(best, z, s)), []
    for error in survey.errors.T:
        step = 1e-6 / np.max(np.abs(error) / (np.abs(best) + 1e-3), initial=1e-300)
        effects.append((equation.growths(best + step * error, z, s) - growth) / step)
    return growth, np.nan_to_num(effects).T


class _Refits(NamedTuple):
    """Fits of narrower models to the whole experiment.

    Strong growth feeds on chance rows in a tail, and then looks sharply determined, so its error bar cannot be trusted.
    """

    problem: Problem
    estimate: Estimate
    own_names: Mapping[str, str]  # those of the surveyed condition's own parameters

    def belie_the_error(self, survey: Survey, size: float, weakening: np.ndarray) -> bool:
        """Say whether growth of this size is needless, or flat along this combination of the errors."""
        if not isinstance(self.problem.equation.population.growth, FormulaGrowth):
            return False
        return size > 1 and self._rise_under_even_growth() < _NO_BETTER or self._is_flat(survey, weakening)

    def _rise_under_even_growth(self) -> float:
        equation = self.problem.equation
        assert equation.population.growth is not None
        centre = dict(zip(equation.columns, equation.scaling.centre.tolist(), strict=True))
        even = FormulaGrowth(tuple(with_numbers(tree, centre) for tree in equation.population.growth.formulas))
        equation = replace(equation, population=replace(equation.population, growth=even))
        return self._rise(replace(self.problem, equation=equation), self.estimate.coefficients)

    def _is_flat(self, survey: Survey, combination: np.ndarray) -> bool:
        """Say whether the likelihood falls far more slowly than the error bar says.

        The parameter that the combination moves most is held five standard errors away, and the others are refitted.
        """
        problem, step = self.problem, survey.errors @ combination
        moves = {name: abs(survey.levels[name] @ step) / survey.level_errors[name] for name in survey.moved_by(step)}
        if not moves or self.estimate.errors is None:
            return False
        moved = max(moves, key=moves.__getitem__)
        name = self.own_names.get(moved, moved)
        far = self.estimate.coefficients + np.sqrt(_NO_BETTER) * self.estimate.errors @ combination
        value = problem.parameter_map.named(far)[name]
        low, high = problem.allowed(name)
        if not low < value < high:
            return False
        return self._rise(problem.holding({name: value}), far) < _FLAT * _NO_BETTER * moves[moved] ** 2

    def _rise(self, narrower: Problem, start: np.ndarray) -> float:
        """Return the rise in deviance. The refit is refined too, or a coarser mesh would add to it."""
        before, after = self.estimate.deviance, refit_like(self.estimate, replace(narrower, steps=None), start).deviance
        return np.inf if before is None or after is None else after - before


def _weakest(effects: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the largest root mean square effect of any combination of the errors, and that combination."""
    _, sizes, combinations = np.linalg.svd(effects / np.sqrt(len(effects)), full_matrices=False)
    return float(sizes[0]), combinations[0]


def population_warnings(problem: Problem, estimate: Estimate) -> list[str]:
    """Warn of sizes that misfit, of states that cannot be, and of rows that stick where the model has no wall."""
    best = estimate.coefficients
    return [*_size_misfit(problem, estimate), *_impossible_states(problem, best), *_stuck_at_edges(problem, best)]


def _size_misfit(problem: Problem, estimate: Estimate) -> Iterator[Message]:
    """Test the sizes' residuals by chi-squared. Their common factor is fitted, which costs one degree of freedom."""
    measured, residuals, sizes = problem.data.sizes, estimate.size_residuals, problem.model.sizes
    if not measured or residuals is None or len(residuals) < 2:
        return
    scores = residuals / np.sqrt(measured.errors**2 + estimate.size_noise)
    if chdtrc(len(scores) - 1, scores @ scores) < MISFIT_LEVEL:
        worst = np.argmax(np.abs(scores))
        is_supposed = isinstance(sizes, Sizes) and sizes.stderr is None
        errors = "Poisson" if measured.is_of_rows else f"supposed {SUPPOSED_ERROR:.0%}" if is_supposed else "stated"
        yield Message(
            "sizes_misfit",
            f"The sizes misfit: at time {problem.equation.scaling.to_t(problem.data.times[worst]):.10g} the model's is "
            f"{np.exp(residuals[worst]):.3g} times the measured one, beyond their {errors} errors, and that biases the "
            "estimates. Give the sizes' true errors in a column stderr, or try another growth.",
        )


def _impossible_states(problem: Problem, best: np.ndarray) -> Iterator[Message]:
    equation, states = problem.equation, problem.equation.population.states
    if states is None:
        return
    total = best[equation.where("states")].sum()
    if total > 1 + 1e-3:
        yield Message(
            "shares_above_one",
            f"The shares add up to {total:.3g}, as happens when {states.states[0]} is absent at the start. Put a state "
            "first in --states that is present then.",
        )
    shares = np.mean(equation.switchings(best, *drift_probes(problem)) < -1e-6, axis=0) if states.switches else ()
    negative = [name for name, share in zip(states.switch_names, shares, strict=True) if share > _NEGATIVE]
    if negative:
        yield Message(
            "negative_rate",
            f"The formula of the rate {listed(negative)} is negative where there are data, and counts as 0 there. If "
            "that is meant, write it as max(..., 0); if not, use --bound.",
        )


def _stuck_at_edges(problem: Problem, best: np.ndarray) -> Iterator[Message]:
    """Look for piles where the noise vanishes. Rows next to an edge share their bins, so the test of fit sees none."""
    equation = problem.equation
    z, s = problem.data.probes(64)
    edges = edges_of(problem, best)[:, : equation.seen]
    shares = np.zeros(edges.shape)
    for side, axis in np.argwhere(np.isfinite(edges)):
        on_edge = np.where(np.arange(z.shape[1]) == axis, edges[side, axis], z)
        inward_drift = (1 - 2 * side) * equation.velocities(best, on_edge, s)[:, axis]
        if not (inward_drift > 1e-6).any():
            gaps = (np.abs(cloud[:, axis] - edges[side, axis]) for cloud in problem.data.sample)
            shares[side, axis] = max(np.mean(gap < 1e-9) for gap in gaps)
    places = np.round(equation.seen_scaling.to_x(edges), 10) + 0.0
    for axis in np.flatnonzero(shares.max(axis=0) > _PILED):
        ends = [f"{place:g}" if share else "" for place, share in zip(places[:, axis], shares[:, axis], strict=True)]
        column = equation.columns[axis]
        yield Message(
            "stuck_at_an_edge",
            f"Rows pile up at {column} = {' and '.join(filter(None, ends))}, where neither noise nor drift would move "
            f"them. The fit makes little use of those, and may be far off. To count them, add --absorb "
            f"{column}={','.join(ends)} to it.",
        )
