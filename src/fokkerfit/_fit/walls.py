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
    """Return the data with angles brought into their range, and rows that were written just beside a wall put at it."""
    walls = walls_of(model, (*data.columns, *model.hidden))
    if walls is None:
        return data
    pooled, notes, warnings = np.concatenate(data.points), [], list(data.warnings)
    is_blurred = bool(model.measurement_noise or model.background is not None or model.batch or model.outliers)
    for axis, column in enumerate(data.columns):
        values, kinds = pooled[:, [axis]], walls.ends[axis]
        if not any(kinds) or any(labelled(text)[0] in (None, column) for text in model.measure):
            continue
        low, high = walls.places[:, axis]
        slack = _PRINTED * spread(thinned(values, 20_000))[0]
        outside = np.sum((values < low - slack) | (values > high + slack))
        if "periodic" in kinds:
            pooled[:, [axis]] = walls.bounds.on([axis]).wrapped(values)
            turns = np.ptp(values) / (high - low)
            if turns > _MOST_TURNS:
                warnings.append(
                    f"{column} runs from {values.min():g} to {values.max():g}, which is {turns:.3g} periods. Check "
                    "that --periodic is in the data's own unit, degrees or radians."
                )
            if outside:
                notes.append(f"Wrapped {outside:,} row(s) of {column} into its period.")
        elif not is_blurred and column not in model.resolution:
            if outside:
                raise InputError(
                    f"{outside:,} row(s) of {column!r} lie beyond its walls, {low:g} to {high:g}: the values run from "
                    f"{values.min():g} to {values.max():g}. Move the wall, which is on the scale after --transform, or "
                    "explain those rows with --measurement-noise or --outliers."
                )
            values = values[:, 0].clip(low, high)
            for wall, kind, extreme in zip((low, high), kinds, (values.min(), values.max()), strict=True):
                # A pile at the very end of the data is at the wall, if that is within the digits.
                if abs(extreme - wall) < slack and np.sum(values == extreme) > 2:
                    values[values == extreme] = wall
                share = np.mean(values == wall)
                if kind in ("reflect", "escape") and not data.counts and share > _PILED:
                    warnings.append(
                        f"{share:.0%} of the rows are exactly at {column} = {wall:g}, where --{kind} keeps none. Use "
                        "--absorb there."
                    )
            pooled[:, axis] = values
    clouds = np.split(pooled, np.cumsum([len(cloud) for cloud in data.points])[:-1])
    return with_remarks(with_points(data, clouds), notes, warnings)
