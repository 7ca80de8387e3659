"""Every cell of an AnnData, in its own order and in the coordinates of an earlier fit."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from .derived import define
from .formats.annotated import is_annotated
from .labels import label_texts
from .numbers import numbers
from .options import make_options
from .sources import load
from .state_columns import find_state
from .table import Table
from .time_cells import times_on_axis
from .transforms import transform
from .wording import listed, quoted


def holds_cells(source: Any) -> bool:
    return is_annotated(source) or isinstance(source, str | os.PathLike) and str(source).lower().endswith(".h5ad")


@dataclass(frozen=True)
class Cells:
    points: np.ndarray
    origins: tuple[str, ...]  # the table's name for each coordinate, unless a transform has changed them
    _table: Table
    _source: Mapping[str, Any]

    @staticmethod
    def of(cells: Any, columns: Sequence[str], source: Mapping[str, Any]) -> "Cells":
        """`source` is that of the fit's data, whose columns, derivations and transforms are repeated."""
        given = source.get("options", {})
        asked = given.get("columns") or list(source.get("columns", {}).values())
        try:
            options = make_options(
                columns=asked if len(asked) == len(columns) else columns,
                part=given.get("part"),
                transform=given.get("transform"),
            )
            (table,) = load(cells, options)
            define(table, options.columns)
            state = find_state(table, options.columns, set())
        except InputError as error:
            raise InputError(
                f"The fit is of {listed(columns, 6)}, and these cells need the same embedding or genes. {error}"
            ) from None
        points = np.column_stack([numbers(table, name, can_drop=False) for name in state.values()])
        transform(points, list(columns), options.transform)
        if (is_missing := ~np.isfinite(points).all(axis=1)).any():
            raise InputError(f"{is_missing.sum():,} cell(s) lack a value of the fit's columns. Leave them out.")
        return Cells(points, () if options.transform else tuple(state.values()), table, source)

    def labels(self, column: str) -> np.ndarray:
        return label_texts(self._table, self._table.require(column, "the label"))

    def times(self, column: str | None = None) -> np.ndarray:
        """From that column of `obs`; by default, the one that the fit took its times from."""
        column = str(column or self._source.get("time_column") or "time")
        if (name := self._table.find(column)) is None:
            raise InputError(f"The cells have no column {quoted(column)} in obs. Add it, with each cell's time.")
        return times_on_axis(self._table, name, self._source)
