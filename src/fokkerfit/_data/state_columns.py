"""Which columns are the state."""

import numpy as np

from .._errors import InputError
from .limits import STATE_COLUMNS
from .numbers import holds_numbers, is_missing
from .roles import is_label, time_rank
from .snapshots import default_columns
from .table import Table, distinct
from .time_column import time_candidates
from .wording import clean, counted, listed, quoted

_FEW = 12  # a column with no more values than this may be a label
_SAMPLE = 5000


def find_state(table: Table, asked: tuple[str, ...], time: str | None, reserved: set[str]) -> dict[str, str]:
    """Each state column's name in the result, with its name in the table. `reserved` columns serve as labels."""
    is_naming = asked and not table.headed and not any("=" in entry or table.find(entry) for entry in asked)
    if asked and not is_naming:
        pairs = [_rename(table, entry) for entry in asked]
        if not table.headed:
            defaults = default_columns(len(pairs))
            pairs = [(defaults[j] if new == old else new, old) for j, (new, old) in enumerate(pairs)]
    else:
        found = table.state or _guess(table, time, reserved)
        if is_naming and len(asked) != len(found):
            raise InputError(f"--columns has {counted(len(asked), 'name')}, but {table.origin} has {len(found)}.")
        names = found if table.headed else [clean(name) for name in asked] or default_columns(len(found))
        pairs = list(zip(names, found, strict=True))
        if table.state and (others := [name for name in table.columns if name not in (*found, time)]):
            table.notes.append(f"Left out {listed(others, 6)}; --columns chooses others.")
    state = dict(pairs)
    if len(set(state.values())) < len(pairs) or "" in state:
        raise InputError("--columns must name each column once, and give each its own name.")
    if time in state.values():
        raise InputError(f"{quoted(time)} is the time, so it cannot be a state column. Take it out of --columns.")
    if len(state) > STATE_COLUMNS:
        raise InputError(
            f"{table.origin} has {len(state):,} state columns; the limit is {STATE_COLUMNS}. "
            "Choose some with --columns, and check that each row is a particle."
        )
    return state


def _rename(table: Table, entry: str) -> tuple[str, str]:
    if "=" in entry and table.find(entry) is None:
        new, old = entry.split("=", 1)
        return clean(new), table.require(old, "--columns")
    found = table.require(entry, "--columns")
    return clean(entry) if table.headed else found, found


def _guess(table: Table, time: str | None, reserved: set[str]) -> list[str]:
    clocks = [name for name in time_candidates(table) if time_rank(name) > 1 or name.lower() == "frame"]
    state, left = [], {}
    for name, cells in table.columns.items():
        if name == time or name in reserved:
            continue
        if not holds_numbers(cells):
            _note_left_out(table, name)
        elif name in clocks:
            left[name] = "another time"
        elif is_label(name) and _is_pooled(table, name):
            _note_left_out(table, name)
        elif is_label(name):
            left[name] = "a label or an index"
        elif _counts_rows(table, name, time):
            left[name] = "it counts the rows"
        else:
            state.append(name)
    for name, reason in left.items():
        is_stray = name.startswith("unnamed") and name != next(iter(table.columns))
        remark = f"Left out {quoted(name)} ({'it has no name' if is_stray else reason}); --columns can include it."
        (table.warnings if is_stray else table.notes).append(remark)
    if not state:
        raise InputError(
            f"{table.origin} has no column of measurements among {listed(table.columns)}. "
            "Add one, or name it with --columns."
        )
    if len(state) <= STATE_COLUMNS:
        _refuse_codes(table, state)
    if {name.lower() for name in state} <= {*"xyz"} and state != sorted(state, key=str.lower):
        state.sort(key=str.lower)
        table.notes.append(f"Put the columns in the order {', '.join(state)}.")
    return state


def _is_pooled(table: Table, name: str) -> bool:
    """Whether the column divides the rows into a few groups."""
    cells = table.columns[name]
    return 1 < len(distinct(cells[:: len(cells) // _SAMPLE + 1])[0]) <= min(_FEW, len(cells) // 2)


def _note_left_out(table: Table, name: str) -> None:
    values = [value for value in distinct(table.columns[name])[0] if not is_missing(value)]
    if not values:
        table.warnings.append(f"Left out {quoted(name)}, which is empty.")
    elif _is_pooled(table, name):
        table.notes.append(f"Pooled the rows of every {quoted(name)} ({listed(values)}); --where chooses among them.")
    elif not is_label(name) and not time_rank(name) and str(values[0]).lstrip("+-(<>$€")[:1].isdigit():
        table.warnings.append(f"Left out {quoted(name)}: cells such as {quoted(values[0])} are not plain numbers.")
    else:
        table.notes.append(f"Left out the text column {quoted(name)}.")


def _counts_rows(table: Table, name: str, time: str | None) -> bool:
    """Whether the column runs 0, 1, 2, ... or 1, 2, 3, ..., perhaps afresh for each time."""
    try:
        values = table.columns[name][:_SAMPLE].astype(np.float64)
    except ValueError:
        return False
    if len(values) < 6 or values[0] not in (0, 1) or not np.isfinite(values).all():
        return False
    follows = np.diff(values) == 1
    if time in table.columns:
        clock = table.columns[time][:_SAMPLE]
        follows |= (clock[1:] != clock[:-1]) & (values[1:] == values[0])
    return bool(follows.all() and values.max() > 2)


def _refuse_codes(table: Table, state: list[str]) -> None:
    """A few repeated numbers beside continuous measurements are more likely a code than a coordinate."""
    step = len(table.rows) // _SAMPLE + 1
    samples = {name: table.columns[name][::step] for name in state}
    counts = {name: sum(not is_missing(v) for v in distinct(cells)[0]) for name, cells in samples.items()}
    most = max(counts.values())
    doubtful = [name for name, count in counts.items() if 1 < count <= _FEW and 4 * count <= most]
    if doubtful and 2 * most > min(len(table.rows), 1000):
        others = ",".join(name for name in state if name not in doubtful)
        raise InputError(
            f"{table.origin}: {quoted(doubtful[0])} takes only {counts[doubtful[0]]} values, so it may be a label "
            f"and not a measurement. Name the state columns, as in --columns {quoted(others)}."
        )
