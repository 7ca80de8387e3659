"""Which columns are the state."""

import re
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .derived import Definitions, derive
from .limits import FEW_VALUES, STATE_COLUMNS, check_state_width
from .numbers import holds_numbers, is_missing, is_number
from .pooling import is_few_valued
from .roles import is_clock, is_label, is_nameless, replicates_among, time_rank
from .snapshots import default_columns
from .table import Table, distinct
from .time_column import time_candidates
from .wording import clean, counted, listed, quoted

_SAMPLE = 5000
_NOTE_ROWS = 30  # a calculation at the side of a table ends within these
_ROW_NAMES = re.compile(r"X(\.\d)?|[XV]1|Column1|level_0|_c0|row\.?(names?|id)", re.IGNORECASE)


def find_state(
    table: Table, asked: tuple[str, ...], defined: Definitions, time: str | None, reserved: set[str]
) -> dict[str, str]:
    """Each state column's name in the result, with its name in the table. `reserved` columns serve as labels."""
    is_naming = asked and not table.headed and not any("=" in entry or table.find(entry) for entry in asked)
    if asked and not is_naming:
        pairs = [_choose(table, entry, defined) for entry in asked]
        if not table.headed:
            defaults = default_columns(len(pairs))
            pairs = [(defaults[j] if new == old else new, old) for j, (new, old) in enumerate(pairs)]
    else:
        found = [name for name in table.state or () if name != table.count_column] or _guess(table, time, reserved)
        if is_naming and len(asked) != len(found):
            raise InputError(f"--columns has {counted(len(asked), 'name')}, but {table.origin} has {len(found)}.")
        names = found if table.headed else [clean(name) for name in asked] or default_columns(len(found))
        pairs = list(zip(names, found, strict=True))
        used = (*found, time, table.count_column, *table.pooled)
        if table.state and (others := [name for name in table.columns if name not in used]):
            table.notes.append(f"Left out {listed(others, 6)}; --columns chooses others.")
    state = dict(pairs)
    if len(set(state.values())) < len(pairs) or "" in state:
        raise InputError("--columns must name each column once, and give each its own name.")
    if time in state.values():
        raise InputError(f"{quoted(time)} is the time, so it cannot be a state column. Take it out of --columns.")
    check_state_width(table.origin, len(state))
    return state


def _choose(table: Table, entry: str, defined: Definitions) -> tuple[str, str]:
    if "=" in entry and table.find(entry) is None:
        new, text = map(clean, entry.split("=", 1))
        return new, derive(table, text, defined[new])
    if table.find(entry) is None and all(table.find(side) for side in re.split("[/*+]", entry)):
        raise InputError(f"A derived column needs a name, as in --columns {quoted(f'ratio={entry}')}.")
    found = table.require(entry, "--columns")
    return clean(entry) if table.headed else found, found


class Sorted(NamedTuple):
    state: list[str]
    texts: list[str]
    left: dict[str, str]  # with the reason for a note
    doubts: dict[str, str]  # with the reason for a warning


def sort_columns(table: Table, time: str | None, reserved: set[str], is_histogram: bool) -> Sorted:
    """Which of the columns without a role are measurements, and why the others are not."""
    clocks = [name for name in time_candidates(table) if time_rank(name) > 1 or name.lower().startswith("frame")]
    state, texts, left, doubts, counters = [], [], {}, {}, []
    for position, (name, cells) in enumerate(table.columns.items()):
        if name == time or name in reserved:
            continue
        if not holds_numbers(cells):
            texts.append(name)
        elif name in clocks:
            left[name] = "another time"
        elif is_nameless(name) and position > 0:
            doubts[name] = "it has no name"
        elif is_label(name):
            left[name] = "a label or an index"
        elif is_side_note(table, name):
            doubts[name] = "only its first few rows are filled"
        elif _counts_rows(table, name, time) or (is_clock(name) and _rises(cells, strictly=False)):
            left[name] = "it counts the rows"
            is_row_name = name != "x" and _ROW_NAMES.fullmatch(name) and float(cells[0]) == 1  # as R writes them
            counters += [] if is_clock(name) or is_row_name else [name]
        elif position == 0 and time is not None and len(table.columns) > 2 and _rises(cells, strictly=True):
            (left if _ROW_NAMES.fullmatch(name) else doubts)[name] = "its rising whole numbers look like row names"
            counters.append(name)
        else:
            state.append(name)
    if is_histogram and not state:  # its bins may be 0, 1, 2, ..., but unlike row numbers they recur at other times
        is_one_time = time not in table.columns or len(distinct(table.columns[time])[0]) == 1
        state = [n for n in counters if is_one_time or len(distinct(table.columns[n])[0]) < len(table.rows)][-1:]
        left, doubts = ({n: why for n, why in reasons.items() if n not in state} for reasons in (left, doubts))
    return Sorted(state, texts, left, doubts)


def _guess(table: Table, time: str | None, reserved: set[str]) -> list[str]:
    state, texts, left, doubts = sort_columns(table, time, reserved, is_histogram=table.count_column is not None)
    told = len(table.warnings)
    for name in texts:
        _note_left_out(table, name)
    for remarks, reasons in ((table.notes, left), (table.warnings, doubts)):
        remarks += [f"Left out {quoted(name)} ({why}); --columns can include it." for name, why in reasons.items()]
    if not state:
        raise InputError(
            f"{table.origin} has no column of measurements among {listed(table.columns)}. "
            + "".join(f"{warning} " for warning in table.warnings[told:][:2])
            + "Add one, or name it with --columns."
        )
    if replicates := replicates_among(state):
        raise InputError(
            f"{table.origin}: {listed(replicates, 4)} may be replicates, and not the coordinates of one particle. "
            + ("Say --layout wide to pool them, or name" if time else "Stack them in one column, or name")
            + " the state with --columns."
        )
    if len(state) <= STATE_COLUMNS and table.count_column is None:  # a histogram's axis may well have few values
        _refuse_codes(table, state)
    if {name.lower() for name in state} <= {*"xyz"} and state != sorted(state, key=str.lower):
        state.sort(key=str.lower)
        table.notes.append(f"Put the columns in the order {', '.join(state)}.")
    return state


def is_side_note(table: Table, name: str) -> bool:
    """Whether the column holds only a few numbers at its top, such as a mean beside the data."""
    cells = table.columns[name]
    if not table.is_typed or not all(map(is_missing, cells[-1:])):
        return False
    values, codes = distinct(cells)
    filled = np.flatnonzero(~np.array([is_missing(value) for value in values])[codes])
    return bool(3 * len(filled) < len(cells) and filled.max(initial=0) < _NOTE_ROWS)


def _rises(cells: np.ndarray, strictly: bool) -> bool:
    """Whether these are whole numbers that rise all the way, or a clock that mostly does."""
    try:
        values = cells[:: len(cells) // _SAMPLE + 1].astype(np.float64)
    except ValueError:
        return False
    if len(values) < 8 or not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    return bool((steps > 0).all() and (values % 1 == 0).all() if strictly else (steps >= 0).mean() > 0.9)


def _note_left_out(table: Table, name: str) -> None:
    values = [value for value in distinct(table.columns[name])[0] if not is_missing(value)]
    example = next((value for value in values if not is_number(value)), "")
    if not values:
        table.warnings.append(f"Left out {quoted(name)}, which is empty.")
    elif is_few_valued(table, name):
        table.notes.append(f"Left out the label {quoted(name)}.")
    elif not is_label(name) and not time_rank(name) and str(example).lstrip("+-(<>$€")[:1].isdigit():
        table.warnings.append(f"Left out {quoted(name)}: cells such as {quoted(example)} are not plain numbers.")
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
    doubtful = [name for name, count in counts.items() if 1 < count <= FEW_VALUES and 4 * count <= most]
    if doubtful and 2 * most > min(len(table.rows), 1000):
        others = ",".join(name for name in state if name not in doubtful)
        raise InputError(
            f"{table.origin}: {quoted(doubtful[0])} takes only {counts[doubtful[0]]} values, so it may be a label "
            f"and not a measurement. Name the state columns, as in --columns {quoted(others)}."
        )
