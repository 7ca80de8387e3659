"""The ways in which one snapshot may differ from the model, whatever the reason.

On each axis its values are moved by a smooth function, and its particles are weighed by another. Its columns spill into
each other, and it is a little early or late. Each of these is expanded in a few *modes*, and modes of one *kind* share
a variance.
"""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ..._model.clouds import spread
from ..artefacts import Delay, OfSnapshots, Tilt, Warp, Wave
from ..problem import Problem

_ROWS = 2000  # of each snapshot, which tell the data's range; the rows are in a random order
_TAIL = 0.005  # of all rows, on each side, beyond which the waves stay level
DELAY_UNIT = 0.5  # of the span: the time in which a typical course moves by its width
_MOST_OTHERS = 4  # the columns after each one that may spill into it
_MOST_BLOCKS = 16  # of one condition; with more snapshots than this, neighbours share a discrepancy


class Kind(IntEnum):
    SHIFT = 0
    STRETCH = 1
    DELAY = 2
    BEND = 3
    RIPPLE = 4
    TILT = 5
    SHEAR = 6


PLAINEST = (Kind.SHIFT, Kind.STRETCH, Kind.DELAY)
# The half waves over the data's range that make up each kind: on a line, in the plane, and above.
_HALF_WAVES = {Kind.BEND: [(2, 3)] * 3, Kind.RIPPLE: [(4, 5, 6), (4,), ()], Kind.TILT: [(1, 2, 3, 4), (1, 2), (1,)]}


class Mode(NamedTuple):
    kind: Kind
    group: int  # the same for the modes of one snapshot and axis, which resemble each other
    artefact: OfSnapshots  # a size of 1 moves the rows by about the data's width, or weighs them by about e
    unit: float  # the artefact's size that does so


def modes_of(problem: Problem, kinds: tuple[Kind, ...] = tuple(Kind)) -> list[Mode]:
    """List the modes of these kinds, snapshot by snapshot."""
    rows = np.concatenate([cloud[:_ROWS] for cloud in problem.data.sample])
    shapes = [shape for axis in range(rows.shape[1]) for shape in _shapes(problem, rows, axis) if shape[0] in kinds]
    modes = []
    for block, weights in enumerate(problem.data.blocks(_MOST_BLOCKS)):
        for kind, axis, function, unit, *other in shapes:
            artefact = Tilt(axis, function, weights) if kind == Kind.TILT else Warp(axis, function, weights, *other)
            modes.append(Mode(kind, block * rows.shape[1] + axis, artefact, unit))
        modes.append(Mode(Kind.DELAY, block * rows.shape[1], Delay(weights), DELAY_UNIT))
    return modes


def _shapes(problem: Problem, rows: np.ndarray, axis: int) -> Iterator[tuple]:
    """Give each mode's kind, axis, function and unit, and for a shear the axis that the function reads."""
    values, bounds, dimension = rows[:, axis], problem.equation.bounds, rows.shape[1]
    angles, level = bounds.of_kind("periodic")[0], min(dimension, 3) - 1
    width, is_angle = _width(values), angles[axis]
    low, high = bounds.places[:, axis] if is_angle else np.quantile(values, [_TAIL, 1 - _TAIL])
    yield Kind.SHIFT, axis, Polynomial([1.0]), width
    if not is_angle:  # which has no centre to stretch from
        yield Kind.STRETCH, axis, Polynomial([-np.median(values), 1]), 1.0
    others = [(axis + step) % dimension for step in range(1, min(dimension, _MOST_OTHERS + 1))]
    for other in (other for other in others if not angles[other]):
        unit = width / _width(rows[:, other]) / np.sqrt(len(others))
        yield Kind.SHEAR, axis, Polynomial([-np.median(rows[:, other]), 1]), unit, other
    for kind, counts in _HALF_WAVES.items():
        for count in counts[level]:
            # On a circle only whole waves fit, so an odd count stands for the sine of the next even one.
            is_sine = is_angle and count % 2
            frequency = np.pi * (count + (-1 if count > 1 else 1) * is_sine) / max(high - low, width)
            wave = Wave(frequency, is_sine * np.pi / 2 - frequency * low, low, high)
            yield kind, axis, wave, 1.0 if kind == Kind.TILT else width / count


def _width(values: np.ndarray) -> float:
    return max(float(spread(values[:, None])[0]), 1e-9)
