"""From a model's options to its instrument."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._arguments import suggestion
from ..._errors import InputError
from ..._formula import Name, Number
from .. import formula
from ..column_formulas import formulas_by_column, parse_for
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

_JUNK_REACH = 5.0  # widths, on each side of the centre, where no data show the junk's range
_PAST_A_LIMIT = 0.25  # of its range, by which junk is supposed to go on beyond a saturation


def measurement_of(
    model: Model, columns: tuple[str, ...], scaling: Scaling, times: np.ndarray, extent: np.ndarray | None = None
) -> Measurement:
    """`scaling` is that of the recorded values, `times` are the snapshots', and `extent` (2, d) holds all rows."""
    steps: list[Step] = []
    limits = _limits(model, columns)
    if model.measure:
        texts = formulas_by_column(model.measure, columns, "--measure", dict(zip(columns, columns, strict=True)))
        trees = [Name(c) if c == text else parse_for(text, columns) for c, text in zip(columns, texts, strict=True)]
        steps.append(Response(tuple(trees), np.hypot(scaling.centre, scaling.scale)))
    if model.background is not None:
        steps.append(Background.of(control_of(model.background, columns)))
    if model.measurement_noise:
        trees = tuple(parse_for(text, columns) for text in noise_formulas(model, columns))
        if negative := [tree.value for tree in trees if isinstance(tree, Number) and tree.value < 0]:
            raise InputError(f"--measurement-noise is a standard deviation, so it cannot be {negative[0]:g}.")
        steps.append(MeasurementNoise(trees, scaling.scale, (), np.zeros(0)))
    if model.batch:
        steps.append(BatchEffects(tuple(model.batch), np.array(times, float), scaling.scale))
    if model.outliers:
        ends = scaling.to_x(np.array([[-_JUNK_REACH], [_JUNK_REACH]])) if extent is None else extent
        if limits is not None:
            is_piled = np.isclose(ends, limits.saturation, 1e-9, 0)
            ends = ends + is_piled * np.array([[-_PAST_A_LIMIT], [_PAST_A_LIMIT]]) * np.ptp(ends, axis=0)
        steps.append(Outliers.between(ends[0], ends[1], scaling.centre, scaling.scale))
    return Measurement(tuple(steps), limits)


def noise_formulas(model: Model, columns: tuple[str, ...]) -> list[str]:
    texts = list(model.measurement_noise)
    if len(texts) == 1 and ":" not in texts[0]:
        texts *= len(columns)
    return formulas_by_column(texts, columns, "--measurement-noise", dict.fromkeys(columns, "0"))


def control_of(stated: Any, columns: tuple[str, ...]) -> Control:
    """Without data there is no transform, so the control is on the scale of the equation."""
    if not isinstance(stated, Control):
        from ..._data import read_control

        stated = Control(read_control(stated, columns)[0], (("", 1.0),) * len(columns))
    if stated.rows.shape[1] != len(columns):
        raise InputError(f"The control has {stated.rows.shape[1]} column(s), and the model has {len(columns)}.")
    return stated


def with_amplitudes(equation: Equation, model: Model) -> Equation:
    """Hand those unknowns to the noise of measurement that only it has, and whose sign makes no difference."""
    steps, stated = list(equation.measurement.steps), {**model.start, **model.fix}
    for number, step in enumerate(steps):
        if not isinstance(step, MeasurementNoise) or step.amplitudes:
            continue
        others = [tree for block, _ in equation.blocks.values() if block is not step for tree in block.formulas]
        own = {name for tree in step.formulas for name in formula.names(tree)}
        own -= {name for tree in others for name in formula.names(tree)}
        names = [name for name in equation.unknowns if name in own and is_even(name, step.formulas)]
        sizes = magnitudes(equation, {name: value for name, value in stated.items() if name not in names}).steps
        units = sizes[[equation.unknowns.index(name) for name in names]]
        steps[number] = dataclasses.replace(step, amplitudes=tuple(names), units=units)
        equation = dataclasses.replace(
            equation,
            unknowns=tuple(name for name in equation.unknowns if name not in names),
            measurement=dataclasses.replace(equation.measurement, steps=tuple(steps)),
        )
    return equation


def check_columns(model: Model, columns: Sequence[str]) -> None:
    for option in ("saturate", "window", "resolution"):
        for column in getattr(model, option):
            if column not in columns:
                raise InputError(
                    f"--{option} names {column!r}, which is not a state column ({', '.join(columns)})."
                    f"{suggestion(column, list(columns))}"
                )


def _limits(model: Model, columns: tuple[str, ...]) -> Limits | None:
    check_columns(model, columns)

    def ends(table: Mapping[str, tuple[float, float]]) -> np.ndarray:
        return np.array([table.get(column, (-np.inf, np.inf)) for column in columns]).T

    steps = [model.resolution.get(column) for column in columns]
    lattices = tuple(step if isinstance(step, Lattice) else Lattice(step) if step else None for step in steps)
    limits = Limits(ends(model.saturate), ends(model.window), lattices)
    if (is_empty := limits.seen[0] >= limits.seen[1]).any():
        raise InputError(f"--saturate and --window leave no range for {columns[np.argmax(is_empty)]!r}. Widen one.")
    return limits if any(lattices) or np.isfinite(limits.seen).any() else None
