"""What the user never has to choose: the network, its box and its moving coordinates, all from the data."""

import numpy as np

from ..._forward.mesh import Axis
from ..._forward.meshing import mesh_for
from ..._model.clouds import spread, thinned
from ..diagnostics import noise_strength
from ..pilot import pilot_run, travels_far
from ..problem import Problem
from .law import NetworkLaw
from .moving_coordinates import MovingCoordinates, Proposal
from .network import Architecture
from .particle_loss import StandardSnapshot
from .settings import PinnSettings


def _blurred_start(problem: Problem) -> np.ndarray:
    """Draw from the known initial distribution, widened a little where it is too sharp for a network, as a point is."""
    assert problem.initial is not None
    rng = problem.rng("initial")
    cloud, least = problem.initial.draw(100_000, rng), 0.06 * spread(problem.data.typical[0])
    return cloud + rng.normal(size=cloud.shape) * np.sqrt((least**2 - spread(cloud) ** 2).clip(0))


def first_law(problem: Problem, start: np.ndarray, settings: PinnSettings, rng: np.random.Generator) -> NetworkLaw:
    """Return an untrained network, with its moving coordinates and box."""
    equation, route = problem.equation, pilot_run(problem, start, between=travels_far(problem))
    if problem.initial is not None:
        route[0] = (0.0, _blurred_start(problem))
    first = thinned(route[0][1], 512)
    width = spread(first).clip(1e-3)
    velocity = np.nan_to_num(equation.velocities(start, first, 0.0))
    rate = (
        2 * noise_strength(problem, start) / width**2
        + np.abs(velocity - np.median(velocity, axis=0)).mean(axis=0) / width
    )
    onset = 0.5 / (rate.max() + 1e-9)
    moving = MovingCoordinates.following(route, float(np.clip(onset, 0.002, 2)))
    clouds = [moving.standardise(thinned(cloud, 10_000), time) for time, cloud in route]
    # With jumps every collocation point needs its lines, so they are kept short.
    nodes = 96 if problem.dimension == 1 and not equation.has_jumps else 64
    axes = [
        mesh_for([cloud[:, [axis]] for cloud in clouds], equation.has_jumps)[0] for axis in range(problem.dimension)
    ]
    lattice = tuple(Axis(settings.box * axis.refined(nodes / axis.size).edges) for axis in axes)
    architecture = Architecture(
        problem.dimension, settings.width, settings.axis_width, equation.has_jumps, equation.brownian.kind == "full"
    )
    landmarks = moving.to_tau(np.array([time for time, _ in route]))
    return NetworkLaw(
        architecture, architecture.draw(rng), moving, lattice, landmarks, tuple(map(Proposal.like, clouds))
    )


def standardised_snapshots(problem: Problem, moving: MovingCoordinates) -> list[StandardSnapshot]:
    """Return the snapshots in (ξ, τ). A known initial distribution counts as one of very many rows."""
    snapshots = [
        (time, cloud, float(len(cloud))) for time, cloud in zip(problem.data.times, problem.data.rows, strict=True)
    ]
    if problem.initial is not None:
        snapshots.insert(0, (0.0, _blurred_start(problem), 10.0 * problem.data.counts.max()))
    return [
        StandardSnapshot(float(moving.to_tau(s)), moving.standardise(cloud, s), count) for s, cloud, count in snapshots
    ]
