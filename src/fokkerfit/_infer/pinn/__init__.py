"""The paper's two losses, minimised by Levenberg–Marquardt over the network and the equation at once."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..coordinates import Coordinates, coordinates_around
from ..estimate import Estimate
from ..matrices import solve_positive
from ..optimiser import Constraints, Optimum, Quadratic, minimise
from ..problem import Problem
from .collocation import collocate
from .law import NetworkLaw
from .layout import Settings, first_law, settings_for, standardised_snapshots
from .loss import Loss
from .mass import Mass
from .particle_loss import ParticleLoss
from .residual_loss import ResidualLoss
from .smoothness import Smoothness


class _Stage(NamedTuple):
    weight: float  # of the residual, as a share of the final one
    steps: int
    moves_equation: bool
    settles: bool = False  # whether it runs on all rows, until the answer stands still


class Pinn:
    """One training run, which can go on with the equation frozen at another method's answer."""

    def __init__(self, problem: Problem, start: np.ndarray, rough: bool = False, attempt: int = 0) -> None:
        """A `rough` run is only a start for another method. Later attempts draw anew and weigh the residual less."""
        self.problem, self.coefficients, self.rough = problem, start, rough
        self.rng = problem.rng(f"pinn {attempt}")
        self.settings: Settings = settings_for(problem, rough, attempt)
        self.law: NetworkLaw = first_law(problem, start, self.settings, self.rng)
        self.snapshots = standardised_snapshots(problem, self.law.moving)
        self.history: list[np.ndarray] = [np.append(0, start)]
        self._data: dict[int, ParticleLoss] = {}
        smoothed = problem.initial is None and problem.dimension <= 2
        self._prior = Smoothness(self.law, problem.times[0] == 0, self.rng) if smoothed else None
        self._extras: list[Smoothness | Mass] = [self._prior] if self._prior else []
        taus = np.linspace(0, 1, 12 if problem.dimension == 1 else 6)
        unseen = taus[(taus < self.snapshots[0][0] - 1e-9) | (taus > self.snapshots[-1][0] + 1e-9)]
        if problem.dimension == 1 and not rough or problem.dimension <= 2 and unseen.size:
            self._extras.append(Mass(self.law, taus if problem.dimension == 1 else unseen, self.settings.rows))
        self._strengths: np.ndarray | None = None
        self._damping = 1.0

    def train(self) -> Estimate:
        # The equation stands still until the density has formed: noise is the cheapest place to hide a poor network.
        steps = self.settings.steps
        if self.rough:
            stages = [
                _Stage(0.02, steps // 3, False),
                _Stage(0.3, steps - steps // 3, True, self.problem.dimension <= 2),
            ]
        else:
            # Each stage draws its own points, so that the network cannot learn one set by heart.
            ramp = self.settings.ramp
            stages = [_Stage(0.01, steps // 10, False), *(_Stage(w, steps // (len(ramp) + 3), True) for w in ramp)]
            left = steps - sum(stage.steps for stage in stages)
            stages += [_Stage(1, part, True, True) for part in (left // 2, left - left // 2)]
        return self._run(stages)

    def solve_for(self, coefficients: np.ndarray) -> Estimate:
        """The density that belongs to these coefficients."""
        self.coefficients = coefficients
        return self._run([_Stage(1, max(self.settings.steps // 2, 10), False, True)])

    def _run(self, stages: list[_Stage]) -> Estimate:
        remaining, finite = np.inf, True
        for stage in stages:
            if stage.steps and finite:
                remaining, finite = self._stage(stage)
                if stage.settles and remaining < self.settings.tolerance:
                    break
        coefficients = self.coefficients if finite else self.coefficients * np.nan
        steps = len(self.history) - 1
        return Estimate("pinn", coefficients, self.law, remaining < 1, remaining, steps, history=np.array(self.history))

    def _stage(self, stage: _Stage) -> tuple[float, bool]:
        """How far the answer moved in the last steps, in standard errors; and whether the loss is finite."""
        problem, settings = self.problem, self.settings
        coordinates = (
            coordinates_around(problem, self.coefficients)
            if stage.moves_equation
            else Coordinates.held(self.coefficients)
        )
        most = 12_000 if problem.dimension > 2 and not stage.settles else 200_000
        if most not in self._data:
            self._data[most] = ParticleLoss(self.law, self.snapshots, most, self.rng)
        points = collocate(self.law, settings.points, problem.equation.has_jumps, self.rng)
        physics = ResidualLoss(problem.equation, self.coefficients, self.law, points)
        # What is left on new points is the network's own error. Weighed heavily, it would pass for evidence.
        error = physics.value(physics.residual(self.law.weights, self.coefficients))
        bearable = max(settings.error_cost / (error + 1e-300) / settings.rows, settings.weight / 10)
        physics.shares *= min(stage.weight * settings.weight, bearable) * settings.rows
        loss = Loss(coordinates, self._data[most], physics, self._extras)
        size, count = len(self.law.weights), coordinates.size
        constraints = coordinates.constraints.joined(
            Constraints.unbounded(np.full(size, -1), np.full(size, settings.decay))
        )
        trail = _Trail(count, settings.patience)

        def watch(step: int, position: np.ndarray, value: float) -> bool:
            self.history.append(np.append(len(self.history), coordinates.coefficients(position[:count])))
            problem.progress(f"pinn: step {len(self.history) - 1}")
            return trail.movement_after(position, value, loss.latest, constraints) < (
                settings.tolerance if stage.settles else 1
            )

        best: Optimum = minimise(
            loss,
            np.append(coordinates.start, self.law.weights),
            constraints,
            steps=stage.steps,
            tolerance=0,
            strengths=self._strengths if stage.moves_equation else None,
            learn_strengths=3,
            damping=min(self._damping * 10, 1.0),
            watch=watch,
            # Above two dimensions a trial on all rows costs too much to repeat.
            bend=None if stage.settles and problem.dimension > 2 else loss.bend,
        )
        self._damping = best.damping
        if stage.moves_equation:
            self._strengths = best.strengths
        self.coefficients = coordinates.coefficients(best.position[:count])
        self.law = replace(self.law, weights=best.position[count:])
        if self._prior and np.isfinite(best.local.matrix).all():
            self._prior.learn(
                self.law.weights, best.local.matrix + np.diag(constraints.penalty(best.strengths)), settings.decay
            )
        stuck = best.steps < stage.steps and not best.converged
        return min(trail.movement, 0.5 if stuck and best.steps else np.inf), bool(np.isfinite(best.local.value))


class _Trail:
    """A network's loss creeps down for ever, so the test is whether the answer still moves."""

    def __init__(self, count: int, patience: int) -> None:
        self.count, self.patience, self.movement = count, patience, np.inf
        self.past: list[tuple[np.ndarray, float]] = []

    def movement_after(self, position: np.ndarray, value: float, local: Quadratic, constraints: Constraints) -> float:
        self.past.append((position[: self.count], value))
        if len(self.past) <= self.patience or len(self.past) % 2:
            return self.movement
        earlier, before = self.past[-1 - self.patience]
        self.movement = (before - value) / 4
        if self.count:
            matrix = local.matrix + np.diag(constraints.precision)
            variances = np.diag(solve_positive(matrix, np.eye(len(matrix), self.count)))
            shifts = np.abs(position[: self.count] - earlier) / np.sqrt(variances)
            self.movement = max(float(shifts.max()), self.movement / 10)
        return self.movement
