"""MATLAB's struct arrays: data(i).time and data(i).x, where each element is a snapshot, a track or a particle."""

from typing import Any

import numpy as np

from ..._errors import InputError
from ..options import Options
from ..roles import time_rank, with_unit
from ..table import Table, array_table, as_cell, as_cells, make_table, named_columns, text_of
from ..wording import clean, listed, quoted


def is_struct_array(value: np.ndarray) -> bool:
    return value.dtype == object and value.ndim == 1 and all(isinstance(cell, dict) for cell in value)


def only_field(records: np.ndarray, field: str) -> np.ndarray:
    """The structs without their other arrays, but for times."""
    others = [name for name in _array_fields(records) if name != field and not time_rank(name)]
    return np.array([{name: value for name, value in record.items() if name not in others} for record in records])


def _array_fields(records: np.ndarray) -> list[str]:
    return [name for name in records[0] if any(np.size(record.get(name)) > 1 for record in records)]


def struct_tables(origin: str, records: np.ndarray, times: list[Any], options: Options) -> list[Table]:
    """`times` are those given beside the structs, if any."""
    if any(record.keys() != records[0].keys() for record in records):
        raise InputError(f"{origin} holds structs with different fields. Give them all the same.")
    arrays = _array_fields(records)
    singles = [n for n in records[0] if n not in arrays and all(isinstance(r[n], np.ndarray) for r in records)]
    labels = {name: [as_cell(r[name].item()) if r[name].size else "" for r in records] for name in singles}
    if not arrays:
        return [make_table(origin, list(labels), [as_cells(np.array(c, dtype=object)) for c in labels.values()])]
    tables = [_element(f"{origin}({i + 1})", {n: record[n] for n in arrays}) for i, record in enumerate(records)]
    for i, table in enumerate(tables):
        table.facts = {name: clean(text_of(cells[i])) for name, cells in labels.items()}
    clocks = [n for n in labels if (n == options.time_column if options.time_column else time_rank(n) > 1)]
    if len(clocks) > 1 and not options.times:
        raise InputError(f"{origin} has several times. Give --time-column one of {listed(clocks)}.")
    if clocks and not options.times:
        times = [with_unit(time, clocks[0]) for time in labels[clocks[0]]]
        tables[0].notes.append(f"Each struct is a snapshot of {listed(arrays)}, at the time in {quoted(clocks[0])}.")
    elif any(time_rank(name) > 1 for name in arrays) and not options.times:
        return tables  # each has a time for each row
    if len(times) != len(tables):
        raise InputError(
            f"{origin} holds {len(tables)} structs, but there are {len(times)} times. Give one each with --times, "
            "or name their field with --time-column."
        )
    for table, time in zip(tables, times, strict=True):
        table.time = time
    return tables


def _element(origin: str, fields: dict[str, Any]) -> Table:
    arrays = {name: np.atleast_1d(value) for name, value in fields.items()}
    if len(arrays) == 1 and (only := next(iter(arrays.values()))).ndim != 1:
        return array_table(origin, only)
    shapes = [value.shape for value in arrays.values()]
    if len({shape[0] for shape in shapes}) > 1 or sum(len(shape) - 1 for shape in shapes) > 1 or shapes[0] == (0,):
        found = listed(f"{name} ({'x'.join(map(str, value.shape))})" for name, value in arrays.items())
        raise InputError(f"{origin} holds {found}, which form no table. Choose a field, as in --part data.x.")
    return make_table(origin, *named_columns(arrays.items()))
