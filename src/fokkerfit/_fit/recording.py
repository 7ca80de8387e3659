"""The model's limits, held against the data: what reading implies, what the values show, and what contradicts them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data import Snapshots, Transform, lattice_of, sizes_of, warnings_given, with_remarks
from .._errors import InputError
from .._infer.methods import GRID, METHODS
from .._model.clouds import drawn, spread
from .._model.features import Feature
from .._model.measurement.build import check_columns
from .._model.measurement.limits import Lattice
from .._model.model import Model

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
    can_guess = method == "auto" or Feature.MEASUREMENT in METHODS[method].supports
    is_grid = method in ("auto", GRID.name) and len(data.columns) <= GRID.most_dimensions
    saturate, window, resolution = dict(model.saturate), dict(model.window), dict(model.resolution)
    notes, warnings, rows = [], list(warnings_given(data, model.saturate)), float(np.median(sizes_of(data)))
    samples = [drawn(*pair, 500) for pair in zip(data.points, data.counts or [None] * len(data), strict=True)]
    widths, bulk = np.median([spread(each) for each in samples], axis=0), np.concatenate(samples)
    for axis, name in enumerate(data.columns):
        values, transform = np.concatenate([cloud[:, axis] for cloud in data.points]), data._recording.transforms
        column = _Column(
            name, values, widths[axis] or float(values.std()), bulk[:, axis], transform.get(name, Transform())
        )
        if (detected := data._recording.saturation.get(name)) and name not in saturate:
            if can_guess:
                saturate[name] = detected
            else:
                warnings.append(f"{name} is saturated, which --method {method} takes at face value. Use --method auto.")
        if name in saturate:
            saturate[name] = _at_the_piles(column, saturate[name])
        lattice = _lattice(column, resolution.get(name), saturate.get(name, _OPEN))
        if lattice and name not in resolution:
            coarseness = _coarseness(column, lattice)
            is_coarse = coarseness > _SHOWS_IN_MOMENTS / rows**0.25
            if can_guess and (is_coarse or (is_grid and coarseness > _SHOWS_IN_CELLS / rows**0.5)):
                notes.append(f"{name} takes values {lattice.step:g} apart, so they are fitted as rounded to that step.")
            else:
                warnings += [
                    f"{name} takes values {lattice.step:g} apart, which --method {method} takes as exact. That widens "
                    "every snapshot. Use --method auto."
                ] * bool(is_coarse)
                lattice = None
        elif not lattice and data.counts and name not in resolution and _is_sparse(column, rows):
            warnings.append(
                f"The histogram's bins in {name} are not evenly spaced, so each counts as its centre alone. If they "
                "are even on a logarithmic scale, add --transform log."
            )
        if lattice:
            resolution[name] = lattice.step if not lattice.offset and not lattice.transform[0] else lattice
        for option, table in (("--saturate", saturate), ("--window", window)):
            _check_inside(column, lattice, option, table.get(name, _OPEN))
        if gate := data._recording.windows.get(name):
            own, gate = window.get(name, _OPEN), _before_rounding(column, lattice, gate)
            window[name] = (max(own[0], gate[0]), min(own[1], gate[1]))
    model = replace(model, saturate=saturate, window=window, resolution=resolution)
    return with_remarks(data, notes, warnings), model


def _at_the_piles(column: _Column, limits: Range) -> Range:
    """A limit that was written with fewer digits than the rows at it, or with more, moves to them."""
    ends = float(column.values.min()), float(column.values.max())
    low, high = (
        end if abs(end - limit) < _PRINTED * column.width and np.sum(column.values == end) > 1 else limit
        for end, limit in zip(ends, limits, strict=True)
    )
    return low, high


def _lattice(column: _Column, stated: float | Lattice | None, saturation: Range) -> Lattice | None:
    """Rounding is usually on the file's own scale, but bins may be even after the transform."""
    if stated == 0 or isinstance(stated, Lattice):
        return stated or None
    values = column.values[(saturation[0] < column.values) & (column.values < saturation[1])]
    for transform in dict.fromkeys([column.transform, Transform()]):
        if found := lattice_of(transform.backward(values), stated):
            return Lattice(*found, tuple(transform))  # pyright: ignore[reportArgumentType]
    if stated is not None:
        found = lattice_of(column.transform.backward(values))
        remedy = f"They are {found[0]:g} apart: give that step" if found else "They do not look rounded: leave it out"
        raise InputError(f"The values of {column.name!r} are not {stated:g} apart, as --resolution says. {remedy}.")
    return None


def _coarseness(column: _Column, lattice: Lattice) -> float:
    """The widest step among the typical values, in widths of a snapshot."""
    index = np.round(lattice.index(np.quantile(column.bulk, [0.05, 0.95])))
    return float(np.max(lattice.at(index + 1) - lattice.at(index)) / column.width)


def _is_sparse(column: _Column, rows: float) -> bool:
    gaps = np.diff(np.unique(column.bulk))
    return not len(gaps) or bool(np.median(gaps) > _SHOWS_IN_MOMENTS / rows**0.25 * column.width)


def _check_inside(column: _Column, lattice: Lattice | None, option: str, limits: Range) -> None:
    if limits == _OPEN:
        return
    least, most = column.values - _PRINTED * column.width, column.values + _PRINTED * column.width
    if lattice:  # rounding comes last, and can carry a value over a limit
        least, most = (lattice.at(np.round(lattice.index(column.values)) + side) for side in (-0.5, 0.5))
    if outside := int(np.count_nonzero((most < limits[0]) | (least > limits[1]))):
        scale = " The range is on the scale after --transform." * bool(column.transform.name)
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
            first = (np.ceil if inward > 0 else np.floor)(lattice.index(np.float64(limit)))
            nearest = np.round(lattice.index(inward * np.min(inward * column.values)))
            limit = float(lattice.at(inward * min(inward * first, inward * nearest) - inward / 2))
        ends.append(limit)
    return ends[0], ends[1]
