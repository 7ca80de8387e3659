"""Tables with one column a time, turned into one row a particle."""

import re

import numpy as np

from .._errors import InputError
from .numbers import holds_numbers, is_number, number, numbers
from .options import Options
from .roles import is_label
from .table import Table, text_of
from .time_column import is_in_blocks, time_candidates
from .times import is_time
from .wording import listed, quoted


def lengthen(table: Table, options: Options) -> None:
    """If the table is wide, by the option or beyond doubt, stack its columns."""
    is_asked = options.layout == "wide"
    if not is_asked and (options.layout or options.time_column or table.time is not None or time_candidates(table)):
        return
    names = [name for name, cells in table.columns.items() if holds_numbers(cells) and not is_label(name)]
    if is_asked and options.times:
        if len(options.times) != len(names):
            raise InputError(f"--times has {len(options.times)} times, but {table.origin} has {len(names)} columns.")
        heads = {name: ("", time) for name, time in zip(names, options.times, strict=True)}
    elif table.headed:
        heads = {name: head for name in names if (head := _split_name(name))}
    elif is_asked or _first_row_is_times(table, names):
        heads = {name: ("", text_of(table.columns[name][0])) for name in names}
        table.keep(np.arange(len(table.rows)) > 0)
    else:
        return
    if len(heads) < len(names) or len({time for _, time in heads.values()}) < 2:
        if is_asked:
            odd = listed([name for name in names if name not in heads] or names)
            raise InputError(
                f"{table.origin}: --layout wide needs a time above each column, not {odd}. Or give --times."
            )
        return
    if not is_asked and (_are_numbered(list(heads)) or _has_blocks(table, names)):
        raise InputError(
            f"{table.origin} is ambiguous: the names {listed(heads)} may be times or mere column numbers. "
            "Say --layout wide if each column is a time, or name the time column with --time-column."
        )
    _stack(table, heads)


def _split_name(name: str) -> tuple[str, str] | None:
    """The variable and the time in a name such as 12h or gfp_12h."""
    if is_time(name):
        return "", name
    for gap in re.finditer(r"[_ @]+", name):
        if is_time(time := name[gap.end() :].strip("()")) and not is_number(time):
            return name[: gap.start()], time
    return None


def _are_numbered(names: list[str]) -> bool:
    """Whether the names merely count: 0, 1, 2 or d1, d2, d3."""
    series = [("", 0), ("d", 0), ("d", 1), ("h", 0), ("h", 1)]
    lowered = [name.lower() for name in names]
    return any(lowered == [f"{letter}{first + j}" for j in range(len(names))] for letter, first in series)


def _has_blocks(table: Table, names: list[str]) -> bool:
    """Whether a column looks like a long table's times."""
    return any(is_in_blocks(table.columns[name]) for name in names)


def _first_row_is_times(table: Table, names: list[str]) -> bool:
    """Whether a header-less table starts with rising numbers that are much rounder than those below."""
    if len(names) < 2 or len(table.rows) < 4 or _has_blocks(table, names):
        return False
    first = [number(table.columns[name][0], table.decimal or "point") for name in names]
    if any(value is None for value in first) or not (np.diff(np.array(first)) > 0).all():
        return False
    below = [number(cell, table.decimal or "point") for name in names for cell in table.columns[name][1:20]]
    lengths = [_decimals(value) for value in below if value is not None and value == value]
    return bool(lengths and max(_decimals(value or 0.0) for value in first) < np.median(lengths))


def _decimals(value: float) -> int:
    return len(np.format_float_positional(value, trim="-").partition(".")[2])


def _stack(table: Table, heads: dict[str, tuple[str, str]]) -> None:
    variables = list(dict.fromkeys(variable for variable, _ in heads.values()))
    times = list(dict.fromkeys(time for _, time in heads.values()))
    blocks = {head: numbers(table, name, can_drop=False) for name, head in heads.items()}
    if len(blocks) < len(heads) or len(blocks) < len(variables) * len(times):
        raise InputError(f"{table.origin}: each of {listed(variables)} needs exactly one column for each time.")
    lengths = []
    for time in times:  # blanks below a shorter snapshot are padding, not missing values
        filled = np.flatnonzero(np.any([~np.isnan(blocks[variable, time]) for variable in variables], axis=0))
        lengths.append(int(filled[-1]) + 1 if len(filled) else 0)
    index = np.concatenate([np.arange(length) for length in lengths])
    columns = {name: cells[index] for name, cells in table.columns.items() if name not in heads}
    table.state = [variable or "x" for variable in variables]
    for variable, name in zip(variables, table.state, strict=True):
        columns[name] = np.concatenate([blocks[variable, t][:n] for t, n in zip(times, lengths, strict=True)])
    table.columns = columns | {"time": np.repeat(np.array(times, dtype=object), lengths)}
    table.rows, table.headed = table.rows[index], variables != [""]
    table.notes.append(f"Read one column a time, from {quoted(times[0])} to {quoted(times[-1])}.")
