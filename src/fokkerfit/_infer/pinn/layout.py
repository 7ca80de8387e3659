"""What the user never has to choose: the network, the box, the moving coordinates and the weight, all from the data."""

from typing import NamedTuple

import numpy as np

from ..._errors import InputError
from ..._forward.mesh import Axis, mesh_for
from ..._model.clouds import spread, thinned
from ..diagnostics import noise_strength
from ..pilot import pilot_run, travels_far
from ..problem import Problem
from .law import NetworkLaw
from .moving_coordinates import MovingCoordinates, Proposal
from .network import Architecture
from .particle_loss import StandardSnapshot


class Settings(NamedTuple):
    width: int  # of the joint network's two layers
    axis_width: int
    points: int  # collocation points
    steps: int
    tolerance: float = 0.25  # the movement, in standard errors, below which the answer stands still
    patience: int = 8  # the steps over which it is measured
    weight: float = 1.0  # of the mean squared residual, against a snapshot's mean loss
    ramp: tuple[float, ...] = (0.1, 0.3, 1, 1)  # the shares of that weight in the stages before the last
    error_cost: float = np.inf  # the weight is lowered, at most tenfold, until the network's error costs this much
    rows: float = 1.0  # the size of that snapshot
    decay: float = 0.003  # the precision of the prior on the network's weights
    box: float = 1.0  # a factor on the box that the data suggest


TUNABLE = ("width", "axis_width", "points", "weight", "decay", "box")

# For one, two and more dimensions.
_FULL = (
    Settings(16, 0, 1536, 160, weight=10, ramp=(0.1, 1), decay=0.03),
    Settings(20, 12, 3072, 104, ramp=(0.1, 0.3, 1, 1, 1), error_cost=200),
    Settings(12, 12, 5120, 90),
)
_ROUGH = (Settings(10, 0, 512, 24, 1, 4), Settings(14, 7, 1536, 27, 1, 4), Settings(12, 12, 5120, 36, 1, 4))


def settings_for(problem: Problem, rough: bool, attempt: int) -> Settings:
    settings = (_ROUGH if rough else _FULL)[min(problem.dimension, 3) - 1]
    # A known equation has no noise to collapse, so it is enforced more firmly, but short of the point at which the
    # network's own error outweighs a few rows.
    least_rows = 500 if problem.equation.size > len(problem.model.fix) else min(4 * problem.counts.mean(), 10_000)
    settings = settings._replace(
        weight=settings.weight / 5**attempt,
        rows=max(problem.counts.mean(), least_rows),
        steps=problem.steps or settings.steps,
    )
    if problem.equation.brownian.kind == "formula":
        # Such a σ is read from the tails, where a freer network would follow single rows.
        settings = settings._replace(decay=10 * settings.decay)
    for name in set(TUNABLE) & set(problem.tune):
        kind = type(getattr(settings, name))
        least, most = (name != "axis_width", 100_000 if name == "points" else 64) if kind is int else (1e-9, 1e9)
        try:
            value = kind(float(problem.tune[name]))
        except (TypeError, ValueError, OverflowError):
            value = -1
        if not least <= value <= most:
            raise InputError(f"--tune {name} needs a number from {least:g} to {most:g}, not {problem.tune[name]!r}.")
        settings = settings._replace(**{name: value})
    return settings


def _blurred_start(problem: Problem) -> np.ndarray:
    """The known initial law, a little wider where it is too sharp for a network, as a point is."""
    assert problem.initial is not None
    rng = problem.rng("initial")
    cloud, least = problem.initial.draw(100_000, rng), 0.06 * spread(problem.samples[0])
    return cloud + rng.normal(size=cloud.shape) * np.sqrt((least**2 - spread(cloud) ** 2).clip(0))


def first_law(problem: Problem, start: np.ndarray, settings: Settings, rng: np.random.Generator) -> NetworkLaw:
    """An untrained network, with its moving coordinates and box."""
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
    """A known initial law counts as a snapshot of very many rows."""
    snapshots = [(time, cloud, float(len(cloud))) for time, cloud in zip(problem.times, problem.clouds, strict=True)]
    if problem.initial is not None:
        snapshots.insert(0, (0.0, _blurred_start(problem), 10.0 * problem.counts.max()))
    return [
        StandardSnapshot(float(moving.to_tau(s)), moving.standardise(cloud, s), count) for s, cloud, count in snapshots
    ]
