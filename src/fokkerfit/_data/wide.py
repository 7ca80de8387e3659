"""Tables with one column a time, or one row a time, turned into one row a particle."""

import re
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .file_names import first_in_doubt, name_facts
from .numbers import decimals, holds_numbers, is_number, number, numbers
from .options import Options
from .roles import is_label, is_nameless, names_a_control, split_replicate, time_rank
from .state_columns import is_side_note
from .table import Table, distinct, text_of
from .time_column import find_time_column, is_in_blocks, time_candidates
from .times import duration, is_time
from .wording import listed, quoted

_RENUMBERED = re.compile(r"(.*[^\W\d_])(?:\.\d+|\.\.\.\d+)")  # a repeated name, as pandas and R make it distinct


class Head(NamedTuple):
    """What a column's name says of its values."""

    variable: str
    time: str
    replicate: str = ""
    group: str = ""


def lengthen(table: Table, options: Options) -> None:
    """If the table is wide, by the option or beyond doubt, stack its columns."""
    is_asked = options.layout == "wide"
    if is_asked and table.time is not None:
        raise InputError(f"{table.origin} is one snapshot already. Leave out --layout wide.")
    if options.layout == "long" or table.time is not None:
        return
    clocks = [name for name in time_candidates(table) if _split_name(name, False) is None]
    if (clocks or options.time_column) and not options.times and (_stack_rows(table, options) or not is_asked):
        return
    if options.time_column or (clocks and time_rank(clocks[0]) == 3 and not options.times):
        raise InputError(f"{table.origin} has a time column, but not one row a time. Leave out --layout wide.")
    names = [name for name, cells in table.columns.items() if holds_numbers(cells) and not is_label(name)]
    if is_asked and options.times:
        if len(options.times) != len(names):
            raise InputError(f"--times has {len(options.times)} times, but {table.origin} has {len(names)} columns.")
        heads = {name: Head("", time) for name, time in zip(names, options.times, strict=True)}
    elif table.headed:
        heads = {name: head for name in names if (head := _split_name(table.repeats.get(name, name), is_asked))}
        names = [name for name in names if name in heads or not is_side_note(table, name)]
    elif is_asked or _first_row_is_times(table, names):
        heads = {name: Head("", text_of(table.columns[name][0])) for name in names}
        table.keep(np.arange(len(table.rows)) > 0)
    else:
        return
    if len(heads) < len(names) or len({head.time for head in heads.values()}) < 2:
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
    _refuse_nameless(table, heads)
    if table.headed and not options.times and any(re.search(r"(?<![^\W_])\d+$", h.variable) for h in heads.values()):
        _refuse_pieces(table, list(heads))
    _stack(table, _labelled(heads, options))


def has_times(names: list[str]) -> bool:
    """Whether most of these columns' names hold a time."""
    sample = names[:: len(names) // 50 + 1]
    return 2 * sum(_split_name(name, False) is not None for name in sample) > len(sample)


def _split_name(name: str, is_asked: bool) -> Head | None:
    """The variable and the time in a name such as 12h, gfp_12h or 12h_gfp."""
    if is_time(name):
        return Head("", name)
    if re.match(r"[Xx]\d", name) and (is_asked or not is_number(name[1:])):  # R and MATLAB put an X before a digit
        head = _split_name(name[1:], is_asked)
        if head and not head.variable:
            return head
    if is_time(spaced := re.sub(r"(?<=[^\W\d_])\.(?=\d)|(?<=\d)\.(?=[^\W\d_])", " ", name)):  # R's `day 3`
        return Head("", spaced)
    gaps = list(re.finditer(r"[_ @]+|(?<=[^\W\d_])\.(?=\w)", name))
    for gap in gaps:
        if is_time(time := name[gap.end() :].strip("()")) and not is_number(time):
            return Head(name[: gap.start()], time)
    if (match := _RENUMBERED.fullmatch(name)) and (head := _split_name(match[1], is_asked)):
        return head
    for gap in reversed(gaps):
        if (head := _split_name(name[: gap.start()], False)) and (duration(head.time) or (0, None))[1]:
            return Head(f"{head.variable}_{name[gap.end() :]}".strip("_"), head.time)
    return None


def _labelled(heads: dict[str, Head], options: Options) -> dict[str, Head]:
    """Columns such as rep1_0h and control_0h hold other particles, not other coordinates, unless --columns says so."""
    variables = {head.variable for head in heads.values()}
    if options.mentioned(variables) and options.columns:
        return heads
    found, seen = {}, {}
    is_grouped = len(variables) > 1 and any(map(names_a_control, variables))
    for name, (variable, time, *_) in heads.items():
        variable, replicate = ("", variable) if variable.isdecimal() else split_replicate(variable)
        head = Head("", time, replicate, variable) if is_grouped else Head(variable, time, replicate)
        seen[head] = seen.get(head, 0) + 1
        found[name] = head._replace(replicate=f"{replicate} {seen[head]}".strip())
    if max(seen.values()) > 1:
        return found
    return {name: head._replace(replicate=head.replicate[:-1].strip()) for name, head in found.items()}


def _refuse_nameless(table: Table, heads: dict[str, Head]) -> None:
    names = list(table.columns)
    later = names[names.index(next(iter(heads))) :]
    for name in (name for name in later if is_nameless(name) and holds_numbers(table.columns[name])):
        if not is_side_note(table, name):
            raise InputError(
                f"{table.origin}: the column {quoted(name)} has numbers but no name. Write its time above it: "
                "the same time again for a replicate, or x_6h and y_6h for two coordinates."
            )


def _refuse_pieces(table: Table, names: list[str]) -> None:
    stamps = [[stamp for stamp in name_facts(name)[1].values() if stamp.is_time] for name in names]
    if all(stamps) and (i := first_in_doubt([own[-1] for own in stamps])) is not None:
        raise InputError(
            f"{table.origin}: the time in the name {quoted(names[i])} is ambiguous, since a number next to it may be "
            "a part of it. Write it as 0.5h or 1h30, or give each column's time with --layout wide --times."
        )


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
    if any(value is None for value in first) or not (np.diff(np.array(first)) >= 0).all():
        return False
    if len({len(list(run)) for _, run in groupby(first)}) > 1:  # each time has as many replicates
        return False
    below = [number(cell, table.decimal or "point") for name in names for cell in table.columns[name][1:20]]
    lengths = [decimals(value) for value in below if value is not None and value == value]
    return bool(lengths and max(decimals(value or 0.0) for value in first) < np.median(lengths))


def _stack(table: Table, heads: dict[str, Head]) -> None:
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
    table.headed, table.time_column = variables != [""], "time"
    table.notes.append(f"Read one column a time, from {quoted(clouds[0].time)} to {quoted(clouds[-1].time)}.")


def _stack_rows(table: Table, options: Options) -> bool:
    """One row a time, with the particles side by side under one name or none, as in Prism's XY tables."""
    is_asked = options.layout == "wide"
    if not (is_asked or table.repeats or any(map(is_nameless, table.columns))):
        return False
    time = find_time_column(table, options)
    if time not in table.columns or len(distinct(table.columns[time])[0]) < len(table.rows):
        return False
    names = list(table.columns)
    names = [n for n in names[names.index(time) + 1 :] if holds_numbers(table.columns[n]) and time_rank(n) < 2]
    groups = []
    for name in names:
        groups.append(groups[-1] if is_nameless(name) and groups else table.repeats.get(name, name))
    sizes = [len(list(run)) for _, run in groupby(groups)]
    is_grouped = bool(sizes) and min(sizes) > 1 and len(sizes) == len(set(groups))
    if not (is_grouped or (is_asked and len(names) > 1)):
        return False
    block = np.array([numbers(table, name, can_drop=False) for name in names])
    column, row = np.nonzero(~np.isnan(block))  # times may have different counts of particles
    labels = {"group": groups if len(sizes) > 1 else []} if is_grouped else {"track": names}
    _replace(table, names, row, {"x": block[column, row]}, labels, np.bincount(column, minlength=len(names)).tolist())
    table.headed = False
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
