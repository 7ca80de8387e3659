"""Named arrays: those of .npy and .npz files, of a MATLAB file, or of a mapping."""

import io
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import InputError
from ..options import Options
from ..roles import named_unit, only_time, time_rank
from ..table import Table, array_table, as_cell, as_cells, distinct, make_table, text_of
from ..times import is_time, with_unit
from ..wording import clean, listed, quoted


def read_numpy(origin: str, content: bytes, options: Options) -> list[Table]:
    try:
        loaded = np.load(io.BytesIO(content), allow_pickle=False)
        variables = {"array": loaded} if isinstance(loaded, np.ndarray) else loaded
        is_chosen = options.part in variables
        variables = {n: variables[n] for n in variables if not is_chosen or n == options.part or is_needed(n, options)}
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise InputError(
            f"{origin} holds pickled objects, which could run code and are never loaded. "
            "Save one plain array for each time: numpy.savez(path, t0=..., t12=...)."
        ) from None
    return variable_tables(origin, variables, options)


def is_needed(name: str, options: Options) -> bool:
    """Whether a variable beside the one that `part` names may hold its times."""
    return name == options.time_column or time_rank(name.split(".")[-1]) > 1


def variable_tables(origin: str, variables: Mapping[str, np.ndarray], options: Options) -> list[Table]:
    """Find the particles and their times among named arrays."""
    variables = {name: value for name, value in variables.items() if value.size > 1 or is_time(name)}
    if inner := {n: value for n, value in variables.items() if n.startswith(f"{options.part}.")}:  # a struct's fields
        has_times = any(is_needed(name, options) for name in inner)
        outer = {name: value for name, value in variables.items() if not has_times and is_needed(name, options)}
        return variable_tables(origin, inner | outer, replace(options, part=None))
    if options.part is None and len(variables) > 1 and all(is_time(_field(name)) for name in variables):
        refuse_time_column(options)
        return [replace(array_table(f"{origin}, {quoted(n)}", value), time=_field(n)) for n, value in variables.items()]

    lists = [name for name, value in variables.items() if value.ndim == 1 and not is_cell_array(value)]
    clocks = [name for name in lists if time_rank(_field(name)) > 1]
    clocks = [options.time_column] if options.time_column in variables else [] if options.times else clocks
    rest = {name: value for name, value in variables.items() if name not in clocks}
    if options.part is None and len(clocks) <= 1 and len(rest) > 0 and _are_columns(variables):
        names, columns = _named_columns(variables)
        is_stack = clocks and len(distinct(as_cells(variables[clocks[0]]))[0]) == len(columns[0])
        if not is_stack:
            return [make_table(origin, names, columns)]

    name, value = _choose(origin, rest, options.part)
    clock = only_time(origin, clocks)
    times = _time_list(variables[clock]) if clock else list(options.times)
    if _is_struct_array(value):
        return _struct_tables(f"{origin}, {quoted(name)}", value, times, options)
    tables = _snapshots(f"{origin}, {quoted(name)}" if len(variables) > 1 else origin, value, times, bool(clocks))
    if clocks:
        tables[0].notes.append(f"The particles are in {quoted(name)} and their times in {quoted(clocks[0])}.")
    return tables


def _field(name: str) -> str:
    """A variable's name without its struct's."""
    return name if is_time(name) else name.split(".")[-1]


def refuse_time_column(options: Options) -> None:
    if options.time_column is not None:
        raise InputError("The names or keys are the times here. Leave out --time-column.")


def _time_list(times: np.ndarray) -> list[Any]:
    values, codes = distinct(as_cells(times.ravel()))
    return [values[code] for code in codes]


def _are_columns(variables: Mapping[str, np.ndarray]) -> bool:
    values = list(variables.values())
    is_flat = all(value.ndim in (1, 2) and not is_cell_array(value) for value in values)
    is_aligned = is_flat and len({len(value) for value in values}) == 1
    return len(values) > 1 and is_aligned and sum(value.ndim == 2 for value in values) <= 1


def is_cell_array(value: np.ndarray) -> bool:
    return value.dtype == object and all(isinstance(cell, np.ndarray | dict) for cell in value.ravel())


def _choose(origin: str, variables: Mapping[str, np.ndarray], part: str | None) -> tuple[str, np.ndarray]:
    """The variable that `part` names, where name{3} is a cell, or else the only one."""
    if part is None and len(variables) == 1:
        return next(iter(variables.items()))
    if part in variables:
        return str(part), variables[str(part)]
    whole, _, field = (part or "").rpartition(".")
    if whole in variables and _is_struct_array(variables[whole]) and field in variables[whole][0]:
        others = [name for name in _array_fields(variables[whole]) if name != field and not time_rank(name)]
        return str(part), np.array([{n: record[n] for n in record if n not in others} for record in variables[whole]])
    match = re.fullmatch(r"(.+)\{(\d{1,9})\}", part or "")
    if match and match[1] in variables and 1 <= int(match[2]) <= variables[match[1]].size:
        return match[0], np.asarray(variables[match[1]].ravel(order="F")[int(match[2]) - 1])
    if not variables:
        raise InputError(f"{origin} has no array of particles. Save them as an (n, d) array.")
    problem = "holds several arrays" if part is None else f"has no array {quoted(part)}"
    raise InputError(f"{origin} {problem}. Say with --part which holds the particles: {_shapes(variables)}.")


def _snapshots(origin: str, value: np.ndarray, times: list[Any], is_from_file: bool) -> list[Table]:
    axes = []
    if is_cell_array(value):
        slices = [np.asarray(cell) for cell in value.ravel()]
        if any(cell.ndim > 2 for cell in slices):
            raise InputError(
                f"{origin} holds {len(slices)} cells, each a whole time course. Choose one, as in --part 'name{{1}}'."
            )
    elif value.ndim == 2 and len(times) == len(value) > len(set(times)):  # a time for each row
        table = array_table(origin, value)
        table.columns["time"] = as_cells(np.array(times, dtype=object))
        return [table]
    elif value.ndim == 3 or (value.ndim == 2 and (len(times) > 1 or is_from_file)):
        axes = [axis for axis, size in enumerate(value.shape) if size == len(times)]
        if not axes or (len(axes) > 1 and axes[0] != 0):
            raise InputError(
                f"{origin} has shape {value.shape}, and {len(times)} times do not single out one of its axes. "
                "Arrange it as (time, particle, coordinate) and give each slice's time with --times."
            )
        slices = list(np.moveaxis(value, axes[0], 0))
    else:
        return [array_table(origin, value)]
    tables = [array_table(f"{origin}, slice {i + 1}", cloud) for i, cloud in enumerate(slices)]
    if times:
        _set_times(origin, tables, times)
    tables[0].notes.append(f"Read the array of shape {value.shape} as {len(slices)} snapshots, with rows as particles.")
    if len(axes) > 1:
        tables[0].warnings.append(
            f"{origin} has shape {value.shape}, so its {len(times)} times fit more than one axis. Took the first as "
            "the time. If that is wrong, or to leave no doubt, save one array for each time."
        )
    return tables


def _set_times(origin: str, tables: list[Table], times: list[Any]) -> None:
    if len(times) != len(tables):
        raise InputError(
            f"{origin} holds {len(tables)} snapshots, but there are {len(times)} times. Give one each with --times, "
            "or name what holds them with --time-column."
        )
    for table, time in zip(tables, times, strict=True):
        table.time = time


def _is_struct_array(value: np.ndarray) -> bool:
    return value.dtype == object and value.ndim == 1 and all(isinstance(cell, dict) for cell in value)


def _array_fields(records: np.ndarray) -> list[str]:
    return [name for name in records[0] if any(np.size(record.get(name)) > 1 for record in records)]


def _struct_tables(origin: str, records: np.ndarray, times: list[Any], options: Options) -> list[Table]:
    """Read MATLAB's data(i).x, where each element is a snapshot, a track or a particle. `times` may stand beside it."""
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
    if not options.times and (clock := only_time(origin, clocks)):
        times = [with_unit(time, named_unit(clock)) for time in labels[clock]]
        tables[0].notes.append(f"Each struct is a snapshot of {listed(arrays)}, at the time in {quoted(clock)}.")
    elif any(time_rank(name) > 1 for name in arrays) and not options.times:
        return tables  # each has a time for each row
    _set_times(origin, tables, times)
    return tables


def _element(origin: str, fields: dict[str, Any]) -> Table:
    arrays = {name: np.atleast_1d(value) for name, value in fields.items()}
    first, *others = arrays.values()
    if not others and first.ndim != 1:
        return array_table(origin, first)
    if first.size == 0 or (others and not _are_columns(arrays)):
        raise InputError(f"{origin} holds {_shapes(arrays)}, which form no table. Choose a field, as in --part data.x.")
    return make_table(origin, *_named_columns(arrays))


def _shapes(arrays: Mapping[str, np.ndarray]) -> str:
    return listed(f"{name} ({'x'.join(map(str, value.shape))})" for name, value in arrays.items())


def _named_columns(arrays: Mapping[str, np.ndarray]) -> tuple[list[str], list[np.ndarray]]:
    """Return vectors under their own names, and the columns of a matrix x as x1, x2, ..."""
    names, columns = [], []
    for name, value in arrays.items():
        block, name = value.reshape(len(value), -1), name.split(".")[-1]
        names += [name] if value.ndim == 1 else [f"{name}{j + 1}" for j in range(block.shape[1])]
        columns += map(as_cells, block.T)
    return names, columns
