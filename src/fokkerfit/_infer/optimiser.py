"""Levenberg–Marquardt with box bounds, and normal priors whose strengths maximise the evidence.

Objectives are in units of a negative log likelihood, so that the length of a step is in standard errors.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from .._clock import heed
from .matrices import solve_positive, solver_of

_STRENGTH_RANGE = (1e-5, 1e7)  # of a prior: from one that holds nothing back to one that shuts its group
_BENDS = 3  # corrections of one step for the valley's curve
_GOOD_GAIN = 0.9  # the share of its promise that a step must keep to need no bending
_LEAST_DAMPING = 1e-9
_TRIALS = 12  # ever more damped, before the search gives up
_ROUNDING = 0.5  # in standard errors: where no step gains anything, this much is put down to the arithmetic


class Constraints(NamedTuple):
    """Bounds on each coordinate, and its prior: the precision is `precision * strengths[group]`; group -1 has none."""

    lower: np.ndarray
    upper: np.ndarray
    group: np.ndarray
    precision: np.ndarray

    @staticmethod
    def unbounded(group: np.ndarray, precision: np.ndarray) -> "Constraints":
        return Constraints(np.full(len(group), -np.inf), np.full(len(group), np.inf), group, precision)

    @staticmethod
    def free(count: int) -> "Constraints":
        """Return those of so many coordinates with neither bounds nor priors."""
        return Constraints.unbounded(np.full(count, -1), np.zeros(count))

    @property
    def groups(self) -> int:
        return int(self.group.max(initial=-1)) + 1

    def joined(self, other: "Constraints") -> "Constraints":
        other = other._replace(group=np.where(other.group < 0, -1, other.group + self.groups))
        return Constraints(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def penalty(self, strengths: np.ndarray) -> np.ndarray:
        """The prior's precision on each coordinate. Outside any group it is `precision` itself."""
        return self.precision * np.append(strengths, 1.0)[self.group]


@dataclass(frozen=True)
class Evaluation:
    """An objective at one position. A subclass carries whatever the derivatives there can reuse."""

    position: np.ndarray
    value: float


@dataclass(frozen=True)
class Quadratic:
    """An objective's expansion around one position. It also judges the trial steps from there."""

    value: float
    gradient: np.ndarray
    matrix: np.ndarray

    def value_at(self, trial: Evaluation) -> float:
        return trial.value

    def bend(self, trial: Evaluation) -> np.ndarray | None:
        """What the residuals' curvature adds to the gradient on the way to a trial, if that is known.

        With it steps follow a curved valley, and can be far longer: Transtrum and Sethna's geodesic acceleration.
        """
        return None


E = TypeVar("E", bound=Evaluation)
Q = TypeVar("Q", bound=Quadratic, covariant=True)


class Objective(Protocol[E, Q]):
    """It holds no state: what one call has worked out reaches the next in its result."""

    def evaluate(self, position: np.ndarray) -> E: ...

    def expand(self, at: E) -> Q: ...


@dataclass(frozen=True)
class Paraboloid:
    """The objective that is its own expansion."""

    centre: np.ndarray
    gradient: np.ndarray
    matrix: np.ndarray

    def evaluate(self, position: np.ndarray) -> Evaluation:
        move = position - self.centre
        return Evaluation(position, float((self.gradient + self.matrix @ move / 2) @ move))

    def expand(self, at: Evaluation) -> Quadratic:
        return Quadratic(at.value, self.gradient + self.matrix @ (at.position - self.centre), self.matrix)


class Optimum(NamedTuple, Generic[Q]):
    position: np.ndarray
    local: Q  # without the prior
    strengths: np.ndarray
    remaining: float  # the length of one more step, in standard errors
    converged: bool
    steps: int
    damping: float
    at: Any = None  # the objective's evaluation there
    gain: float = np.inf  # the fall of the objective, over all steps


def minimise(
    objective: Objective[E, Q],
    start: np.ndarray | E,
    constraints: Constraints,
    *,
    steps: int,
    tolerance: float = 0.03,
    strengths: np.ndarray | None = None,
    learn_strengths: int = 8,
    weakest: np.ndarray | float = 0.0,
    damping: float = 1e-4,
    watch: Callable[[int, np.ndarray, float, Q], bool | None] | None = None,
    expansion: Q | None = None,
) -> Optimum[Q]:
    """Step until a full step is shorter than `tolerance` standard errors, or `watch` says so.

    `watch(step, position, value, expansion)` is called after each step. The priors' strengths are re-estimated in the
    first `learn_strengths` steps, down to the `weakest`. The damping follows Nielsen's rule. The start's `expansion`
    may be at hand.
    """
    strengths, box = np.ones(constraints.groups) if strengths is None else strengths, constraints[:2]
    here = objective.evaluate(start.clip(*box)) if isinstance(start, np.ndarray) else start
    position, local, remaining, step, refusals = here.position, expansion or objective.expand(here), np.inf, 0, 0
    gain = 0.0
    while np.isfinite(local.value) and np.isfinite(local.matrix).all() and np.isfinite(local.gradient).all():
        if step < learn_strengths and constraints.groups:
            strengths = np.maximum(_evident_strengths(local, position, constraints, strengths), weakest)
        penalty = constraints.penalty(strengths)
        value = float(local.value + penalty @ position**2 / 2)
        gradient, matrix = local.gradient + penalty * position, local.matrix + np.diag(penalty)
        unit = max(float(np.median(np.diag(local.matrix))), 1e-9) if len(position) else 1.0
        room = (constraints.lower - position, constraints.upper - position)
        undamped = _BoxedSteps(matrix, _LEAST_DAMPING * unit, *room)
        if tolerance:
            move = undamped.against(gradient)
            remaining = float(np.sqrt(max(-2 * gradient @ move - move @ matrix @ move, 0)))
        if remaining < tolerance or step >= steps:
            return Optimum(position, local, strengths, remaining, remaining < tolerance, step, damping, here, gain)
        for attempt in range(_TRIALS):
            heed()
            newton = undamped if damping == _LEAST_DAMPING else _BoxedSteps(matrix, damping * unit, *room)
            move = newton.against(gradient)
            trial = objective.evaluate((position + move).clip(*box))
            promised = float(-gradient @ move - move @ matrix @ move / 2)
            gained = float(value - local.value_at(trial) - penalty @ trial.position**2 / 2)
            for _ in range(_BENDS):
                if not -np.inf < gained < _GOOD_GAIN * promised or (bend := local.bend(trial)) is None:
                    break
                move = newton.against(gradient + bend)
                bent = objective.evaluate((position + move).clip(*box))
                if not (more := float(value - local.value_at(bent) - penalty @ bent.position**2 / 2)) > gained:
                    break
                trial, gained = bent, more
            if gained > 0:
                ratio = gained / max(promised, 1e-300)
                damping = max(damping * max(1 - (2 * ratio - 1) ** 3, 0.33 if refusals else 0.1), _LEAST_DAMPING)
                break
            damping, refusals = max(damping * 3 * (1 + attempt), 1e-7), refusals + 1
            if 0 <= promised < tolerance**2 / 50:
                break
        else:
            break
        if not gained > 0:
            break
        here, position, local, step = trial, trial.position, objective.expand(trial), step + 1
        gain += gained
        if watch and watch(step, position, value - gained, local):
            return Optimum(position, local, strengths, remaining, True, step, damping, here, gain)
    converged = remaining < max(_ROUNDING, tolerance)
    return Optimum(position, local, strengths, remaining, converged, step, damping, here, gain)


class _BoxedSteps:
    """Damped Newton steps, with coordinates that would leave the box held at its wall."""

    def __init__(self, matrix: np.ndarray, damping: float, lower: np.ndarray, upper: np.ndarray) -> None:
        self._matrix, self._damping, self._lower, self._upper = matrix, damping, lower, upper
        self._last: tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]] | None = None

    def _solver(self, free: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        if self._last is None or (self._last[0] != free).any():
            block = self._matrix.copy() if free.all() else self._matrix[np.ix_(free, free)]
            block.flat[:: len(block) + 1] += self._damping
            self._last = free.copy(), solver_of(block)
        return self._last[1]

    def against(self, gradient: np.ndarray) -> np.ndarray:
        lower, upper, move = self._lower, self._upper, np.zeros(len(gradient))
        free = ~((lower >= 0) & (gradient > 0) | (upper <= 0) & (gradient < 0)) & (lower < upper)
        while free.any():
            move[free] = -self._solver(free)((gradient + self._matrix[:, ~free] @ move[~free])[free])
            outside = free & ((move < lower) | (move > upper))
            if not outside.any():
                break
            move[outside] = move.clip(lower, upper)[outside]
            free &= ~outside
        return move


def _evident_strengths(
    local: Quadratic, position: np.ndarray, constraints: Constraints, strengths: np.ndarray
) -> np.ndarray:
    """Find MacKay's fixed point on the local quadratic, with the coordinates outside every group solved away.

    A group's strength is the number of its coordinates that the data decide, over the weighted squares of their means.
    """
    inside = constraints.group >= 0
    rest = ~inside & (constraints.lower < position) & (position < constraints.upper)
    others = local.matrix[np.ix_(rest, rest)] + np.diag(constraints.precision[rest] + 1e-9)
    cross = local.matrix[np.ix_(rest, inside)]
    reduced = solve_positive(others, cross).T
    matrix = local.matrix[np.ix_(inside, inside)] - reduced @ cross
    gradient = local.gradient[inside] - reduced @ (local.gradient + constraints.precision * position)[rest]
    score = matrix @ position[inside] - gradient  # at 0, where the priors are centred
    group, precision = constraints.group[inside], constraints.precision[inside]
    limits = np.clip([strengths / 100, strengths * 100], *_STRENGTH_RANGE)
    for _ in range(6):
        penalty = precision * strengths[group]
        covariance = solve_positive(matrix + np.diag(penalty), np.eye(len(penalty)))
        used = np.bincount(group, (1 - penalty * np.diag(covariance)).clip(1e-9, 1), len(strengths))
        spent = np.bincount(group, precision * (covariance @ score) ** 2, len(strengths))
        strengths = np.clip(np.nan_to_num(used / np.maximum(spent, 1e-300), nan=1.0), *limits)
    return strengths
