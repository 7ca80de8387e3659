"""The model's limits, held against the data: what reading implies, what the values show, and what contradicts them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data import Snapshots, Transform, lattice_of, sizes_of, warnings_given, with_remarks
from .._errors import InputError
from .._infer.plan import honours_limits, may_bin
from .._model.clouds import drawn, spread
from .._model.measurement.build import check_columns
from .._model.measurement.limits import Lattice
from .._model.model import Model
from .row_order import in_standard_order
from .walls import within_walls

Range = tuple[float, float]

_OPEN = (-np.inf, np.inf)
_PRINTED = 2e-3  # of a column's width: so far a limit and the rows at it may differ by the digits that were written
# Steps, in widths of a snapshot, from which rounding shows: in the grid's test of fit, over the root of the rows;
# and in the variance, over their fourth root.
_SHOWS_IN_CELLS, _SHOWS_IN_MOMENTS = 0.3, 1.3


class _Column(NamedTuple):
    name: str
    values: np.ndarray  # of all snapshots
    width: float  # of a typical snapshot
    bulk: np.ndarray  # a few typical values
    transform: Transform


def with_recording(data: Snapshots, model: Model, method: str) -> tuple[Snapshots, Model]:
    """The model with the implied and guessed limits filled in, and the data with notes of them.

    A guess is only made where the method can honour it.
    """
    check_columns(model, data.columns)
    data = in_standard_order(data)
    saturate, window = dict(model.saturate), dict(model.window)
    # A whole lattice was found in the data of an earlier fit, and these may have another.
    resolution: dict = {name: step for name, step in model.resolution.items() if not isinstance(step, Lattice)}
    # Piles at a wall are explained, or else `within_walls` has better advice.
    explained = [*model.saturate, *model.absorb, *model.reflect, *model.escape]
    notes, warnings = list[str](), list(warnings_given(data, explained))
    for column in _columns(data):
        name = column.name
        if (detected := data._recording.saturation.get(name)) and name not in saturate:
            if honours_limits(method):
                saturate[name] = detected
            else:
                warnings.append(f"{name} is saturated, which --method {method} takes at face value. Use --method auto.")
        if name in saturate:
            saturate[name] = _at_the_piles(column, saturate[name])
        lattice = _lattice(column, resolution.get(name), saturate.get(name, _OPEN))
        if name not in resolution:
            lattice = _guessed(data, column, lattice, method, notes, warnings)
        if lattice and (name not in resolution or lattice.offset or lattice.transform[0]):
            resolution[name] = lattice
        for option, table in (("--saturate", saturate), ("--window", window)):
            _check_inside(column, lattice, option, table.get(name, _OPEN))
        if gate := data._recording.windows.get(name):
            own, gate = window.get(name, _OPEN), _before_rounding(column, lattice, gate)
            window[name] = (max(own[0], gate[0]), min(own[1], gate[1]))
    model = replace(model, saturate=saturate, window=window, resolution=resolution)
    return within_walls(with_remarks(data, notes, warnings), model), model


def _columns(data: Snapshots) -> Iterator[_Column]:
    samples = [drawn(*pair, 500) for pair in zip(data.points, data.counts or [None] * len(data), strict=True)]
    widths, bulk = np.median([spread(each) for each in samples], axis=0), np.concatenate(samples)
    for axis, name in enumerate(data.columns):
        values = np.concatenate([cloud[:, axis] for cloud in data.points])
        transform = data._recording.transforms.get(name, Transform())
        yield _Column(name, values, widths[axis] or float(values.std()), bulk[:, axis], transform)


def _guessed(
    data: Snapshots, column: _Column, found: Lattice | None, method: str, notes: list[str], warnings: list[str]
) -> Lattice | None:
    """The lattice that was found, if it matters to this method and it can be honoured."""
    name, rows = column.name, float(np.median(sizes_of(data)))
    coarse = _SHOWS_IN_MOMENTS / rows**0.25 * column.width
    if found is None:
        if data.counts and not np.median(np.append(np.diff(np.unique(column.bulk)), np.inf)) < coarse:
            warnings.append(
                f"The histogram's bins in {name} are not evenly spaced, so each counts as its centre alone. If they "
                "are even on a logarithmic scale, add --transform log."
            )
        return None
    index = np.round(found.index(np.quantile(column.bulk, [0.05, 0.95])))
    step = float(np.max(found.at(index + 1) - found.at(index)))
    shows_in_bins = may_bin(method, len(data.columns)) and step > _SHOWS_IN_CELLS / rows**0.5 * column.width
    if honours_limits(method) and (step > coarse or shows_in_bins):
        notes.append(f"{name} takes values {found.step:g} apart, so they are fitted as rounded to that step.")
        return found
    if step > coarse:
        warnings.append(
            f"{name} takes values {found.step:g} apart, which --method {method} takes as exact. That widens every "
            "snapshot. Use --method auto."
        )
    return None


def _at_the_piles(column: _Column, limits: Range) -> Range:
    """A limit that was written with fewer digits than the rows at it, or with more, moves to them."""
    ends = float(column.values.min()), float(column.values.max())
    low, high = (
        end if abs(end - limit) < _PRINTED * column.width and np.sum(column.values == end) > 1 else limit
        for end, limit in zip(ends, limits, strict=True)
    )
    return low, high


def _lattice(column: _Column, stated: float | None, saturation: Range) -> Lattice | None:
    """Rounding is usually on the file's own scale, but bins may be even after the transform."""
    if stated == 0:
        return None
    values = column.values[(saturation[0] < column.values) & (column.values < saturation[1])]
    for transform in dict.fromkeys([column.transform, Transform()]):
        if found := lattice_of(transform.backward(values), stated):
            return Lattice(*found, tuple(transform))  # pyright: ignore[reportArgumentType]
    if stated is not None:
        found = lattice_of(column.transform.backward(values))
        remedy = f"They are {found[0]:g} apart: give that step" if found else "They do not look rounded: leave it out"
        raise InputError(f"The values of {column.name!r} are not {stated:g} apart, as --resolution says. {remedy}.")
    return None


def _check_inside(column: _Column, lattice: Lattice | None, option: str, limits: Range) -> None:
    if limits == _OPEN:
        return
    least, most = column.values - _PRINTED * column.width, column.values + _PRINTED * column.width
    if lattice:  # rounding comes last, and can carry a value over a limit
        least, most = (lattice.at(np.round(lattice.index(column.values)) + side) for side in (-0.5, 0.5))
    if outside := int(np.count_nonzero((most < limits[0]) | (least > limits[1]))):
        scale = " The range is on the scale after --transform." if column.transform.name else ""
        remedy = "or cut them off with --where, which implies its window" if option == "--window" else "or leave it out"
        raise InputError(
            f"{outside:,} row(s) of {column.name!r} lie outside the range of {option}, {limits[0]:g} to {limits[1]:g}: "
            f"the values run from {column.values.min():g} to {column.values.max():g}.{scale} Widen the range, {remedy}."
        )


def _before_rounding(column: _Column, lattice: Lattice | None, gate: Range) -> Range:
    """A gate saw the recorded values. One at which no row sits did not let its own value pass."""
    ends = []
    for limit, inward in zip(gate, (1, -1), strict=True):
        if np.isfinite(limit):
            slack = 1e-7 * column.width
            limit += inward * slack * (-1 if np.any(np.abs(column.values - limit) < slack) else 1)
        if lattice and np.isfinite(limit):
            first = (np.ceil if inward > 0 else np.floor)(lattice.index(np.array(limit)))
            nearest = np.round(lattice.index(inward * np.min(inward * column.values)))
            limit = float(lattice.at(inward * min(inward * first, inward * nearest) - inward / 2))
        ends.append(limit)
    return ends[0], ends[1]
