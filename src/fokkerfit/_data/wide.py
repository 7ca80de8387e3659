"""Tables with one column a time, or one row a time, turned into one row a particle."""

import re
from dataclasses import replace
from itertools import groupby, takewhile

import numpy as np

from .._errors import InputError
from .column_names import Head, has_times, labelled, refuse_pieces, split_name
from .numbers import decimals, holds_numbers, loose_numbers, numbers
from .options import Options
from .patterns import is_in_blocks, is_side_note, numeric_columns
from .roles import is_count, is_nameless, is_temperature, replicates_among, time_rank
from .summary_rows import is_summary
from .table import Table, distinct, text_of
from .time_column import find_time_column, time_candidates
from .wording import listed, quoted


def lengthen(table: Table, options: Options) -> None:
    """If the table is wide, by the option or beyond doubt, stack its columns."""
    is_asked = options.layout == "wide"
    if is_asked and table.time is not None:
        raise InputError(f"{table.origin} is one snapshot already. Leave out --layout wide.")
    if options.layout == "long" or table.time is not None:
        return
    if options.count_column is not None and (table.find(options.count_column) or _stack_counts(table, options)):
        if is_asked and table.time_column is None:
            raise InputError(f"{table.origin} has its counts in one column. Leave out --layout wide.")
        return
    # In a table of one row a time, no time occurs twice. A first column such as `Hours` is the time all the same.
    first = next(iter(table.columns))
    is_led_by_times = time_rank(first) == 2 and time_candidates(table, is_one_row_each=True)[:1] == [first]
    is_led_by_times &= not options.times and not has_times(list(table.columns))
    if is_led_by_times and _stack_rows(table, options, True):
        return
    clocks = [name for name in time_candidates(table) if split_name(name, False) is None]
    if (clocks or options.time_column) and not options.times and (_stack_rows(table, options) or not is_asked):
        return
    if options.time_column or (clocks and time_rank(clocks[0]) == 3 and not options.times):
        raise InputError(f"{table.origin} has a time column, but not one row a time. Leave out --layout wide.")
    names = numeric_columns(table)
    if is_asked and options.times:
        if len(options.times) != len(names):
            raise InputError(f"--times has {len(options.times)} times, but {table.origin} has {len(names)} columns.")
        heads = {name: Head("", time) for name, time in zip(names, options.times, strict=True)}
    elif table.headed:
        heads = {name: head for name in names if (head := split_name(table.repeats.get(name, name), is_asked))}
        names = [name for name in names if name in heads or not (is_side_note(table, name) or is_summary(name))]
    elif is_asked or _first_row_is_times(table, names):
        heads = {name: Head("", text_of(table.columns[name][0])) for name in names}
        table.keep(np.arange(len(table.rows)) > 0)
    else:
        return
    if len(heads) < len(names) or len({head.time for head in heads.values()}) < 2:
        if is_asked:
            odd = listed([name for name in names if name not in heads] or names)
            raise InputError(
                f"{table.origin}: --layout wide needs a time above each column, not {odd}. Or give --times. "
                "If each row is a time, name their column with --time-column. "
                "For a histogram with the counts of each time in a column, say --count-column 'count'."
            )
        return
    if not is_asked and (_are_numbered(list(heads)) or _has_blocks(table, names)):
        raise InputError(
            f"{table.origin} is ambiguous: the names {listed(heads)} may be times or mere column numbers. "
            "Say --layout wide if each column is a time, or name the time column with --time-column."
        )
    _check_heads(table, heads)
    is_counted = all(is_count(head.variable) for head in heads.values()) and not options.columns
    if is_counted and first not in heads and first in numeric_columns(table):
        variable = next(iter(heads.values())).variable
        table.warnings.append(
            f"Took {quoted(variable)} for the state. If it counts the particles at each {quoted(first)}, say "
            f"--count-column {quoted(variable)}."
        )
    _stack(table, labelled(heads, options), is_stated=bool(options.columns))


def _stack_counts(table: Table, options: Options) -> bool:
    """A histogram with its bins in the first columns, and then the counts of each time: x, 0h, 6h or x, n_0h, n_6h."""
    count = str(options.count_column)
    names = numeric_columns(table)
    heads = {name: head for name in names if (head := split_name(table.repeats.get(name, name), True))}
    bins = list(takewhile(lambda name: name not in heads, names))
    heads = labelled(heads, replace(options, columns=()))
    variables = {head.variable.casefold() for head in heads.values()}
    if not bins or len(heads) < 2 or time_candidates(table)[:1] not in ([], list(heads)[:1]):
        return False
    if variables not in ({""}, {count.casefold()}):
        return False
    _check_heads(table, heads)
    _stack(table, {name: head._replace(variable=count) for name, head in heads.items()}, is_stated=True)
    table.state = bins
    return True


def _check_heads(table: Table, heads: dict[str, Head]) -> None:
    """Refuse a column of numbers without a name among those with times, and a time that may be only a piece."""
    names = list(table.columns)
    later = names[names.index(next(iter(heads))) :]
    for name in filter(is_nameless, later):
        if holds_numbers(table.columns[name]) and not is_side_note(table, name):
            raise InputError(
                f"{table.origin}: the column {quoted(name)} has numbers but no name. Write its time above it: "
                "the same time again for a replicate, or x_6h and y_6h for two coordinates."
            )
    refuse_pieces(table.origin, heads)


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
    first, *below = np.column_stack([loose_numbers(table, name, slice(20)) for name in names])
    replicates = {len(list(run)) for _, run in groupby(first)}  # each time has as many
    if not (np.diff(first) >= 0).all() or len(replicates) > 1:
        return False
    lengths = [decimals(value) for value in np.ravel(below) if value == value]
    return bool(lengths and max(map(decimals, first)) < np.median(lengths))


def _stack(table: Table, heads: dict[str, Head], is_stated: bool) -> None:
    variables = list(dict.fromkeys(head.variable for head in heads.values()))
    clouds = list(dict.fromkeys(head._replace(variable="") for head in heads.values()))
    blocks = {head: numbers(table, name, can_drop=False) for name, head in heads.items()}
    if len(blocks) < len(heads) or len(blocks) < len(variables) * len(clouds):
        raise InputError(
            f"{table.origin}: each of {listed(variables)} needs exactly one column for each time, but the names are "
            f"{listed(heads)}. Write them as x_0.5h, or give each column's time with --layout wide --times."
        )
    values = [np.array([blocks[cloud._replace(variable=v)] for v in variables]) for cloud in clouds]
    # Blanks below a shorter snapshot are padding, not missing values.
    values = [block[:, : np.flatnonzero(~np.isnan(block).all(axis=0)).max(initial=-1) + 1] for block in values]
    lengths = [block.shape[1] for block in values]
    if not any(lengths):
        raise InputError(f"{table.origin} has no data rows below its times. Check that it was exported in full.")
    labels = {key: [getattr(cloud, key) for cloud in clouds] for key in ("time", "replicate", "group")}
    columns = dict(zip((variable or "x" for variable in variables), np.concatenate(values, axis=1), strict=True))
    _replace(table, list(heads), np.concatenate([np.arange(n) for n in lengths]), columns, labels, lengths)
    if not is_stated and len(variables) > 1 and all(re.fullmatch(r"[A-HRr]\d\d?", name) for name in variables):
        table.warnings.append(
            f"Took {listed(variables)} for the coordinates of one particle. If they are wells or replicates, call "
            "them rep1, rep2 and so on; else name them with --columns."
        )
    table.headed, table.time_column = variables != [""], "time"
    table.notes.append(f"Read one column a time, from {quoted(clouds[0].time)} to {quoted(clouds[-1].time)}.")


def _stack_rows(table: Table, options: Options, is_one_row_each: bool = False) -> bool:
    """One row a time, with the particles side by side under one name or as replicates, as in Prism's XY tables."""
    is_asked = options.layout == "wide"
    if not (is_asked or table.repeats or any(map(is_nameless, table.columns)) or replicates_among(table.columns)):
        return False
    time = find_time_column(table, options, is_one_row_each)
    names = list(table.columns)
    if time not in names:
        return False
    names = [n for n in names[names.index(time) + 1 :] if holds_numbers(table.columns[n]) and time_rank(n) < 2]
    names = [name for name in names if not (is_summary(table.repeats.get(name, name)) or is_temperature(name))]
    groups: list[str] = []
    for name in names:
        groups.append(groups[-1] if is_nameless(name) and groups else table.repeats.get(name, name))
    sizes = [len(list(run)) for _, run in groupby(groups)]
    is_grouped = bool(sizes) and min(sizes) > 1 and len(sizes) == len(set(groups))
    is_replicated = len(replicates_among(names)) == len(names) > 1
    if len(distinct(table.columns[time])[0]) < len(table.rows):
        if not (is_asked and is_replicated):
            return False
    elif not (is_grouped or is_replicated or (is_asked and len(names) > 1)):
        return False
    block = np.array([numbers(table, name, can_drop=False) for name in names])
    column, row = np.nonzero(~np.isnan(block))  # times may have different counts of particles
    labels = {"replicate" if is_replicated else "track": names}
    labels = {"group": groups if len(sizes) > 1 else []} if is_grouped else labels
    _replace(table, names, row, {"x": block[column, row]}, labels, np.bincount(column, minlength=len(names)).tolist())
    table.headed, table.time_column = False, time
    table.notes.append("Read one row a time, with a particle in each cell.")
    return True


def _replace(
    table: Table, old: list[str], rows: np.ndarray, state: dict[str, np.ndarray], labels: dict, lengths: list[int]
) -> None:
    """Put the stacked columns in place of the `old`. Each label has a value for each run of `lengths` rows."""
    others = {name: cells[rows] for name, cells in table.columns.items() if name not in old}
    table.pooled = [key for key in ("replicate", "group") if len(set(labels.get(key, ()))) > 1]
    labels = {key: np.repeat(np.array(values, dtype=object), lengths) for key, values in labels.items() if any(values)}
    table.columns, table.state, table.rows = others | state | labels, list(state), table.rows[rows]
    table.repeats = {name: first for name, first in table.repeats.items() if name not in old}
