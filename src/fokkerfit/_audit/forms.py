"""The forms of each cause, for one fit. Hard limits and variation have their own files."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import Polynomial

from .._infer.artefacts import Birth, Blur, Delay, Junk, Warp
from .causes import CAUSES, TOGETHER, Form, percent
from .setting import Setting, less
from .variation import variation

# The sizes that are assumed where the data cannot bound them: each is the deviation of a normal prior.
_GROWTH = 0.25  # over the span, for each width from the centre, and for its square
_BATCH = 0.03  # of the data's width
_TREND = 0.06  # likewise, over the span
_CLOCK = 0.02  # of the span
_BEND = 0.1  # the square of the furthest value, over that of the level at which the detector saturates
_JUNK = 0.05

_MOST_GROWTH_TERMS = 24
_REACH = 5.0  # widths: of junk, of an origin that counts as near, and at which growth levels off under jumps


def _noise(fit: Setting) -> Iterator[Form]:
    variances = fit.blur
    names, axes = fit.names("noise", len(fit.columns)), range(len(fit.columns))
    yield Form(
        "measurement_noise",
        "noise of measurement with a deviation of {}",
        fit.blurs,
        variances,
        {"measurement_noise": names[0] if len(names) == 1 else fit.by_column(dict(enumerate(names)))},
        fit.blur_size,
        is_positive=True,
        start=dict(zip(names, np.sqrt(variances / 3) * fit.scaling.scale, strict=True)),
        mimic="noise of measurement",
    )
    if (fit.extremes[0] > fit.zeros).all() and len(fit.lines) == len(names) <= 2:
        shares = variances / (fit.zeros**2 + fit.widths**2)
        yield Form(
            "measurement_noise",
            "noise of measurement of {} of the value",
            tuple(Blur(axis, Polynomial([-fit.zeros[axis], 1]) ** 2) for axis in axes),
            shares,
            {"measurement_noise": fit.by_column({axis: f"{names[axis]}*{fit.columns[axis]}" for axis in axes})},
            lambda amount: percent(np.sqrt(amount * shares[0])),
            is_positive=True,
            start=dict(zip(names, np.sqrt(shares / 3), strict=True)),
            mimic="noise of measurement",
        )


def _growth(fit: Setting) -> Iterator[Form]:
    """Growth is a parabola on a line, and a sine wave on a circle."""
    births, terms, scaling = [], [], fit.scaling
    for axis, column in enumerate(fit.columns):
        if axis not in fit.lines:
            wave = 2 * np.pi / np.ptp(fit.equation.bounds.places[:, axis])
            births += [Birth(axis, 0, angle=(wave, phase - wave * fit.zeros[axis])) for phase in (0, np.pi / 2)]
            terms += [f"{name}({wave / scaling.scale[axis]:.15g}*{column})" for name in ("sin", "cos")]
            continue
        base, levelling = fit.centred(axis), ()
        if fit.equation.has_jumps:  # or a heavy tail would outgrow all else
            reach = f"{_REACH * fit.widths[axis] * scaling.scale[axis]:.2g}"
            base, levelling = f"tanh({base}/{reach})", (float(reach) / scaling.scale[axis],)
        births += [Birth(axis, power, *levelling) for power in (1, 2)]
        terms += [base, f"{base}^2"]
    names, size = fit.names("g", len(births)), _GROWTH / np.sqrt(len(fit.columns))
    formula = " + ".join(f"{name}*{term}" for name, term in zip(names, terms, strict=True))
    is_short = len(births) <= _MOST_GROWTH_TERMS
    yield Form(
        "growth",
        "growth that differs by {} a unit of time over the data's width",
        tuple(births),
        np.array([size / fit.widths[birth.axis] ** birth.power for birth in births]),
        {"growth": formula if is_short else "neural"},
        lambda amount: f"{amount * _GROWTH / fit.scaling.duration:.2g}",
        start=dict.fromkeys(names, 0.0) if is_short else {},
    )


def _batch(fit: Setting) -> Iterator[Form]:
    moves = [(axis, Polynomial(fit.widths[axis])) for axis in range(len(fit.columns))]
    moves += [(axis, fit.value(axis)) for axis in fit.lines]
    yield Form(
        "batch",
        "shifts and gains of {} of the data's width from snapshot to snapshot",
        tuple(Warp(axis, move, weights) for axis, move in moves for weights in fit.contrasts),
        _BATCH,
        {"batch": ",".join([*fit.model.batch, "shift,gain" if fit.lines else "shift"])},
        lambda amount: percent(amount * _BATCH),
        is_random=True,
        tested=len(fit.contrasts) / len(fit.times),
    )
    if fit.model.measure or not fit.lines:
        return
    names, begin, duration = fit.names("fade", len(fit.lines)), fit.scaling.origin, fit.scaling.duration
    zero = 0.0 if abs(begin) < duration else begin  # the time at which the gain is 1
    pairs = zip(fit.lines, names, strict=True)
    yield Form(
        "batch",
        "a slow trend in the gain, as of bleaching, by {} of the data's width",
        tuple(Warp(axis, fit.value(axis), fit.times + (begin - zero) / duration) for axis in fit.lines),
        _TREND,
        {"measure": fit.by_column({i: f"{fit.columns[i]}*exp(-{name}*{less('t', zero)})" for i, name in pairs})},
        lambda amount: percent(amount * _TREND),
        start=dict.fromkeys(names, 0.0),
    )


def _clock(fit: Setting) -> Iterator[Form]:
    yield Form(
        "clock",
        "errors of {} in the snapshots' times",
        tuple(map(Delay, fit.contrasts)),
        _CLOCK,
        {"batch": ",".join([*fit.model.batch, "time"])},
        lambda amount: f"{amount * _CLOCK * fit.scaling.duration:.2g}",
        is_random=True,
        tested=len(fit.contrasts) / len(fit.times),
    )


def _soft_limit(fit: Setting) -> Iterator[Form]:
    near = [axis for axis in fit.lines if abs(fit.zeros[axis]) < _REACH * fit.widths[axis]]
    if fit.model.measure or not near or fit.equation.has_jumps or len(fit.columns) > 2:
        return
    reaches, names = np.abs(fit.extremes - fit.zeros).max(axis=0), fit.names("level", len(near))
    cubes = [Polynomial([-fit.zeros[axis], 1]) ** 3 / (-3 * reaches[axis] ** 2) for axis in near]
    texts = {axis: f"{name}*tanh({fit.columns[axis]}/{name})" for axis, name in zip(near, names, strict=True)}
    yield Form(
        "window",
        "a detector that saturates softly, and compresses the outermost values by {}",
        tuple(Warp(axis, cube, np.ones(len(fit.times))) for axis, cube in zip(near, cubes, strict=True)),
        _BEND,
        {"measure": fit.by_column(texts)},
        lambda amount: percent(amount * _BEND / 3),
        is_positive=True,
        start=dict(zip(names, 2 * (reaches * fit.scaling.scale)[near], strict=True)),
    )


def _outliers(fit: Setting) -> Iterator[Form]:
    yield Form(
        "outliers",
        "outliers in {} of the rows",
        (Junk(fit.extremes.clip(-_REACH * fit.widths, _REACH * fit.widths)),),
        _JUNK,
        {"outliers": True},
        lambda amount: percent(amount * _JUNK),
        is_positive=True,
    )


def together(forms: list[Form]) -> Iterator[Form]:
    """Growth can have either sign, so it can hide the marks that a blur leaves, and add to its effect."""
    blur, growth = (next((form for form in forms if form.cause == cause), None) for cause in CAUSES[:2])
    if blur and growth:
        is_positive = (True,) * len(blur.artefacts) + (False,) * len(growth.artefacts)
        deviations, artefacts = np.append(blur.units, growth.units), blur.artefacts + growth.artefacts
        yield Form(TOGETHER, "", artefacts, deviations, {}, is_positive=is_positive, is_suspect=False)


FORMS: dict[str, Callable[[Setting], Iterator[Form]]] = {
    "measurement_noise": _noise,
    "growth": _growth,
    "batch": _batch,
    "clock": _clock,
    "window": _soft_limit,
    "outliers": _outliers,
    "variation": variation,
}
