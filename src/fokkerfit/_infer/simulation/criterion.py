"""What the two criteria of simulated moments share: the check of the time step, and the slopes along artefacts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from scipy.special import chdtri

from ..._errors import InputError
from ..artefacts import Artefact
from ..conditions import Part
from ..engine.criterion import ArtefactSlopes, Comparison, Criterion, SharedStart
from ..engine.curvature import Curvature
from ..problem import FEWEST_ROWS, Problem
from .artefacts import Half
from .linear import Expansion
from .settings import SETTINGS
from .simulator import Simulator

_CELLS = 8  # on each axis, in which the first snapshots are held against each other


@dataclass(frozen=True, kw_only=True)
class MomentCriterion(Criterion):
    """Half the squared length of the whitened moments. It holds the weights, the paths and the time steps still."""

    NAME = "simulation"
    FINER = "a time step half as long"
    IS_LIKELIHOOD = False
    NEGLIGIBLE = 0.4
    JOINT_TOLERANCE = 0.2

    @property
    def runs(self) -> tuple[Simulator, int, np.ndarray]:
        """The simulator, the pairs of paths in a run, and the time steps of each run."""
        raise NotImplementedError

    def with_time_steps(self, steps: np.ndarray) -> Self:
        raise NotImplementedError

    def halving_gap(self) -> np.ndarray:
        """Return what a time step half as long does to the moments, on the same noise."""
        raise NotImplementedError

    def half(self, number: int) -> Half:
        """Return one of two independent sets of paths, for the audit."""
        raise NotImplementedError

    @property
    def local(self) -> Expansion:
        return cast(Expansion, self.linearisation)

    @cached_property
    def curvature(self) -> Curvature:
        return self.local.jacobian.curvature

    def compare(self) -> Comparison | None:
        local = self.local
        white = local.jacobian.weights.whiten(self.halving_gap())
        if not np.isfinite(white).all():
            return None
        # What the gap would add to the test of fit is weighed against the noise of this comparison.
        excess = np.sqrt(np.square(white).sum() / (0.3 * np.sqrt(2 * white.size) + 0.05 * white.size))
        return Comparison(local.gradient + local.jacobian.scores(white), excess=float(excess))

    def refine(self, excess: float) -> Self | None:
        simulator, pairs, steps = self.runs
        work = 2 * pairs * steps.sum() * self.problem.dimension * simulator.path_cost
        wanted = np.clip(np.sqrt(1.5 * excess), *SETTINGS.shortening)  # the error is of second order in the step
        factor = min(wanted, SETTINGS.path_work / work, simulator.most_steps / steps.max())
        return self.with_time_steps(np.ceil(factor * steps - 1e-9).astype(int)) if factor >= 1.3 else None

    @cached_property
    def _halves(self) -> list[Half]:
        return [self.half(0), self.half(1)]

    def slopes_along(self, artefacts: Sequence[Artefact]) -> ArtefactSlopes:
        white, fitted = self.local.white, self.local.jacobian
        first, second = np.zeros((2, *white.shape, len(artefacts)))
        for slopes, half in zip((first, second), self._halves, strict=True):
            for column, artefact in enumerate(artefacts):
                own = np.nan_to_num(half.slopes(artefact), posinf=0, neginf=0)
                slopes[:, :, : own.shape[2], column] = own  # a measured size comes last, and no artefact moves it
        units = fitted.in_slots(np.eye(len(self.point.position)))
        jacobian, noise = (
            np.concatenate([of_fit @ units, fitted.weights.whiten(own / 2)], axis=-1).reshape(white.size, -1)
            for of_fit, own in ((fitted.slopes, first + second), (fitted.noise, first - second))
        )
        return ArtefactSlopes(white.ravel() @ jacobian, jacobian, noise, fitted.weights.dispersion)

    def rows_beyond(self, ends: np.ndarray) -> np.ndarray:
        """Return a count whose Poisson chance of no row is that of the exact two-sample test.

        If N particles and n rows have one distribution, the outermost c are all particles with the chance
        (N / (N + n))^c at most. So the particles' own noise never makes a gate.
        """
        beyond, particles = np.sum([half.beyond(ends) for half in self._halves], axis=0)
        return beyond * np.log1p(self.problem.data.counts[:, None, None] / particles.clip(1))

    @staticmethod
    def shared_start(problem: Problem, parts: list[Part], start: np.ndarray) -> SharedStart:
        """Runs start from rows, so those of the first time are pooled, and dealt out afresh to all conditions."""
        data = problem.data
        firsts = [data.rows[snapshot] for snapshot in np.flatnonzero(data.times == 0)]
        pooled = sum(map(len, firsts))
        if pooled < FEWEST_ROWS * len(parts) or data.weights or data.sizes or problem.has_effects:
            raise InputError(
                f"By simulation, --same-start pools the rows at the span's start. That needs {FEWEST_ROWS} rows there "
                "for each condition, and would lose a histogram's counts, the sizes or the batch effects. Leave it "
                "out, or state the distribution with --initial."
            )
        shares = np.array_split(problem.rng("dealing").permutation(np.concatenate(firsts)), len(parts))
        dealt, dealt_from = [], (data.times == 0) * data.counts / pooled
        for part, rows in zip(parts, shares, strict=True):
            own = part.problem.data
            later = slice(int(own.times[0] == 0), None)
            own = replace(own, times=np.append(0, own.times[later]), rows=(rows, *own.rows[later]), stages=())
            dealt.append(replace(part, problem=replace(part.problem, data=own, initial=None), dealt_from=dealt_from))
        return SharedStart(dealt, misfit=_differences(firsts) if len(firsts) > 1 else None)


def close_enough(freedom: float) -> float:
    """Return the length of a step that is not worth taking: half a standard error, or a tenth in each unknown."""
    return max(0.5, 0.1 * np.sqrt(freedom))


def _differences(clouds: list[np.ndarray]) -> tuple[float, float]:
    """Return Pearson's statistic on the axis where the clouds differ most, after Bonferroni, and its freedom."""
    from scipy.stats import chi2_contingency  # slow to import

    pooled, tests = np.concatenate(clouds), []
    for axis in range(pooled.shape[1]):
        cuts = np.unique(np.quantile(pooled[:, axis], np.arange(1, _CELLS) / _CELLS))
        table = np.array([np.bincount(cuts.searchsorted(cloud[:, axis]), minlength=_CELLS) for cloud in clouds])
        tests.append(chi2_contingency(table[:, table.any(axis=0)]))
    worst: Any = min(tests, key=lambda test: test.pvalue)
    return float(chdtri(worst.dof, np.clip(len(tests) * worst.pvalue, 1e-300, 0.5))), float(worst.dof)
