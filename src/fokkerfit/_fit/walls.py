"""The model's walls, held against the data."""

import numpy as np

from .._data import Snapshots, with_points, with_remarks
from .._errors import InputError
from .._formula import labelled
from .._model.clouds import spread, thinned
from .._model.model import Model
from .._model.population.build import walls_of

_PRINTED = 2e-3  # of a column's width: so far a wall and the rows at it may differ by the digits that were written
_MOST_TURNS = 2  # over which rows may be spread before their unit is in doubt
_PILED = 0.02  # the share of a snapshot exactly at a wall that holds nothing


def within_walls(data: Snapshots, model: Model) -> Snapshots:
    """With angles brought into their range, and rows that were written just beside a wall put at it."""
    if (walls := walls_of(model, (*data.columns, *model.hidden))) is None:
        return data
    pooled, notes, warnings = np.concatenate(data.points), [], list(data.warnings)
    is_blurred = bool(model.measurement_noise or model.background is not None or model.batch or model.outliers)
    for axis, column in enumerate(data.columns):
        bounds, values, ends = walls.bounds.on([axis]), pooled[:, [axis]], walls.ends[axis]
        if not any(ends) or any(labelled(text)[0] in (None, column) for text in model.measure):
            continue
        (low, high), slack = walls.places[:, axis], _PRINTED * spread(thinned(values, 20_000))[0]
        is_outside = (values < low - slack) | (values > high + slack)
        if "periodic" in ends:
            pooled[:, [axis]] = bounds.wrapped(values)
            if (turns := np.ptp(values) / (high - low)) > _MOST_TURNS:
                warnings.append(
                    f"{column} runs from {values.min():g} to {values.max():g}, which is {turns:.3g} periods. Check "
                    "that --periodic is in the data's own unit, degrees or radians."
                )
            notes += [f"Wrapped {is_outside.sum():,} row(s) of {column} into its period."] * bool(is_outside.any())
        elif not is_blurred and column not in model.resolution:
            if is_outside.any():
                raise InputError(
                    f"{is_outside.sum():,} row(s) of {column!r} lie beyond its walls, {low:g} to {high:g}: the "
                    f"values run from {values.min():g} to {values.max():g}. Move the wall, which is on the scale after "
                    "--transform, or explain those rows with --measurement-noise or --outliers."
                )
            pooled[:, axis] = _at_the_walls(values[:, 0].clip(low, high), (low, high), slack)
            warnings += _piles(data, pooled[:, axis], column, (low, high), ends)
    clouds = np.split(pooled, np.cumsum([len(cloud) for cloud in data.points])[:-1])
    return with_remarks(with_points(data, clouds), notes, warnings)


def _at_the_walls(values: np.ndarray, walls: tuple[float, float], slack: float) -> np.ndarray:
    """A pile at the very end of the data is at the wall, if that is within the digits."""
    for wall, end in zip(walls, (values.min(), values.max()), strict=True):
        if abs(end - wall) < slack and np.sum(values == end) > 2:
            values = np.where(values == end, wall, values)
    return values


def _piles(
    data: Snapshots, values: np.ndarray, column: str, walls: tuple[float, float], ends: tuple[str, str]
) -> list[str]:
    return [
        f"{share:.0%} of the rows are exactly at {column} = {wall:g}, where --{kind} keeps none. Use --absorb there."
        for wall, kind in zip(walls, ends, strict=True)
        if kind in ("reflect", "escape") and not data.counts and (share := np.mean(values == wall)) > _PILED
    ]
