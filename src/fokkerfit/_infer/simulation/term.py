"""One condition's moments, as a term of a joint fit, where runs restart from the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import chdtri

from ..._errors import InputError
from ..._forward.particle_law import ParticleLaw
from ..artefacts import Artefact
from ..conditions import Part
from ..coordinates import Coordinates
from ..joint.terms import Closed, Common, Gram, Term
from ..problem import FEWEST_ROWS, Problem
from .linear import Linearisation, Spectrum, real_part
from .objectives import Matching
from .paths import MOST_STEPS
from .probe import MomentProbe
from .result import assessed
from .search import HALVED, Found, halving_gap, shortening, with_larger_sample, work_of
from .settings import SETTINGS
from .state import State
from .uncertainty import scatter_and_bias
from .weights import Weights

_CELLS = 8  # on each axis, in which the first snapshots are held against each other


@dataclass(frozen=True)
class MomentTerm(Term):
    """What both kinds of run share."""

    NAME, FINER, NEGLIGIBLE, TOLERANCE = "simulation", HALVED, SETTINGS.step_error, 0.2

    @staticmethod
    def in_common(problem: Problem, parts: list[Part], start: np.ndarray) -> Common:
        """Runs start from rows, so those of the first time are pooled, and dealt out afresh to all conditions."""
        firsts = [part.problem.data.rows[0] for part in parts if part.problem.data.times[0] == 0]
        if sum(map(len, firsts)) < FEWEST_ROWS * len(parts) or problem.data.weights or problem.data.sizes:
            raise InputError(
                f"By simulation, --same-start needs {FEWEST_ROWS} rows for each condition at the span's start, and "
                "takes neither a histogram nor sizes. Leave it out, or state the law with --initial."
            )
        shares, dealt = np.array_split(problem.rng("dealing").permutation(np.concatenate(firsts)), len(parts)), []
        for part, rows in zip(parts, shares, strict=True):
            data, later = part.problem.data, slice(int(part.problem.data.times[0] == 0), None)
            data = replace(data, times=np.append(0, data.times[later]), rows=(rows, *data.rows[later]), stages=())
            dealt.append(replace(part, problem=replace(part.problem, data=data, initial=None)))
        return Common(dealt, misfit=_differences(firsts))

    @staticmethod
    def bread(information: np.ndarray, spurious: np.ndarray, penalty: np.ndarray) -> np.ndarray:
        spectrum = Spectrum.of(information + np.diag(penalty), spurious)
        return spectrum.errors(penalty) @ spectrum.directions.T

    @staticmethod
    def real(score: np.ndarray, information: np.ndarray, spurious: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return real_part(score, information, spurious)


def _differences(clouds: list[np.ndarray]) -> tuple[float, float]:
    """Pearson's statistic of the axis on which they differ most, with Bonferroni's allowance, and its freedom."""
    from scipy.stats import chi2_contingency  # slow to import

    if len(clouds) < 2:
        return 0.0, 0.0
    pooled, tests = np.concatenate(clouds), []
    for axis in range(pooled.shape[1]):
        cuts = np.unique(np.quantile(pooled[:, axis], np.arange(1, _CELLS) / _CELLS))
        table = np.array([np.bincount(cuts.searchsorted(each[:, axis]), minlength=_CELLS) for each in clouds])
        tests.append(chi2_contingency(table[:, table.any(axis=0)]))
    worst: Any = min(tests, key=lambda test: test.pvalue)
    return float(chdtri(worst.dof, np.clip(len(tests) * worst.pvalue, 1e-300, 0.5))), float(worst.dof)


@dataclass(frozen=True, kw_only=True)
class RestartTerm(MomentTerm):
    state: State

    KINDS = MomentProbe.kinds

    @staticmethod
    def can_probe(problem: Problem) -> bool:
        return MomentProbe.suits(problem) and not problem.model.same_start

    @classmethod
    def opened(cls, problem: Problem, coordinates: Coordinates, outer: np.ndarray, law: Any) -> Self:
        return cls._around(State.on(problem, coordinates), True)

    @classmethod
    def _around(cls, state: State, may_be_rough: bool = False) -> Self:
        """A sample is matched, corrected by its present difference from all rows."""
        (weights, residual), sample = state.weights(state.moments), state.sample
        if may_be_rough and weights.dispersion > SETTINGS.far_off:
            coarse = sample.coarse()
            objective = Matching(coarse, coarse.observed, Weights.plain(coarse), state.coordinates)
        else:
            objective = Matching(sample, sample.simulated(state.coefficients) - residual, weights, state.coordinates)
        return cls(objective, state=state)

    def _linearised(self, outer: np.ndarray) -> tuple[State, Linearisation]:
        state = replace(self.state, position=outer)
        weights, residual = state.weights(state.moments)
        return state.linearised(weights, weights.whiten(residual))

    def renewed(self, outer: np.ndarray, is_early: bool) -> Self:
        return self._around(
            with_larger_sample(*self._linearised(outer))[0] if is_early else replace(self.state, position=outer)
        )

    def finer(self, outer: np.ndarray) -> Self | None:
        moments = self.state.moments
        if 2 * moments.steps.max() > MOST_STEPS or 2 * work_of(self.state) > SETTINGS.path_work:
            return None
        return self._around(replace(self.state, position=outer, moments=replace(moments, steps=2 * moments.steps)))

    def closed(self, outer: np.ndarray) -> Closed:
        state, local = self._linearised(outer)
        problem, linear, nothing = state.problem, local.linear, np.zeros((len(outer), 0))
        law = ParticleLaw.of(problem.data.times, problem.data.rows, problem.initial, problem.seed)
        unfitted = local._replace(spectrum=Spectrum(nothing, nothing, np.zeros(0)))
        white = np.nan_to_num(halving_gap(state, linear.weights))
        scatter, bias = scatter_and_bias(state, local)
        return Closed(
            replace(assessed(Found(state, unfitted, 0.0, None), law), probe=None, history=None),
            linear.information,
            scatter,
            linear.scores(white[..., None])[:, 0],
            np.zeros(0),
            linear.spurious,
            bias,
            shortening(np.zeros(0), white, work_of(state), state.moments.steps) is not None,
        )

    def gram(self, outer: np.ndarray, artefacts: Sequence[Artefact]) -> Gram:
        state, local = self._linearised(outer)
        own, noise = MomentProbe(state, local).columns(artefacts)
        return Gram(local.white.ravel() @ own, own.T @ own, noise.T @ noise, local.linear.weights.dispersion)
