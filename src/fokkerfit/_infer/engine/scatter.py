"""The snapshots' scatter about the model, and the error that it adds to the estimate.

Each snapshot has a random discrepancy of its own, which is a sum of modes (`modes.py`) with independent normal sizes.
The residuals' efficient scores along the modes tell the variance of each kind, by restricted maximum likelihood. A
size of 1 moves the estimate by a column of M, so with the variances Σ its covariance grows by M Σ Mᵀ. The estimate
itself stays where it is, and so the discrepancies cannot take the place of anything that the model can fit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..matrices import triangle_of
from ..variance_components import Components, log_evidence, log_prior
from .modes import PLAINEST, Kind, Mode, modes_of
from .score_tests import Scores
from .total import Total

_RUNGS = np.geomspace(1e-4, 3, 61) ** 2  # the variances that are weighed, in the modes' own units
_SHOWS = 1.35  # the rise of the log likelihood at which a variance exceeds 0, by a one-sided test at the 5% level
_MOST_COLUMNS = 20  # with more, only the plainest modes are tried, and only where the test of fit has its doubts
MOST_WEIGHED = 900  # modes, whose scores tell the variances

Deviations = Mapping[Kind, float]  # of each kind of mode, in its own unit


@dataclass(frozen=True)
class Scatter:
    deviations: Deviations
    errors: np.ndarray  # independent errors of the coefficients, as columns: a root of M Σ Mᵀ
    total_ratio: float  # the sum of its variances over those of counting, along independent directions


def scatter_of(total: Total, counting: np.ndarray, is_doubted: bool) -> Scatter | None:
    """Estimate the scatter, if it exceeds the `counting` errors. The model `is_doubted` by the test of fit, or not.

    The plainest modes cost little and show most discrepancies, so a clean fit pays for no others.
    """
    is_wide = total.problem.equation.seen > _MOST_COLUMNS
    if not is_doubted and (is_wide or _Weighed(total, PLAINEST).common_variance is None):
        return None
    weighed = _Weighed(total, PLAINEST if is_wide else tuple(Kind))
    deviations = weighed.deviations()
    if deviations is None:
        return None
    # With the counting errors E, the scatter's are E W. The singular values of W are the ratios of the two.
    units = np.linalg.norm(counting, axis=1, keepdims=True).clip(1e-300)
    errors = _errors(weighed.scores, weighed.modes, deviations)
    axes, ratios, _ = np.linalg.svd(np.linalg.lstsq(counting / units, errors / units, 1e-12)[0], full_matrices=False)
    # A criterion that has widened its weights for the misfit has counted that much of it already.
    squares = (ratios**2 - (1 - 1 / weighed.scores.dispersion)).clip(0)
    return Scatter(deviations, counting @ axes * np.sqrt(squares), float(squares.sum()))


def errors_under(total: Total, deviations: Deviations) -> np.ndarray:
    """Return the errors that a known scatter would add to this fit."""
    modes = modes_of(total.problem, tuple(deviations))
    return _errors(Scores(total, [mode.artefact for mode in modes]), modes, deviations)


def sizes_of(modes: Sequence[Mode], deviations: Deviations) -> np.ndarray:
    """Return the standard deviation of each mode's artefact."""
    return np.array([mode.unit * deviations[mode.kind] for mode in modes])


def _errors(scores: Scores, modes: Sequence[Mode], deviations: Deviations) -> np.ndarray:
    return triangle_of((scores.moves(np.arange(len(modes))) * sizes_of(modes, deviations)).T).T


class _Weighed:
    """The evidence for each kind of mode. Of very many modes, those of some snapshots and axes stand for all."""

    def __init__(self, total: Total, kinds: tuple[Kind, ...]) -> None:
        self.modes = modes = modes_of(total.problem, kinds)
        self.scores = Scores(total, [mode.artefact for mode in modes])
        groups = np.array([mode.group for mode in modes])
        ranks = total.problem.rng("modes").permutation(groups.max() + 1)[groups]
        chosen = np.flatnonzero(ranks < MOST_WEIGHED / len(modes) * (groups.max() + 1))
        self._kinds = np.array([modes[place].kind for place in chosen])
        self._efficient = self.scores.of(chosen).in_units(np.array([modes[place].unit for place in chosen]))

    @property
    def common_variance(self) -> float | None:
        """The likeliest variance of the set of kinds that shows most clearly, if any shows."""
        if not self._efficient.is_finite:
            return None
        present = set(self._kinds.tolist())
        sets = {frozenset(present & set(kinds)) for kinds in (Kind, PLAINEST, *([kind] for kind in PLAINEST))}
        curves = np.array([self._curve(np.isin(self._kinds, list(kinds))) for kinds in sets if kinds])
        return float(_RUNGS[curves.max(axis=0).argmax()]) if curves.max() > _SHOWS else None

    def _curve(self, which: np.ndarray) -> np.ndarray:
        score, information, _ = self._efficient
        return log_evidence(score[which], information[np.ix_(which, which)], _RUNGS)

    def deviations(self) -> Deviations | None:
        """Return each kind's posterior mean deviation. The common variance sets the scale of their priors.

        So a kind that the fit absorbs, and that the residuals cannot show, is taken to be about as large as the others.
        """
        common = self.common_variance
        if common is None:
            return None
        kinds, owner = np.unique(self._kinds, return_inverse=True)
        rungs = np.tile(_RUNGS, (len(kinds), 1))
        components = Components(*self._efficient[:2], owner, rungs, log_prior(rungs / common))
        medians = components.likely(np.full(len(kinds), common), sweeps=1)
        means = {
            Kind(kind): float(components.weights(medians, row) @ np.sqrt(_RUNGS)) for row, kind in enumerate(kinds)
        }
        return {mode.kind: means.get(mode.kind, common**0.5) for mode in self.modes}
