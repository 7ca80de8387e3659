"""The PINN's tuned constants, and the user's overrides of them."""

from typing import NamedTuple

import numpy as np

from ..._errors import InputError
from ..problem import Problem


class PinnSettings(NamedTuple):
    width: int  # of the joint network's two layers
    axis_width: int
    points: int  # collocation points
    steps: int
    tolerance: float = 0.25  # the movement, in standard errors, below which the answer stands still
    patience: int = 8  # the steps over which it is measured
    weight: float = 1.0  # of the mean squared residual, against a snapshot's mean loss
    ramp: tuple[float, ...] = (0.1, 0.3, 1, 1)  # the shares of that weight in the stages before the last
    error_cost: float = np.inf  # the weight is lowered, at most tenfold, until the network's error costs this much
    rows: float = 1.0  # the size of that snapshot
    decay: float = 0.003  # the precision of the prior on the network's weights
    box: float = 1.0  # a factor on the box that the data suggest
    # A change of the weights is out of reach if its curvature is below this share of the typical one. On a line the
    # network is all but exact, and ignoring more would only let a flexible drift wander.
    out_of_reach: float = 1e-2
    # The least strength of a neural drift's prior before the last stages. A looser drift would learn the density's
    # errors, and those would then pass for evidence of detail.
    early_strength: float = 0.0
    early_rows: int = 200_000  # of a snapshot, in the stages before the last; bins make all rows cheap up to 2D
    final_rows: int = 200_000
    corrections: int = 3  # for the network's own error, at most
    particles: int = 16_384  # that carry that error
    firmness: float = 10.0  # the factor on the residual's weight in a correction, where its own size no longer counts
    fineness: int = 4  # the factor on the points there


TUNABLE = ("width", "axis_width", "points", "weight", "decay", "box")

# For one, two and more dimensions.
_FULL = (
    PinnSettings(
        16, 0, 1536, 160, weight=10, ramp=(0.1, 1), decay=0.03, out_of_reach=1e-5, particles=4096, firmness=100
    ),
    PinnSettings(20, 12, 3072, 104, ramp=(0.1, 0.3, 1, 1, 1), error_cost=200, early_strength=30, corrections=1),
    PinnSettings(12, 12, 5120, 90, early_rows=12_000, corrections=0),
)
_ROUGH = (
    PinnSettings(10, 0, 512, 24, 1, 4, out_of_reach=1e-5),
    PinnSettings(14, 7, 1536, 27, 1, 4),
    PinnSettings(12, 12, 5120, 36, 1, 4, early_rows=12_000),
)
_RETRY_WEIGHT = 5  # each further attempt weighs the residual this many times less, since a heavy one collapses noise


def settings_for(problem: Problem, rough: bool) -> PinnSettings:
    """Return the settings for this problem's dimension and noise, with the user's `--tune` applied last."""
    settings = (_ROUGH if rough else _FULL)[min(problem.dimension, 3) - 1]
    if problem.dimension > 1 and problem.equation.has_jumps:
        settings = settings._replace(corrections=0)  # among heavy tails their noise exceeds the error
    elif problem.dimension > 1 and problem.free_count and not rough and not problem.equation.drift.prior:
        # Corrections finish such a fit sooner than training does. A network's drift bends too far for linear steps.
        settings = settings._replace(steps=42, patience=4, ramp=(0.1, 0.3, 1), corrections=3)
        settings = settings._replace(final_rows=min(settings.final_rows, 2 * settings.early_rows))
    # A known equation has no noise to collapse, so it is enforced more firmly, but short of the point at which the
    # network's own error outweighs a few rows.
    least_rows = 500 if problem.free_count else min(4 * problem.data.counts.mean(), 10_000)
    settings = settings._replace(
        weight=settings.weight / _RETRY_WEIGHT**problem.attempt,
        rows=max(problem.data.counts.mean(), least_rows),
        steps=problem.steps or settings.steps,
    )
    if problem.equation.brownian.varies:
        # Such a σ is read from the tails, where a freer network would follow single rows.
        settings = settings._replace(decay=10 * settings.decay)
    for name in set(TUNABLE) & set(problem.tune):
        kind = type(getattr(settings, name))
        least, most = (name != "axis_width", 100_000 if name == "points" else 64) if kind is int else (1e-9, 1e9)
        try:
            value = kind(float(problem.tune[name]))
        except (TypeError, ValueError, OverflowError):
            value = -1
        if not least <= value <= most:
            raise InputError(f"--tune {name} needs a number from {least:g} to {most:g}, not {problem.tune[name]!r}.")
        settings = settings._replace(**{name: value})
    return settings
