"""The snapshots' scatter about the model, and the error that it adds to the estimate.

Each snapshot has a random discrepancy of its own, which is a sum of modes (`modes.py`) with independent normal sizes.
The residuals' efficient scores along the modes tell the variance of each kind, by restricted maximum likelihood. A
size of 1 moves the estimate by a column of M, so with the variances Σ its covariance grows by M Σ Mᵀ. The estimate
itself stays where it is, and so the discrepancies cannot take the place of anything that the model can fit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..matrices import triangle_of
from ..variance_components import Components, log_evidence, log_prior, log_tail
from .modes import PLAINEST, Kind, Mode, modes_of
from .score_tests import Scores
from .total import Total

_RUNGS = np.geomspace(1e-4, 3, 61) ** 2  # the variances that are weighed, in the modes' own units
_PLAUSIBLE = 0.1  # the scale of the prior on the deviation, so that a chance score in a weak mode is no vast scatter
_DISPERSIONS = np.geomspace(1, 1e5, 41)
# The rises of the log likelihood at which a variance exceeds 0, by one-sided tests at the levels of 10% and 5%.
_SHOWS, _IS_LIKELY = 0.82, 1.35
_MOST_COLUMNS = 20  # with more, only the plainest modes are tried, and only where the test of fit has its doubts
MOST_WEIGHED = 900  # modes, whose scores tell the variances

Deviations = Mapping[Kind, float]  # of each kind of mode, in its own unit


@dataclass(frozen=True)
class Scatter:
    deviations: Deviations
    errors: np.ndarray  # independent errors of the coefficients, as columns: a root of M Σ Mᵀ
    counted: float  # the factor by which the criterion had already widened the counting errors' variances
    total_ratio: float  # the sum of its variances over those of counting, along independent directions


def scatter_of(total: Total, counting: np.ndarray, is_doubted: bool) -> Scatter | None:
    """Estimate the scatter, if it exceeds the `counting` errors. The model `is_doubted` by the test of fit, or not.

    The plainest modes cost little and show most discrepancies, so a clean fit pays for no others.
    """
    is_wide = total.problem.equation.seen > _MOST_COLUMNS
    if not is_doubted and (is_wide or _Weighed(total, PLAINEST).clearest.rise < _SHOWS):
        return None
    weighed = _Weighed(total, PLAINEST if is_wide else tuple(Kind))
    if weighed.clearest.rise < _SHOWS and weighed.dispersion == 1:
        return None
    deviations, scores = weighed.deviations(), weighed.scores
    errors = np.hstack(
        [_errors(scores, weighed.modes, deviations), scores.noise_errors * (weighed.dispersion - 1) ** 0.5]
    )
    # With the counting errors E, the scatter's are E W. The singular values of W are the ratios of the two.
    units = np.linalg.norm(counting, axis=1, keepdims=True).clip(1e-300)
    axes, ratios, _ = np.linalg.svd(np.linalg.lstsq(counting / units, errors / units, 1e-12)[0], full_matrices=False)
    # A criterion that has widened its weights for the misfit has counted that much of it already.
    squares = (ratios**2 - (1 - 1 / scores.dispersion)).clip(0)
    return Scatter(deviations, counting @ axes * np.sqrt(squares), scores.dispersion, float(squares.sum()))


def errors_under(total: Total, deviations: Deviations) -> np.ndarray:
    """Return the errors that a known scatter would add to this fit."""
    modes = modes_of(total.problem, tuple(deviations))
    return _errors(Scores(total, [mode.artefact for mode in modes]), modes, deviations)


def sizes_of(modes: Sequence[Mode], deviations: Deviations) -> np.ndarray:
    """Return the standard deviation of each mode's artefact."""
    return np.array([mode.unit * deviations[mode.kind] for mode in modes])


def _errors(scores: Scores, modes: Sequence[Mode], deviations: Deviations) -> np.ndarray:
    return triangle_of((scores.moves(np.arange(len(modes))) * sizes_of(modes, deviations)).T).T


class _Sign(NamedTuple):
    """What the scores say of one variance for a set of kinds."""

    rise: float  # of the log likelihood
    variance: float  # the likeliest


class _Weighed:
    """The evidence for each kind of mode. Of very many modes, those of some snapshots and axes stand for all."""

    def __init__(self, total: Total, kinds: tuple[Kind, ...]) -> None:
        self.modes = modes = modes_of(total.problem, kinds)
        self.scores = Scores(total, [mode.artefact for mode in modes])
        groups = np.array([mode.group for mode in modes])
        ranks = total.problem.rng("modes").permutation(groups.max() + 1)[groups]
        chosen = np.flatnonzero(ranks < MOST_WEIGHED / len(modes) * (groups.max() + 1))
        self._kinds = np.array([modes[place].kind for place in chosen])
        efficient = self.scores.of(chosen).in_units(np.array([modes[place].unit for place in chosen]))
        score, information = (np.nan_to_num(part) * efficient.is_finite for part in efficient[:2])
        self.dispersion = _dispersion(score, information)
        self._score, self._information = score / self.dispersion, information / self.dispersion

    @cached_property
    def clearest(self) -> _Sign:
        """That of the set of kinds which shows most clearly: all, the plainest, or one of those."""
        sets = {frozenset(self._kinds.tolist()) & set(kinds) for kinds in (Kind, PLAINEST, *zip(PLAINEST))}
        masks = [np.isin(self._kinds, list(kinds)) for kinds in sets]
        curves = [log_evidence(self._score[own], self._information[np.ix_(own, own)], _RUNGS) for own in masks]
        best = np.max(curves, axis=0) + log_tail(_RUNGS / _PLAUSIBLE**2)
        return _Sign(float(best.max()), float(_RUNGS[best.argmax()]))

    def deviations(self) -> Deviations:
        """Return the root of each kind's posterior mean variance. The clearest variance sets the scale of the priors.

        So a kind that the fit absorbs, and that the residuals cannot show, is taken to be about as large as the others.
        Where the scatter barely shows, its variances are weighed by the chance that there is any.
        """
        rise, common = self.clearest
        kinds, owner = np.unique(self._kinds, return_inverse=True)
        rungs = np.tile(_RUNGS, (len(kinds), 1))
        components = Components(self._score, self._information, owner, rungs, log_prior(rungs / common))
        medians = components.likely(np.full(len(kinds), common), sweeps=1)
        means = {kind: components.weights(medians, row) @ _RUNGS for row, kind in enumerate(kinds)}
        chance = expit(rise - _IS_LIKELY)
        return {mode.kind: float(np.sqrt(chance * means.get(mode.kind, common))) for mode in self.modes}


def _dispersion(score: np.ndarray, information: np.ndarray) -> float:
    """Return the factor φ on counting error that a misfit needs which is not smooth, such as a few rows far out.

    Without it, huge modes that nearly cancel would explain such a misfit. Along the information's eigenvectors, with
    the eigenvalues λ, a score has the variance λ(φ + λv) if all modes have the variance v. φ is 1 unless it shows.
    """
    sizes, axes = np.linalg.eigh(information)
    is_seen = sizes > 1e-8 * sizes.max()
    sizes, squares = sizes[is_seen], (score @ axes)[is_seen] ** 2 / sizes[is_seen]
    variances = (factor + sizes * _RUNGS[:, None] for factor in _DISPERSIONS)
    profile = np.array([-np.sum(np.log(own) + squares / own, axis=1).min() / 2 for own in variances])
    return float(_DISPERSIONS[profile.argmax()]) if profile.max() > profile[0] + 2 * _IS_LIKELY else 1.0
