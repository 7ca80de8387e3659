"""The paper's two losses, minimised by Levenberg–Marquardt over the network and the equation at once."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._clock import offering
from ..coordinates import Coordinates, coordinates_around
from ..estimate import Estimate
from ..matrices import solve_positive
from ..optimiser import Constraints, Optimum, Quadratic, minimise
from ..problem import Problem
from .collocation import collocate
from .correction import corrected, defect_gradient
from .law import NetworkLaw
from .layout import first_law, standardised_snapshots
from .loss import Loss
from .mass import Mass
from .particle_loss import ParticleLoss, StandardSnapshot
from .residual_loss import ResidualLoss
from .settings import TUNABLE, PinnSettings, settings_for
from .smoothness import Smoothness

__all__ = ["TUNABLE", "check", "fit", "solved_for", "trained"]


class _Stage(NamedTuple):
    weight: float  # of the residual, as a share of the final one
    steps: int
    moves_equation: bool
    settles: bool = False  # whether it runs on all rows, until the answer stands still


@dataclass(frozen=True)
class Training:
    """The state of a run between two stages."""

    problem: Problem
    settings: PinnSettings
    rng: np.random.Generator
    snapshots: list[StandardSnapshot]
    law: NetworkLaw
    prior: Smoothness | None
    mass: Mass | None
    history: tuple[np.ndarray, ...]  # the coefficients at the start and after each step
    coefficients: np.ndarray  # not finite once the loss was not
    data_loss: ParticleLoss | None = None  # of the last stage
    strengths: np.ndarray | None = None  # of the drift's prior
    damping: float = 1.0
    remaining: float = np.inf  # how far the answer is from standing still, in standard errors

    @property
    def estimate(self) -> Estimate:
        steps = len(self.history) - 1
        history = np.column_stack([np.arange(steps + 1), self.history])
        return Estimate("pinn", self.coefficients, self.law, self.remaining < 1, self.remaining, steps, history=history)


def check(problem: Problem) -> None:
    """Refuse a `--tune` value that cannot be used."""
    settings_for(problem, rough=False)


def fit(problem: Problem, start: np.ndarray) -> Estimate:
    """Train the network and the equation, and then correct the equation for the network's own error."""
    run = trained(problem, start)
    with offering(lambda: run.estimate):
        return _corrected(run).estimate


def trained(problem: Problem, start: np.ndarray, rough: bool = False) -> Training:
    """Train in stages that weigh the residual ever more. A `rough` run is only a start for another method."""
    with offering(lambda: Estimate.unfinished("pinn", [start])):
        run = _begun(problem, start, rough)
    # The equation stands still until the density has formed: noise is the cheapest place to hide a poor network.
    steps, ramp = run.settings.steps, run.settings.ramp
    if rough:
        return _after(
            run, _Stage(0.02, steps // 3, False), _Stage(0.3, steps - steps // 3, True, problem.dimension <= 2)
        )
    # Each stage draws its own points, so that the network cannot learn one set by heart.
    stages = [_Stage(0.01, steps // 10, False), *(_Stage(weight, steps // (len(ramp) + 3), True) for weight in ramp)]
    left = steps - sum(stage.steps for stage in stages)
    return _after(run, *stages, *(_Stage(1, part, True, True) for part in (left // 2, left - left // 2)))


def solved_for(run: Training, coefficients: np.ndarray) -> Training:
    """Continue the run with the equation frozen at another method's answer."""
    return _after(replace(run, coefficients=coefficients), _Stage(1, max(run.settings.steps // 2, 10), False, True))


def _corrected(run: Training) -> Training:
    """Correct the equation until a correction is short. Between two, the network is solved again for it."""
    problem, settings, untrained, last = run.problem, run.settings, run.remaining, np.inf
    if not problem.free_count or not np.isfinite(run.coefficients).all() or problem.steps and not untrained < 1:
        return run
    for left in reversed(range(min(settings.corrections, 1) if problem.steps else settings.corrections)):
        problem.progress("pinn: correcting for the network's own error")
        loss = _loss(run, _Stage(settings.firmness, 1, True, True), is_fine=True)
        count, limits = loss.coordinates.size, _limits(run, loss)
        defect = defect_gradient(problem, run.law, run.coefficients, run.snapshots, settings.particles, run.rng)
        best = corrected(loss, np.append(loss.coordinates.start, run.law.weights), defect, limits, run.strengths)
        firm = limits._replace(precision=limits.penalty(best.strengths))
        length = _distance(best.position[:count] - loss.coordinates.start, 0, best.local, firm)
        if not length < last:  # too far from the answer for a linear step
            break
        moved, last = loss.coordinates.coefficients(best.position[:count]), length
        run = replace(run, coefficients=moved, strengths=best.strengths, history=(*run.history, moved))
        if length < 1 or not left:
            break
        run = _after(run, _Stage(1, settings.patience, False, True))
    # The search has ended if the training stood still, or if a correction found little left to do.
    return replace(run, remaining=min(last, untrained))


def _limits(run: Training, loss: Loss) -> Constraints:
    """Return the bounds and priors of the equation's position, and then the decay of the network's weights."""
    size = len(run.law.weights)
    return loss.coordinates.constraints.joined(
        Constraints.unbounded(np.full(size, -1), np.full(size, run.settings.decay))
    )


def _begun(problem: Problem, start: np.ndarray, rough: bool) -> Training:
    """Lay out an untrained network, and choose the extra terms that its loss needs."""
    rng, settings, dimension = problem.rng(f"pinn {problem.attempt}"), settings_for(problem, rough), problem.dimension
    law = first_law(problem, start, settings, rng)
    snapshots, prior, mass = standardised_snapshots(problem, law.moving), None, None
    if problem.initial is None and dimension <= 2:
        prior = Smoothness.of(law, problem.data.times[0] == 0, rng)
    taus = np.linspace(0, 1, 12 if dimension == 1 else 6)
    unseen = taus[(taus < snapshots[0].tau - 1e-9) | (taus > snapshots[-1].tau + 1e-9)]
    if dimension == 1 and not rough or dimension <= 2 and unseen.size:
        mass = Mass(law, taus if dimension == 1 else unseen, settings.rows)
    return Training(problem, settings, rng, snapshots, law, prior, mass, (start,), start)


def _after(run: Training, *stages: _Stage) -> Training:
    """Run the stages in turn, until the answer stands still."""
    for stage in stages:
        if stage.steps and np.isfinite(run.coefficients).all():
            path = list(run.history)
            with offering(partial(Estimate.unfinished, "pinn", path)):
                run = _after_one(run, stage, path)
            if stage.settles and run.remaining < run.settings.tolerance:
                break
    return run


def _after_one(run: Training, stage: _Stage, path: list[np.ndarray]) -> Training:
    """Minimise one stage's loss, on collocation points of its own. Each step's coefficients are added to the `path`."""
    problem, settings, loss = run.problem, run.settings, _loss(run, stage)
    coordinates, limits = loss.coordinates, _limits(run, loss)
    count, trail, movements = coordinates.size, [], [np.inf]

    def watch(step: int, position: np.ndarray, value: float, local: Quadratic) -> bool:
        """A network's loss creeps down for ever, so the test is whether the answer still moves."""
        trail.append((position[:count], value))
        path.append(coordinates.coefficients(position[:count]))
        problem.progress(f"pinn: step {len(path) - 1}")
        if step > settings.patience and not step % 2:
            earlier, before = trail[-1 - settings.patience]
            movements.append(_distance(position[:count] - earlier, before - value, local, limits))
        return movements[-1] < (settings.tolerance if stage.settles else 1)

    best = minimise(
        loss,
        np.append(coordinates.start, run.law.weights),
        limits,
        steps=stage.steps,
        tolerance=0,
        strengths=run.strengths if stage.moves_equation else None,
        learn_strengths=3,
        weakest=0 if stage.settles else settings.early_strength,
        damping=min(run.damping * 10, 1.0),
        watch=watch,
    )
    law, prior, is_finite = replace(run.law, weights=best.position[count:]), run.prior, np.isfinite(best.local.value)
    if prior and np.isfinite(best.local.matrix).all():
        prior = prior.learned(law.weights, best.local.matrix + np.diag(limits.penalty(best.strengths)), settings.decay)
    has_stalled = best.steps < stage.steps and not best.converged
    return replace(
        run,
        law=law,
        prior=prior,
        history=tuple(path),
        coefficients=coordinates.coefficients(best.position[:count]) * (1 if is_finite else np.nan),
        data_loss=loss.data,
        strengths=best.strengths if stage.moves_equation else run.strengths,
        damping=best.damping,
        remaining=_left_after_stall(best, count, limits) if has_stalled else movements[-1],
    )


def _loss(run: Training, stage: _Stage, is_fine: bool = False) -> Loss:
    """Build a stage's loss. A fine one serves a single step, and can afford more points."""
    problem, settings, law, start = run.problem, run.settings, run.law, run.coefficients
    coordinates = coordinates_around(problem, start) if stage.moves_equation else Coordinates.held(start)
    data, most = run.data_loss, 10**6 if is_fine else settings.final_rows if stage.settles else settings.early_rows
    fineness = settings.fineness if is_fine else 1
    if data is None or data.most_rows != most or is_fine:
        data = ParticleLoss(law, run.snapshots, most, run.rng, fineness)
    points = collocate(law, fineness * settings.points, problem.equation.has_jumps, run.rng)
    physics, weight = ResidualLoss.at(problem.equation, start, law, points), stage.weight * settings.weight
    if settings.error_cost < np.inf and not is_fine:
        # What is left on new points is the network's own error. Weighed heavily, it would pass for evidence.
        error = physics.value(physics.evaluate(law.weights, start).residual)
        weight = min(weight, max(settings.error_cost / (error + 1e-300) / settings.rows, settings.weight / 10))
    physics = replace(physics, shares=physics.shares * (weight * settings.rows))
    extras = tuple(term for term in (run.prior, run.mass) if term)
    # Above two dimensions a trial on all rows costs too much to repeat.
    return Loss(
        coordinates, data, physics, extras, settings.out_of_reach, not (stage.settles and problem.dimension > 2)
    )


def _distance(move: np.ndarray, gain: float, local: Quadratic, limits: Constraints) -> float:
    """Return the size of a move of the equation, in standard errors. Without unknowns, the loss's `gain` stands in."""
    if not len(move):
        return gain / 4
    matrix = local.matrix + np.diag(limits.precision)
    variances = np.diag(solve_positive(matrix, np.eye(len(matrix), len(move))))
    return max(float((np.abs(move) / np.sqrt(variances)).max()), gain / 40)


def _left_after_stall(best: Optimum, count: int, limits: Constraints) -> float:
    """Return the length of a Newton step where no trial gained. Only a short one shows that the run has arrived."""
    penalty = limits.penalty(best.strengths)
    gradient = best.local.gradient + penalty * best.position
    move = (best.position - solve_positive(best.local.matrix + np.diag(penalty), gradient)).clip(*limits[:2])
    move -= best.position
    return float(np.nan_to_num(_distance(move[:count], -gradient @ move / 2, best.local, limits), nan=np.inf))
