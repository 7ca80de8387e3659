"""Named arrays: .npy, .npz and MATLAB files."""

import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._errors import InputError
from ..limits import check_width
from ..options import Options
from ..roles import time_rank
from ..table import Table, as_cells, distinct, make_table
from ..times import is_time
from ..wording import listed, quoted


def read_numpy(origin: str, content: bytes, options: Options) -> list[Table]:
    try:
        loaded = np.load(io.BytesIO(content), allow_pickle=False)
        variables = {"array": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise InputError(
            f"{origin} holds pickled objects, which could run code and are never loaded. "
            "Save one plain array for each time: numpy.savez(path, t0=..., t12=...)."
        ) from None
    return variable_tables(origin, variables, options)


def read_matlab(origin: str, content: bytes, options: Options) -> list[Table]:
    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{origin} is a MATLAB 7.3 file. Save it again with save(..., '-v7').")
    from scipy.io import loadmat

    variables = _flatten({k: v for k, v in loadmat(io.BytesIO(content), simplify_cells=True).items() if k[:2] != "__"})
    if not variables:
        raise InputError(f"{origin} has no plain arrays. Write a MATLAB table to CSV with writetable.")
    return variable_tables(origin, variables, options)


def _flatten(fields: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    variables = {}
    for name, value in fields.items():
        if isinstance(value, dict):
            variables |= _flatten(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and type(value) is np.ndarray:
            variables[prefix + name] = value
    return variables


def variable_tables(origin: str, variables: Mapping[str, np.ndarray], options: Options) -> list[Table]:
    """Find the particles and their times among named arrays."""
    variables = {name: value for name, value in variables.items() if value.size > 1 or is_time(name)}
    if options.part is None and len(variables) > 1 and all(map(is_time, variables)):
        return [_timed(f"{origin}, {quoted(name)}", value, name) for name, value in variables.items()]

    clocks = [name for name, value in variables.items() if value.ndim == 1 and time_rank(name.split(".")[-1]) > 1]
    clocks = [options.time_column] if options.time_column in variables else [] if options.times else clocks
    rest = {name: value for name, value in variables.items() if name not in clocks}
    if options.part is None and len(clocks) <= 1 and len(rest) > 0 and _are_columns(variables):
        names, columns = [], []
        for name, value in variables.items():
            short, block = name.split(".")[-1], value.reshape(len(value), -1)
            names += [short] if value.ndim == 1 else [f"{short}{j + 1}" for j in range(block.shape[1])]
            columns += [as_cells(column) for column in block.T]
        is_stack = clocks and len(distinct(as_cells(variables[clocks[0]]))[0]) == len(columns[0])
        if not is_stack:
            return [make_table(origin, names, columns)]

    name, value = _choose(origin, rest, options.part)
    if len(clocks) > 1:
        raise InputError(f"{origin} has several lists of times. Give --time-column one of {listed(clocks)}.")
    times = _time_list(variables[clocks[0]]) if clocks else list(options.times)
    tables = _snapshots(f"{origin}, {quoted(name)}" if len(variables) > 1 else origin, value, times, bool(clocks))
    if clocks:
        tables[0].notes.append(f"The particles are in {quoted(name)} and their times in {quoted(clocks[0])}.")
    return tables


def _time_list(times: np.ndarray) -> list[Any]:
    values, codes = distinct(as_cells(times.ravel()))
    return [values[code] for code in codes]


def _are_columns(variables: Mapping[str, np.ndarray]) -> bool:
    values = list(variables.values())
    is_flat = all(value.ndim in (1, 2) and not _is_cell_array(value) for value in values)
    is_aligned = is_flat and len({len(value) for value in values}) == 1
    return len(values) > 1 and is_aligned and sum(value.ndim == 2 for value in values) <= 1


def _is_cell_array(value: np.ndarray) -> bool:
    return value.dtype == object and all(isinstance(cell, np.ndarray) for cell in value.ravel())


def _choose(origin: str, variables: Mapping[str, np.ndarray], part: str | None) -> tuple[str, np.ndarray]:
    """The variable that `part` names, where name{3} is a cell, or else the only one."""
    if part is None and len(variables) == 1:
        return next(iter(variables.items()))
    if part in variables:
        return str(part), variables[str(part)]
    match = re.fullmatch(r"(.+)\{(\d{1,9})\}", part or "")
    if match and match[1] in variables and 1 <= int(match[2]) <= variables[match[1]].size:
        return match[0], np.asarray(variables[match[1]].ravel(order="F")[int(match[2]) - 1])
    if not variables:
        raise InputError(f"{origin} has no array of particles. Save them as an (n, d) array.")
    shapes = [f"{name} ({'x'.join(map(str, value.shape))})" for name, value in variables.items()]
    problem = "holds several arrays" if part is None else f"has no array {quoted(part)}"
    raise InputError(f"{origin} {problem}. Say with --part which holds the particles: {listed(shapes)}.")


def _snapshots(origin: str, value: np.ndarray, times: list[Any], is_from_file: bool) -> list[Table]:
    if _is_cell_array(value):
        slices = list(value.ravel())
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
    if times and len(times) != len(slices):
        raise InputError(f"{origin} holds {len(slices)} snapshots, but there are {len(times)} times. Give one each.")
    stamps = times or [None] * len(slices)
    tables = [_timed(f"{origin}, slice {i + 1}", s, t) for i, (s, t) in enumerate(zip(slices, stamps, strict=True))]
    tables[0].notes.append(f"Read the array of shape {value.shape} as {len(slices)} snapshots, with rows as particles.")
    return tables


def _timed(origin: str, value: np.ndarray, time: Any) -> Table:
    table = array_table(origin, value)
    table.time = time
    return table


def array_table(origin: str, value: np.ndarray) -> Table:
    if value.dtype.names:
        return make_table(origin, value.dtype.names, [as_cells(value[name].ravel()) for name in value.dtype.names])
    if value.ndim not in (1, 2) or value.size == 0:
        raise InputError(f"{origin} has shape {value.shape}. Give an (n,) or (n, d) array with one row a particle.")
    block = value.reshape(len(value), -1)
    check_width(origin, block.shape[1])
    return make_table(origin, None, [as_cells(column) for column in block.T])
