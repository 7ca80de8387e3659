"""Levenberg–Marquardt with box bounds, and normal priors whose strengths maximise the evidence.

Objectives are in units of a negative log likelihood, so that the length of a step is in standard errors.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .matrices import solve_positive

_STRENGTH_RANGE = (1e-5, 1e7)
_BENDS = 3


class Constraints(NamedTuple):
    """Bounds on each coordinate, and its prior: the precision is `precision * strengths[group]`; group -1 has none."""

    lower: np.ndarray
    upper: np.ndarray
    group: np.ndarray
    precision: np.ndarray

    @staticmethod
    def unbounded(group: np.ndarray, precision: np.ndarray) -> "Constraints":
        return Constraints(np.full(len(group), -np.inf), np.full(len(group), np.inf), group, precision)

    @property
    def groups(self) -> int:
        return int(self.group.max(initial=-1)) + 1

    def joined(self, other: "Constraints") -> "Constraints":
        other = other._replace(group=np.where(other.group < 0, -1, other.group + self.groups))
        return Constraints(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def penalty(self, strengths: np.ndarray) -> np.ndarray:
        """The prior's precision on each coordinate. Outside any group it is `precision` itself."""
        return self.precision * np.append(strengths, 1.0)[self.group]


class Quadratic(NamedTuple):
    value: float
    gradient: np.ndarray
    matrix: np.ndarray


class Objective(Protocol):
    def value(self, position: np.ndarray) -> float: ...

    def quadratic(self, position: np.ndarray) -> Quadratic: ...


class Optimum(NamedTuple):
    position: np.ndarray
    local: Quadratic  # without the prior
    strengths: np.ndarray
    remaining: float  # the length of one more step, in standard errors
    converged: bool
    steps: int
    damping: float


def minimise(
    objective: Objective,
    position: np.ndarray,
    constraints: Constraints,
    *,
    steps: int,
    tolerance: float = 0.03,
    strengths: np.ndarray | None = None,
    learn_strengths: int = 8,
    damping: float = 1e-4,
    watch: Callable[[int, np.ndarray, float], bool | None] | None = None,
    bend: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Optimum:
    """Step until a full step is shorter than `tolerance` standard errors, or `watch(step, position, value)` says so.

    The priors' strengths are re-estimated in the first `learn_strengths` steps. `bend(trial)` is what the residuals'
    curvature adds to the gradient on the way to a trial. With it steps follow a curved valley, and can be far longer.
    """
    strengths = np.ones(constraints.groups) if strengths is None else strengths
    position = position.clip(constraints.lower, constraints.upper)
    local, remaining, step, refusals = objective.quadratic(position), np.inf, 0, 0
    while np.isfinite(local.value) and np.isfinite(local.matrix).all() and np.isfinite(local.gradient).all():
        if step < learn_strengths and constraints.groups:
            strengths = _evident_strengths(local, position, constraints, strengths)
        penalty = constraints.penalty(strengths)
        value = float(local.value + penalty @ position**2 / 2)
        gradient, matrix = local.gradient + penalty * position, local.matrix + np.diag(penalty)
        unit = max(float(np.median(np.diag(local.matrix))), 1e-9) if len(position) else 1.0
        room = (constraints.lower - position, constraints.upper - position)
        if tolerance:
            move = _boxed_step(gradient, matrix, 1e-9 * unit, *room)
            remaining = float(np.sqrt(max(-2 * gradient @ move - move @ matrix @ move, 0)))
        if remaining < tolerance or step >= steps:
            return Optimum(position, local, strengths, remaining, remaining < tolerance, step, damping)
        for attempt in range(12):
            move = _boxed_step(gradient, matrix, damping * unit, *room)
            trial = (position + move).clip(constraints.lower, constraints.upper)
            promised = float(-gradient @ move - move @ matrix @ move / 2)
            gained = float(value - objective.value(trial) - penalty @ trial**2 / 2)
            for _ in range(_BENDS):
                if bend is None or not -np.inf < gained < 0.9 * promised:
                    break
                bent = position + _boxed_step(gradient + bend(trial), matrix, damping * unit, *room)
                bent = bent.clip(constraints.lower, constraints.upper)
                if not (more := float(value - objective.value(bent) - penalty @ bent**2 / 2)) > gained:
                    break
                trial, gained = bent, more
            if gained > 0:
                ratio = gained / max(promised, 1e-300)
                damping = max(damping * max(1 - (2 * ratio - 1) ** 3, 0.33 if refusals else 0.1), 1e-9)
                break
            damping, refusals = max(damping * 3 * (1 + attempt), 1e-7), refusals + 1
            if 0 <= promised < tolerance**2 / 50:
                break
        else:
            break
        if not gained > 0:
            break
        position, step = trial, step + 1
        local = objective.quadratic(position)
        if watch and watch(step, position, value - gained):
            return Optimum(position, local, strengths, remaining, True, step, damping)
    # No step gains anything. Within a fraction of a standard error that is the floor of the arithmetic.
    return Optimum(position, local, strengths, remaining, remaining < max(0.5, tolerance), step, damping)


def _boxed_step(
    gradient: np.ndarray, matrix: np.ndarray, damping: float, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """The damped Newton step, with coordinates that would leave the box held at its wall."""
    move = np.zeros(len(gradient))
    free = ~((lower >= 0) & (gradient > 0) | (upper <= 0) & (gradient < 0)) & (lower < upper)
    while free.any():
        block = matrix.copy() if free.all() else matrix[np.ix_(free, free)]
        block.flat[:: len(block) + 1] += damping
        move[free] = -solve_positive(block, (gradient + matrix[:, ~free] @ move[~free])[free])
        outside = free & ((move < lower) | (move > upper))
        if not outside.any():
            break
        move[outside] = move.clip(lower, upper)[outside]
        free &= ~outside
    return move


def _evident_strengths(
    local: Quadratic, position: np.ndarray, constraints: Constraints, strengths: np.ndarray
) -> np.ndarray:
    """MacKay's fixed point on the local quadratic, with the coordinates outside every group solved away."""
    inside = constraints.group >= 0
    rest = ~inside & (constraints.lower < position) & (position < constraints.upper)
    others = local.matrix[np.ix_(rest, rest)] + np.diag(constraints.precision[rest] + 1e-9)
    cross = local.matrix[np.ix_(rest, inside)]
    reduced = solve_positive(others, cross).T
    matrix = local.matrix[np.ix_(inside, inside)] - reduced @ cross
    gradient = local.gradient[inside] - reduced @ (local.gradient + constraints.precision * position)[rest]
    pull, group, precision = (
        matrix @ position[inside] - gradient,
        constraints.group[inside],
        constraints.precision[inside],
    )
    limits = np.clip([strengths / 100, strengths * 100], *_STRENGTH_RANGE)
    for _ in range(6):
        penalty = precision * strengths[group]
        covariance = solve_positive(matrix + np.diag(penalty), np.eye(len(penalty)))
        used = np.bincount(group, (1 - penalty * np.diag(covariance)).clip(1e-9, 1), len(strengths))
        spent = np.bincount(group, precision * (covariance @ pull) ** 2, len(strengths))
        strengths = np.clip(np.nan_to_num(used / np.maximum(spent, 1e-300), nan=1.0), *limits)
    return strengths
