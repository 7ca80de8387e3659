"""The population's size at each time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import InputError
from .numbers import numbers
from .options import make_options
from .particles import label_texts
from .sources import load
from .table import Table, as_cell
from .time_column import time_candidates
from .times import parse_time
from .wording import listed

_COLUMNS = "time, size and perhaps stderr"

Labels = tuple[tuple[str, tuple[str, ...]], ...]  # each label column's name, with its text in each row
SizeColumns = tuple[np.ndarray, np.ndarray, np.ndarray | None, Labels]


def read_sizes(source: Any, time_unit: str | None) -> SizeColumns:
    """Increasing times in the data's unit, sizes, their standard errors if the table has them, and its labels."""
    try:
        return _read(source, time_unit)
    except InputError as error:
        raise InputError(f"In the table for --sizes: {error}") from None


def _mapped(source: Mapping[Any, Any]) -> Table:
    """Sizes by time, or columns by name."""
    if all(np.ndim(value) == 0 for value in source.values()):
        source = {"time": list(source), "size": list(source.values())}
    columns = {
        str(name): np.array([as_cell(cell) for cell in np.ravel(np.array(cells, object))], object)
        for name, cells in source.items()
    }
    if len(lengths := {len(column) for column in columns.values()}) > 1 or 0 in lengths:
        raise InputError("The mapping needs a size for each time, or columns of one length.")
    return Table("The mapping", columns, np.arange(lengths.pop()) + 1)


def _read(source: Any, time_unit: str | None) -> SizeColumns:
    tables = [_mapped(source)] if isinstance(source, Mapping) else load(source, make_options())[0]
    if len(tables) > 1:
        raise InputError(f"It must be one table, not {listed(table.origin for table in tables)}.")
    table = tables[0]
    clock, size, stderr = (table.find(name) for name in ("time", "size", "stderr"))
    clock = clock or next(iter(time_candidates(table)), None)
    if clock is None or size is None:
        raise InputError(f"{table.origin} has the header {listed(table.columns)}. It needs the columns {_COLUMNS}.")
    try:
        times = numbers(table, clock, can_drop=False)
    except InputError:
        times = np.array([parse_time(str(cell), time_unit) for cell in table.columns[clock]])
    values = {name: numbers(table, name, can_drop=False) for name in (size, stderr) if name is not None}
    for name, column in {clock: times, **values}.items():
        if (is_bad := ~np.isfinite(column) | (column <= 0) & (name != clock)).any():
            wanted = "a time" if name == clock else "a number above 0"
            raise InputError(f"{table.origin}, row {table.rows[np.argmax(is_bad)]}: {name} needs {wanted}.")
    order = np.argsort(times, kind="stable")
    others = [name for name in table.columns if name not in (clock, size, stderr)]
    labels = tuple((name, tuple(label_texts(table.columns[name])[order].tolist())) for name in others)
    return times[order], values[size][order], None if stderr is None else values[stderr][order], labels
