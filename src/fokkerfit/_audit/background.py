"""The snapshots' scatter, as the background against which a form is tested.

The scatter was estimated without the form, and so holds all that the form would explain. So its variances are scaled
by a factor λ that is estimated anew beside each form. With the modes u integrated out, the form's score s and
information I become s - X D t and I - X D Xᵀ. Here t is the modes' score, X is the information between form and modes,
and D is the modes' posterior covariance.
"""

from collections.abc import Sequence

import numpy as np

from .._infer.artefacts import EfficientScore
from .._infer.engine.modes import modes_of
from .._infer.engine.scatter import MOST_WEIGHED, sizes_of
from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .._infer.variance_components import log_evidence_along
from .causes import Form
from .screen import Screening

_FACTORS = np.append(np.geomspace(4, 2**-11, 14), 1e-12)  # λ


def screenings(problem: Problem, estimate: Estimate, forms: Sequence[Form]) -> list[Screening]:
    """Screen each form whose score is finite, against the scatter if there is any."""
    assert estimate.solution is not None
    modes = modes_of(problem, tuple(estimate.scatter.deviations)) if estimate.scatter else []
    modes = modes if len(modes) <= MOST_WEIGHED else []
    # Forms may share their artefacts, and each is then computed once.
    groups = [*(form.artefacts for form in forms), [mode.artefact for mode in modes]]
    distinct = {id(artefact): artefact for group in groups for artefact in group}
    scores, numbers = estimate.solution.scores(list(distinct.values())), {key: n for n, key in enumerate(distinct)}
    *of_forms, of_modes = (np.array([numbers[id(artefact)] for artefact in group], int) for group in groups)
    plain = [(Screening.of(form, scores.of(places)), places) for form, places in zip(forms, of_forms, strict=True)]
    plain = [(screening, places) for screening, places in plain if screening.efficient.is_finite]
    if not (modes and estimate.scatter):
        return [_deflated(screening, estimate.design_effect) for screening, _ in plain]
    sizes = sizes_of(modes, estimate.scatter.deviations)
    background = _Background(scores.of(of_modes).in_units(sizes))
    return [
        background.behind(screening, np.c_[screening.form.units] * scores.cross(places, of_modes) * sizes)
        for screening, places in plain
    ]


def _deflated(screening: Screening, design_effect: float) -> Screening:
    """Where the modes are too many, the scatter counts as if there were fewer rows."""
    score, information, moves = screening.efficient
    deflated = EfficientScore(score / design_effect, information / design_effect, moves)
    return screening if design_effect == 1 else Screening(screening.form, deflated, screening)


class _Background:
    def __init__(self, of_modes: EfficientScore) -> None:
        """The modes' sizes are in their estimated deviations."""
        sizes, self._axes = np.linalg.eigh(of_modes.information)
        self._scores = of_modes.score @ self._axes
        self._variances = 1 / (sizes.clip(0) + 1 / _FACTORS[:, None])  # D, for each λ
        self._evidence = log_evidence_along(sizes, self._scores, _FACTORS)

    def behind(self, screening: Screening, cross: np.ndarray) -> Screening:
        """Return the screening at the λ that is likeliest beside its form."""
        (score, information, moves), cross, candidates = screening.efficient, cross @ self._axes, []
        for variances, evidence in zip(self._variances, self._evidence, strict=True):
            weighed = cross * variances
            efficient = EfficientScore(score - weighed @ self._scores, information - weighed @ cross.T, moves)
            candidates.append(Screening(screening.form, efficient, screening, 2 * (self._evidence.max() - evidence)))
        return max(candidates, key=lambda candidate: candidate.evidence)
