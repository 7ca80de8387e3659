"""Fisher's information in each snapshot apart, for planning an experiment."""

from dataclasses import replace

import numpy as np

from ..problem import Problem
from .search import maximum


def snapshot_information(problem: Problem, truth: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """That of so many rows at each time, and of the priors; and the map from their coordinates to the coefficients.

    The coordinates include the first density's weights.
    """
    with np.errstate(all="ignore"):
        likelihood, constraints, best = maximum(replace(problem, steps=1), truth)
    shares, basis = best.local.at.shares, likelihood.coordinates.basis
    weighted = best.local.slopes * (rows / np.sqrt(rows * shares.clip(0) + likelihood.bins.phantom))[..., None]
    padded = np.pad(basis, ((0, 0), (0, len(best.position) - basis.shape[1])))
    return weighted.mT @ weighted, np.diag(constraints.penalty(best.strengths)), padded
