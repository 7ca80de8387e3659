"""The published settings, and the user's overrides."""

from typing import Any, NamedTuple

import numpy as np

from ..._arguments import checked_count
from ..._errors import InputError
from ..problem import Problem

TUNABLE = ("tau", "loss", "batch", "learning_rate", "box", "points", "nodes")
LEARNING_RATE = 1e-4
_MOST_POINTS = 20_000_000

# (dimension, jumps): rows of each snapshot in a minibatch, residual points, and nodes for ∫p. The nodes are those on
# each axis of the trapezoid rule, or above 3D the Monte Carlo draws.
_COUNTS = {
    (1, False): (1000, 1000, 301),
    (1, True): (1000, 800, 201),
    (2, False): (10_000, 5000, 301),
    (2, True): (5000, 160_000, 201),
    (3, False): (10_000, 5000, 101),
    (4, False): (10_000, 20_000, 1_000_000),
    (5, False): (50_000, 10_000, 200_000),
}


class Recipe(NamedTuple):
    published_steps: int
    tau: float
    loss: str
    learning_rate: float
    batch: int
    points: int
    nodes: int
    low: np.ndarray  # the box, in the user's units
    high: np.ndarray


def recipe_for(problem: Problem) -> Recipe:
    """Return the paper's settings for this dimension and noise, with the user's `--tune` checked and applied."""
    tune, equation = problem.tune, problem.equation
    loss = tune.get("loss", "particle")
    if loss not in ("particle", "kde") or (loss == "kde" and problem.dimension > 1):
        raise InputError(f"Cannot use the loss {loss!r} here. Use particle, or in one dimension kde.")
    known = not problem.free_count
    batch, points, nodes = _COUNTS[problem.dimension, equation.has_jumps]
    most = int(problem.data.counts.max())
    batch = checked_count(tune.get("batch", most if known and problem.dimension == 1 else batch), "The batch")
    points = checked_count(tune.get("points", points), "The number of points")
    nodes = checked_count(tune.get("nodes", nodes), "The number of nodes", 5)
    if max(points, nodes ** (problem.dimension if problem.dimension <= 3 else 1)) > _MOST_POINTS or (
        equation.has_jumps and nodes > 5000
    ):
        raise InputError("That many points or nodes would not fit in memory. Ask for fewer.")
    return Recipe(
        100_000 if known else 200_000,
        _positive(tune.get("tau", 100), "tau"),
        loss,
        _positive(tune.get("learning_rate", LEARNING_RATE), "learning_rate"),
        min(batch, most),
        points,
        nodes,
        *_box(problem),
    )


def _positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not 0 < value < np.inf:
        raise InputError(f"The setting {name} must be a positive number, not {value!r}.")
    return float(value)


def _box(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Return the stated box, or one a fifth wider than the data.

    With jumps the farthest rows are left out, or no node would be near the rest.
    """
    rows = problem.equation.scaling.to_x(np.concatenate(problem.data.rows))
    if "box" not in problem.tune:
        tail = 1e-4 if problem.equation.has_jumps else 0
        low, high = np.quantile(rows, [tail, 1 - tail], axis=0)
        return low - (high - low) / 10, high + (high - low) / 10
    stated = problem.tune["box"]
    try:
        ends = np.array(stated.split(",") if isinstance(stated, str) else stated, float).ravel()
    except (TypeError, ValueError):
        ends = np.zeros(0)
    ends = np.append(-ends, ends) if len(ends) == 1 else ends
    if len(ends) != 2 or not np.isfinite(ends).all() or ends[0] >= ends[1]:
        raise InputError(f"Cannot use the box {stated!r}. Give LOW,HIGH, or L for -L,L.")
    for cloud in np.split(rows, np.cumsum(problem.data.counts)[:-1]):
        if ((cloud >= ends[0]) & (cloud <= ends[1])).all(axis=1).mean() < 0.9:
            raise InputError(f"The box {ends[0]:g},{ends[1]:g} leaves out over a tenth of a snapshot. Widen it.")
    return np.full(problem.dimension, ends[0]), np.full(problem.dimension, ends[1])
