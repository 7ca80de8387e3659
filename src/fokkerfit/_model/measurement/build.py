"""From a model's options to its instrument."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._data import read_control
from ..._errors import InputError
from ..._formula import Name, Number, names
from ..column_formulas import check_column, formulas_by_column, parse_for
from ..equation import Equation
from ..magnitudes import magnitudes
from ..model import Model
from ..scaling import Scaling
from .background import Background, Control
from .batch import BatchEffects
from .chain import Measurement
from .limits import Lattice, Limits
from .noise import MeasurementNoise, is_even
from .outliers import Outliers
from .response import Response
from .step import Step

_OUTLIERS_REACH = 5.0  # widths, on each side of the centre, where no data show the outliers' range
_PAST_A_LIMIT = 0.25  # of their range, by which outliers are supposed to go on beyond a saturation


def measurement_of(
    model: Model, columns: tuple[str, ...], scaling: Scaling, times: np.ndarray, extent: np.ndarray | None = None
) -> Measurement:
    """Build the instrument's steps, in the order in which they act.

    `scaling` is that of the recorded values, `times` are the snapshots', and `extent` (2, d) is a box around all rows.
    """
    steps: list[Step] = []
    limits = _limits(model, columns)
    if model.measure:
        texts = formulas_by_column(model.measure, columns, "--measure", dict(zip(columns, columns, strict=True)))
        # A column that is recorded as it is may have a name that no formula could spell.
        pairs = zip(columns, texts, strict=True)
        trees = [Name(column) if text == column else parse_for(text, columns) for column, text in pairs]
        steps.append(Response(tuple(trees), np.hypot(scaling.centre, scaling.scale)))
    if model.background is not None:
        steps.append(Background.of(_control(model.background, columns)))
    if model.measurement_noise:
        trees = tuple(parse_for(text, columns) for text in noise_formulas(model, columns))
        for tree in trees:
            if isinstance(tree, Number) and tree.value < 0:
                raise InputError(f"--measurement-noise is a standard deviation, so it cannot be {tree.value:g}.")
        steps.append(MeasurementNoise(trees, scaling.scale, (), np.zeros(0)))
    if model.batch:
        steps.append(BatchEffects(model.batch, np.array(times, float), scaling.scale))
    if model.outliers:
        ends = scaling.to_x(np.array([[-_OUTLIERS_REACH], [_OUTLIERS_REACH]])) if extent is None else extent
        if limits is not None:
            is_piled = np.isclose(ends, limits.saturation, 1e-9, 0)
            ends = ends + is_piled * np.array([[-_PAST_A_LIMIT], [_PAST_A_LIMIT]]) * np.ptp(ends, axis=0)
        steps.append(Outliers.between(ends[0], ends[1], scaling.centre, scaling.scale))
    return Measurement(tuple(steps), limits)


def noise_formulas(model: Model, columns: tuple[str, ...]) -> list[str]:
    """Return the deviation's formula for each column. A single one without a label holds for all."""
    texts = list(model.measurement_noise)
    if len(texts) == 1 and ":" not in texts[0]:
        texts *= len(columns)
    return formulas_by_column(texts, columns, "--measurement-noise", dict.fromkeys(columns, "0"))


def _control(stated: Any, columns: tuple[str, ...]) -> Control:
    """Read the control, unless a fit has. Without data there is no transform, so it is on the equation's scale."""
    if not isinstance(stated, Control):
        stated = Control(read_control(stated, columns)[0], (("", 1.0),) * len(columns))
    if stated.rows.shape[1] != len(columns):
        raise InputError(f"The control has {stated.rows.shape[1]} column(s), and the model has {len(columns)}.")
    return stated


def with_amplitudes(equation: Equation, model: Model) -> Equation:
    """Hand those unknowns to the noise of measurement that only it has, and whose sign makes no difference."""
    noise = equation.measurement.step(MeasurementNoise)
    if noise is None or noise.amplitudes:
        return equation
    private = set(names(*noise.formulas)) - set(equation.formula_names(but=noise))
    amplitudes = tuple(name for name in equation.unknowns if name in private and is_even(name, noise.formulas))
    given = {name: value for name, value in {**model.start, **model.fix}.items() if name not in amplitudes}
    units = magnitudes(equation, given).steps[[equation.unknowns.index(name) for name in amplitudes]]
    owner = replace(noise, amplitudes=amplitudes, units=units)
    steps = tuple(owner if step is noise else step for step in equation.measurement.steps)
    unknowns = tuple(name for name in equation.unknowns if name not in amplitudes)
    return replace(equation, unknowns=unknowns, measurement=replace(equation.measurement, steps=steps))


def check_columns(model: Model, columns: Sequence[str]) -> None:
    """Refuse a limit of the instrument on a column that the state lacks."""
    for option in ("saturate", "window", "resolution"):
        for column in getattr(model, option):
            check_column(column, columns, f"--{option}")


def _limits(model: Model, columns: tuple[str, ...]) -> Limits | None:
    check_columns(model, columns)

    def ends(table: Mapping[str, tuple[float, float]]) -> np.ndarray:
        return np.array([table.get(column, (-np.inf, np.inf)) for column in columns]).T

    steps = [model.resolution.get(column) for column in columns]
    lattices = tuple(step if isinstance(step, Lattice) else Lattice(step) if step else None for step in steps)
    limits = Limits(ends(model.saturate), ends(model.window), lattices)
    is_empty = limits.seen[0] >= limits.seen[1]
    if is_empty.any():
        raise InputError(f"--saturate and --window leave no range for {columns[np.argmax(is_empty)]!r}. Widen one.")
    return limits if any(lattices) or np.isfinite(limits.seen).any() else None
