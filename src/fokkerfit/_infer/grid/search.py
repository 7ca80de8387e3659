"""Laying out the mesh, and maximising the likelihood on it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._forward.mesh import Mesh, mesh_for
from ..._forward.solver import default_tolerance
from ..._model.measurement import Measurement
from ..bins import Bins
from ..coordinates import Coordinates, coordinates_around
from ..experiment import Experiment
from ..optimiser import Constraints, Optimum, minimise
from ..pilot import cloud_at_start, edges_of, pilot_run
from ..problem import Problem
from .first_density import FirstDensity
from .likelihood import Likelihood, Linearised
from .settings import SETTINGS


class Maximum(NamedTuple):
    likelihood: Likelihood
    constraints: Constraints
    best: Optimum[Linearised]


def maximum(problem: Problem, start: np.ndarray) -> Maximum:
    coordinates, like_first = coordinates_around(problem, start), cloud_at_start(problem, start)
    # Between snapshots a cloud can swing out of their hull, unless it lives on a line and the drift is steady.
    route = pilot_run(problem, start, between=problem.dimension == 2 or problem.equation.depends_on_time)
    clouds = [cloud for _, cloud in route]
    edges = edges_of(problem, start, clouds)
    mesh = mesh_for(clouds, problem.equation.has_jumps, edges)
    first = None if problem.initial is not None else FirstDensity(like_first, problem.data.times[0] == 0, edges)
    likelihood = Likelihood.on(mesh, problem, coordinates, Bins(mesh, problem.data.ordered, edges=edges), first)
    constraints, position = coordinates.constraints, coordinates.start
    strengths = np.ones(constraints.groups)
    if first is not None:
        alone = _first_density_alone(problem, first, like_first, mesh)
        constraints, position = constraints.joined(first.constraints), np.append(position, alone.position)
        strengths = np.append(strengths, alone.strengths)
    return maximised(likelihood, constraints, position, strengths)


def maximised(likelihood: Likelihood, constraints: Constraints, position: np.ndarray, strengths: np.ndarray) -> Maximum:
    problem = likelihood.problem
    settings, tolerance = SETTINGS[problem.dimension], default_tolerance(problem.dimension)
    left, taken = problem.steps or settings.steps, 0
    likelihood, solved = likelihood.adapted(position, tolerance)
    while True:
        best = minimise(
            likelihood,
            solved,
            constraints,
            steps=min(left, settings.round_steps),
            tolerance=settings.tolerance,
            strengths=strengths,
            # The priors' strengths must stop moving before the position can.
            learn_strengths=8 if taken < settings.round_steps else 3 * (taken < 2 * settings.round_steps),
            watch=lambda step, *_, taken=taken: problem.progress(f"grid: step {taken + step}"),
        )
        strengths, left, taken = best.strengths, left - max(best.steps, 4), taken + best.steps
        found = Maximum(likelihood, constraints, best._replace(steps=taken))
        if left <= 0 or not np.isfinite(best.local.value):
            return found
        # The equation has moved, and may now need shorter time steps than the start did.
        before = sum(map(len, likelihood.schedule))
        likelihood, solved = likelihood.adapted(best.position, tolerance, best.local.at.solver)
        if best.converged and sum(map(len, likelihood.schedule)) < settings.stale * max(before, 1):
            return found


def _first_density_alone(problem: Problem, first: FirstDensity, cloud: np.ndarray, mesh: Mesh) -> Optimum:
    """The first density's weights from its own rows, with no equation."""
    rows = problem.data.ordered[0] if problem.data.times[0] == 0 else cloud
    equation = replace(problem.equation, measurement=Measurement())
    alone = replace(problem, equation=equation, data=Experiment(np.zeros(1), (rows,)))
    held = Coordinates.held(np.zeros(equation.size))
    return minimise(
        Likelihood.on(mesh, alone, held, Bins(mesh, (rows,), edges=first.unfolding.edges), first),
        first.start,
        first.constraints,
        steps=25,
        tolerance=0.3,
        strengths=np.full(first.constraints.groups, 10.0),
        learn_strengths=15,
    )
