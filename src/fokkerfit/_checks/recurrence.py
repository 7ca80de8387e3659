"""Were the same particles measured again and again? Their snapshots are then no independent samples."""

import numpy as np
from scipy.special import chdtr

from .._infer.problem import Problem

_LEVEL = 0.001
_OVERLAP = 1.94  # the second differences of independent values that tell as much as one independent square
RECURRENCE = (
    "Neighbouring snapshots are more alike than independent samples can be, as when the same particles are measured at "
    "each time. The intervals take them as independent, and may be too narrow. Keep each particle at one time only."
)


def particles_recur(problem: Problem) -> bool:
    """Test whether each snapshot's mean lies nearer to the line between its neighbours' than counting error allows.

    A true course that bends only adds to those gaps, so the test errs on the side of silence.
    """
    data = problem.data
    gaps = np.diff(data.times)
    is_within = gaps > 0 if data.owners is None else (gaps > 0) & (np.diff(data.owners) == 0)  # one condition
    is_inner = is_within[:-1] & is_within[1:]
    if not is_inner.any():
        return False
    features = [np.tanh(cloud / 2) for cloud in data.sample]  # bounded, for heavy tails
    means = np.array([own.mean(axis=0) for own in features])
    variances = np.array([own.var(axis=0) / len(own) for own in features])
    before = (gaps[1:] / np.where(is_inner, gaps[:-1] + gaps[1:], 1))[:, None]
    offsets = means[1:-1] - before * means[:-2] - (1 - before) * means[2:]
    expected = variances[1:-1] + before**2 * variances[:-2] + (1 - before) ** 2 * variances[2:]
    ratios = np.where(expected > 0, offsets**2 / expected.clip(1e-300), 1)[is_inner].mean(axis=0)
    freedom = max(is_inner.sum() / _OVERLAP, 1)
    return bool(len(ratios) * chdtr(freedom, freedom * ratios.min()) < _LEVEL)
