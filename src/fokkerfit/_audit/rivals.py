"""Other kinds of model, which are weighed before the laboratory is blamed for a misfit."""

from collections.abc import Iterator

import numpy as np

from .._infer.artefacts import Delay, Push
from .causes import Form
from .setting import Setting

_MOST_WAVES = 6  # of a term in t, over the span
_MOST_PUSHES = 40  # each is one more run
_ONSET = 0.12  # of the span: the time in which it gathers strength, if it began with the experiment
_MEMORY = 0.25  # the variance that it takes away, over the narrowest snapshot's


def rivals(fit: Setting) -> Iterator[Form]:
    """A hidden coordinate acts on what is seen as a drift that depends on time does (Gyöngy's theorem).

    To first order, noise with a short memory sharpens the density as much as noise of measurement would blur it. If
    it began with the experiment, it also takes a while to gather strength.
    """
    axes, zero = np.eye(len(fit.columns), fit.equation.dimension), np.zeros(fit.equation.dimension)
    # With a wave for each interval it would be no smoother than batch effects are.
    count = max(min(_MOST_PUSHES // (2 * len(axes)), _MOST_WAVES, len(np.unique(fit.times)) - 2), 2)
    waves = np.pi * np.arange(count)
    offsets = [Push(unit * width, zero, wave) for unit, width in zip(axes, fit.widths, strict=True) for wave in waves]
    slopes = [Push(zero, axes[axis], wave) for axis in fit.lines for wave in waves]
    paces = [Delay(np.sin(wave * np.sqrt(fit.times.clip(0))) / wave) for wave in np.pi * np.arange(1, count + 1) / 2]
    smaller = np.tile(1 / (1 + np.arange(count)), len(axes) + len(fit.lines))
    timed = "Try another term in t" if fit.equation.names_time else "Write t into --drift"
    unseen = "one more hidden coordinate" if fit.model.hidden else "--hidden"
    either = f"{timed}, or state what drives it with {unseen}."
    kinds = {
        "a term in t": (offsets, smaller[: len(offsets)], f"{timed}, as for a stimulus."),
        "a hidden coordinate, or rates that change with t": (offsets + slopes, smaller, either),
        "a pace that changes with t, as under a hidden coordinate": (paces, 0.3 / np.arange(1, count + 1), either),
    }
    for what, (artefacts, deviations, remedy) in kinds.items():
        yield Form("", what, tuple(artefacts), deviations, {}, is_random=True, remedy=remedy)
    sharper, remedy = -_MEMORY * fit.narrowest**2, f"State that with {unseen}."
    onset = Push(zero, zero, noise=-1.0, fading=1 / _ONSET)
    for artefacts, deviations in ((fit.blurs, sharper), ((*fit.blurs, onset), np.append(sharper, 1.0))):
        yield Form("", "noise with a memory", artefacts, deviations, {}, is_positive=True, remedy=remedy)
