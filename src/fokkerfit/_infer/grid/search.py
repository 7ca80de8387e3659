"""Laying out the mesh, and maximising the likelihood on it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._forward.generator import Discretisation
from ..._forward.mesh import Mesh
from ..._forward.solver import default_tolerance
from ..._model.measurement.apply import reads_unseen
from ..._model.measurement.chain import Measurement
from ..behind import carrier, seen_at_first
from ..bins import Bins
from ..coordinates import Coordinates, coordinates_around
from ..experiment import Experiment
from ..optimiser import Constraints, Optimum, minimise
from ..pilot import cloud_at_start
from ..problem import Problem
from ..random_effects import Effects
from .first_density import FirstDensity
from .layout import bins_on, fitted_stages, layout
from .likelihood import Likelihood, Linearised, Solved
from .settings import SETTINGS

_ROUGH = 4.0  # standard errors: near enough to choose a layout, or the variances of random effects
_WITH_EFFECTS = 0.2  # the length of a last step where random effects bend the valley, and the steps zigzag


class Maximum(NamedTuple):
    likelihood: Likelihood
    constraints: Constraints
    best: Optimum[Linearised]

    def after(self, steps: int) -> "Maximum":
        """With this count of steps, for one that took several searches."""
        return self._replace(best=self.best._replace(steps=steps))

    @property
    def effects(self) -> Effects | None:
        """The random effects, if the model has any."""
        likelihood, best = self.likelihood, self.best
        if not likelihood.problem.has_effects:
            return None
        expansion = best.position, best.local.gradient, best.local.matrix, self.constraints.penalty(best.strengths)
        return Effects.at(likelihood.problem, likelihood.coordinates, *expansion)


def maximum(problem: Problem, start: np.ndarray) -> Maximum:
    """Behind an instrument the first meshes rest on a guess. They are laid out again if the fit leaves it."""
    if not (problem := problem.with_states_guessed(start)).data.stages:
        return _maximum_on_one_layout(problem, start)
    settings, taken = SETTINGS[problem.dimension], 0
    limit = problem.steps or settings.steps
    will_change = bool(problem.response_names) or problem.has_effects  # the layout or the priors, once roughly known
    for _ in range(settings.layouts):
        is_rough = will_change and not taken and limit > settings.round_steps
        found = _maximum_on_one_layout(problem, start, min(limit - taken, settings.round_steps), is_rough)
        (likelihood, constraints, best), taken = found, taken + found.best.steps
        if taken >= limit or not np.isfinite(best.local.value):
            return found.after(taken)
        if not (stages := fitted_stages(likelihood, best.local.at)):
            break
        problem = replace(problem, data=replace(problem.data, stages=stages))
        start = likelihood.coefficients(best.position)
    constraints, is_settled = _with_likely_variances(found)
    if best.converged and is_settled and not is_rough:
        return found.after(taken)
    likelihood, solved = likelihood.adapted(best.position, default_tolerance(problem.dimension))
    found = maximised(likelihood, solved, constraints, best.strengths, limit - taken)
    return found.after(taken + found.best.steps)


def _maximum_on_one_layout(
    problem: Problem, start: np.ndarray, steps: int | None = None, is_rough: bool = False
) -> Maximum:
    coordinates, (meshes, edges) = coordinates_around(problem, start), layout(problem, start)
    first = (
        None if problem.initial is not None else first_density(problem, start, cloud_at_start(problem, start), edges)
    )
    likelihood = Likelihood.on(meshes, problem, coordinates, bins_on(meshes, problem, edges), first)
    constraints, position = coordinates.constraints, coordinates.start
    strengths = np.ones(constraints.groups)
    if first is not None:
        alone = first_density_alone(problem, first, meshes, start)
        constraints, position = constraints.joined(first.constraints), np.append(position, alone.position)
        strengths = np.append(strengths, alone.strengths)
    likelihood, solved = with_enough_nodes(*likelihood.adapted(position, default_tolerance(problem.dimension)), 1.1)
    is_flexible = problem.dimension == 2 and bool(set(problem.parameter_map.names_in("drift")) - set(problem.model.fix))
    if is_flexible and _is_wild(likelihood.bins, solved):
        likelihood, solved = likelihood.adapted(_bulk_fitted(likelihood, solved), default_tolerance(problem.dimension))
    if problem.is_trial and not solved.value < SETTINGS[problem.dimension].unsolved * likelihood.bins.totals.sum():
        nothing = Linearised(np.inf, position * np.nan, np.zeros((0, 0)), solved, np.zeros(0), np.zeros(0))
        return Maximum(likelihood, constraints, Optimum(position, nothing, strengths, np.inf, False, 0, 1.0))
    return maximised(likelihood, solved, constraints, strengths, steps, is_rough)


def maximised(
    likelihood: Likelihood,
    solved: Solved,
    constraints: Constraints,
    strengths: np.ndarray,
    steps: int | None = None,
    is_rough: bool = False,
) -> Maximum:
    """A rough search is one short round."""
    problem = likelihood.problem
    settings, tolerance = SETTINGS[problem.dimension], default_tolerance(problem.dimension)
    left, taken, learning = steps or problem.steps or settings.steps, 0, 8
    weakest = np.zeros(constraints.groups)
    if likelihood.first:
        weakest[-likelihood.first.constraints.groups :] = likelihood.first.weakest
    while True:
        best = minimise(
            likelihood,
            solved,
            constraints,
            steps=min(left, settings.round_steps),
            tolerance=_ROUGH if is_rough else max(settings.tolerance, _WITH_EFFECTS * problem.has_effects),
            strengths=strengths,
            # The priors' strengths must stop moving before the position can.
            learn_strengths=learning,
            weakest=weakest,
            watch=lambda step, *_, taken=taken: problem.progress(f"grid: step {taken + step}"),
        )
        strengths, left, taken = best.strengths, left - max(best.steps, 4), taken + best.steps
        found = Maximum(likelihood, constraints, best).after(taken)
        if is_rough or left <= 0 or not np.isfinite(best.local.value):
            return found
        constraints, is_settled = _with_likely_variances(found)
        learning = 8 if taken < settings.round_steps else 3 * (taken < 2 * settings.round_steps)
        learning *= is_settled or not best.converged
        # The equation has moved, and may now need shorter time steps than the start did.
        before = sum(map(len, likelihood.schedule))
        likelihood, solved = likelihood.adapted(best.position, tolerance, best.local.at.solver)
        likelihood, solved = with_enough_nodes(likelihood, solved)
        is_settled &= likelihood.space.kinds == found.likelihood.space.kinds
        if best.converged and is_settled and sum(map(len, likelihood.schedule)) < settings.stale * max(before, 1):
            return found


def with_enough_nodes(likelihood: Likelihood, solved: Solved, spare: float = 0.85) -> tuple[Likelihood, Solved]:
    """For the traits, which need more the further they spread the particles. Refinement mends a small lack."""
    space = likelihood.space
    if not space.kinds or (kinds := space.kinds.enough_for(space.mesh, solved.layers, spare)) == space.kinds:
        return likelihood, solved
    return likelihood.with_layout(likelihood.meshes, kinds).adapted(solved.position, default_tolerance(len(space.mesh)))


def _with_likely_variances(found: Maximum) -> tuple[Constraints, bool]:
    effects = found.effects
    return effects.with_likely_variances(found.constraints) if effects else (found.constraints, True)


def _is_wild(bins: Bins, start: Solved) -> bool:
    """Whether the solver rings there, and the data are far off: by more than chance in each bin that has a row."""
    return bool(bins.rings(start.shares).any()) and start.value > SETTINGS[len(bins.mesh)].far_off * np.sum(
        bins.rows > 1
    )


def _bulk_fitted(likelihood: Likelihood, solved: Solved) -> np.ndarray:
    """A better position, from a start whose wild tails make the solver ring.

    A regression leaves a polynomial free where there are no rows. The likelihood is rough from there, and has other
    basins. So the bulk is fitted first, with the far drift tamed, the first density held and the tails drowned in
    phantom rows: from the start, and from no drift at all, which grows only the terms that the data ask for.
    """
    problem, coordinates, bins = likelihood.problem, likelihood.coordinates, likelihood.bins
    settings, (own, weights) = SETTINGS[problem.dimension], np.split(solved.position, [coordinates.size])
    horizon = np.quantile(np.linalg.norm(np.concatenate(problem.data.typical), axis=1), settings.bulk)
    bulk = replace(
        likelihood,
        space=Discretisation(likelihood.space.mesh, float(horizon), likelihood.space.kinds),
        bins=replace(bins, phantom=max(bins.phantom, settings.drowning * float(bins.totals.mean()))),
        first=None,
        family=(likelihood.first_masses(solved.position).ravel(), likelihood.family[1][:, :0]),
    )
    still = coordinates.coefficients(own)
    still[problem.equation.where("drift")] = 0
    still = np.linalg.lstsq(coordinates.basis, still - coordinates.origin, rcond=None)[0]
    found = []
    for start in (own, still.clip(*coordinates.constraints[:2])):
        problem.progress("grid: fitting the bulk")
        stepped, at = bulk.adapted(start, 4 * default_tolerance(problem.dimension))
        found.append(minimise(stepped, at, coordinates.constraints, steps=12, tolerance=3, learn_strengths=0))
    return np.append(min(found, key=lambda best: np.nan_to_num(best.local.value, nan=np.inf)).position, weights)


def first_density(problem: Problem, start: np.ndarray, cloud: np.ndarray, edges: np.ndarray) -> FirstDensity:
    equation, time = problem.equation, float(problem.data.times[0])
    bounds, cloud, edges = (
        equation.bounds.on(slice(equation.seen)),
        cloud[:, : equation.seen],
        edges[:, : equation.seen],
    )
    can_move = bool(problem.response_names) and not np.isfinite([edges, bounds.places]).any()
    carried = carrier(equation, start, cloud, time) if can_move else None
    seen = seen_at_first(problem.data, equation, start)
    is_blurred = equation.measurement.blurs or reads_unseen(equation)
    return FirstDensity(cloud, time == 0, edges, seen, carried, is_blurred, bounds, problem.data.counts[0])


def first_density_alone(problem: Problem, first: FirstDensity, meshes: tuple[Mesh, ...], start: np.ndarray) -> Optimum:
    """The first density's weights from its own rows, with no motion."""
    data, equation = problem.data, problem.equation
    if data.times[0] == 0:
        alone = replace(problem, data=Experiment(np.zeros(1), data.ordered[:1], data.weights and data.weights[:1]))
    else:
        ideal, meshes = replace(equation, measurement=Measurement()), meshes[:1]
        alone = replace(problem, equation=ideal, data=Experiment(np.zeros(1), (first.cloud,)))
    held = Coordinates.held(start[: alone.equation.size])
    return minimise(
        Likelihood.on(meshes, alone, held, bins_on(meshes, alone, first.unfolding.edges), first),
        first.start,
        first.constraints,
        steps=25,
        tolerance=0.3,
        strengths=np.full(first.constraints.groups, 10.0),
        learn_strengths=15,
        weakest=first.weakest,
    )
