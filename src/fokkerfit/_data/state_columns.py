"""Which columns are the state.

One rule gives each column its role. The first line that fits decides:

1. An option names it, or the file's format says what it is.
2. It is the time, by its name (`time_column.py`), or a histogram's count (`counts.py`).
3. It is a label: it holds text, has the name of a label, or numbers the rows (`_why_not_state`).
4. It is a measurement, and so part of the state.

Values can show that a guess is doubtful, but not what was meant. So if the measurements of line 4 look like codes,
replicates or a histogram's bins, the table is refused, and the message names the option that settles it.
"""

import re
from itertools import permutations
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._formula import names as names_in
from .derived import derive
from .limits import FEW_VALUES, STATE_COLUMNS, check_state_width
from .numbers import holds_numbers, is_missing, is_number, loose_numbers
from .patterns import count_changes, filled_values, is_few_valued, is_side_note, numbers_the_rows, rises, sampled
from .roles import is_clock, is_label, is_nameless, is_tally, replicates_among, time_rank
from .snapshots import default_columns
from .table import Table, distinct, joint_codes
from .time_column import time_candidates
from .wording import clean, counted, listed, quoted

_ROW_NAMES = re.compile(r"X(\.\d)?|[XV]1|Column1|level_0|_c0|row\.?(names?|id)", re.IGNORECASE)
_RUN = 5  # a code changes from row to row this many times more rarely than chance would have it
_BALANCED = 15  # rows with each value, from which on equal numbers are no coincidence


def find_state(table: Table, asked: tuple[str, ...], reserved: set[str]) -> dict[str, str]:
    """Return each state column's name in the result, with its name in the table.

    `asked` are the entries of --columns, and `reserved` the columns that other options have given a role.
    """
    # Without a header, --columns may give names to the state instead of choosing it.
    is_choosing = asked and (table.headed or any("=" in entry or table.find(entry) for entry in asked))
    if is_choosing:
        names, columns = zip(*(_choose(table, entry) for entry in asked), strict=True)
        if not table.headed:
            defaults = zip(default_columns(len(asked)), names, columns, strict=True)
            names = [default if name == column else name for default, name, column in defaults]
    else:
        columns = [name for name in table.state or () if name != table.count_column] or _guess(table, reserved)
        if asked and len(asked) != len(columns):
            raise InputError(f"--columns has {counted(len(asked), 'name')}, but {table.origin} has {len(columns)}.")
        names = columns if table.headed else [clean(name) for name in asked] or default_columns(len(columns))
    state = dict(zip(names, columns, strict=True))
    if len(set(state.values())) < len(columns) or "" in state:
        raise InputError("--columns must name each column once, and give each its own name.")
    if (time := table.time_column) in columns:
        raise InputError(f"{quoted(time)} is the time, so it cannot be a state column. Take it out of --columns.")
    check_state_width(table.origin, len(state))
    used = {time, table.count_column, *columns, *reserved, *table.pooled, *names_in(*table.derived.values())}
    if (is_choosing or table.state) and (others := [name for name in table.columns if name not in used]):
        table.notes.append(f"Left out {listed(others, 6)}; --columns chooses others.")
    return state


def _choose(table: Table, entry: str) -> tuple[str, str]:
    """Return the new name and the table's column for one entry of --columns."""
    if "=" in entry and table.find(entry) is None:
        new, text = map(clean, entry.split("=", 1))
        return new, derive(table, text, table.defined[new])
    if table.find(entry) is None and all(table.find(side) for side in re.split("[/*+]", entry)):
        raise InputError(f"A derived column needs a name, as in --columns {quoted(f'ratio={entry}')}.")
    column = table.require(entry, "--columns")
    return clean(entry) if table.headed else column, column


class Reason(NamedTuple):
    """Why a column is left out of the state."""

    text: str
    is_doubtful: bool = False  # then it may be a measurement after all, which deserves a warning
    may_be_bins: bool = False  # it is 0, 1, 2, ..., as both row numbers and the bins of a histogram are


def _why_not_state(table: Table, name: str, clocks: list[str]) -> Reason | None:
    cells, is_first = table.columns[name], name == next(iter(table.columns))
    if not holds_numbers(cells):
        return _why_text(table, name)
    if name in clocks:
        return Reason("another time")
    if is_nameless(name) and not is_first:
        return Reason("it has no name", is_doubtful=True)
    if is_label(name):
        return Reason("a label or an index")
    if is_side_note(table, name):
        return Reason("only its first few rows are filled", is_doubtful=True)
    if is_clock(name) and (numbers_the_rows(table, name) or rises(table, name, strictly=False)):
        return Reason("it counts the rows")
    has_row_name, time = bool(_ROW_NAMES.fullmatch(name)), table.time_column
    if numbers_the_rows(table, name):
        is_of_r = has_row_name and name != "x" and float(cells[0]) == 1
        recurs = bool((cells[1:] == cells[0]).any())  # bins recur at other times, and row numbers need not
        return Reason("it counts the rows", may_be_bins=(recurs or not count_changes(table.clock)) and not is_of_r)
    if is_first and time is not None and len(table.columns) > 2 and rises(table, name, strictly=True):
        return Reason("its rising whole numbers look like row names", not has_row_name, not count_changes(table.clock))
    return None


def _why_text(table: Table, name: str) -> Reason:
    values = filled_values(table.columns[name])
    if not values:
        return Reason("it is empty", is_doubtful=True)
    if is_few_valued(table, name):
        return Reason("a label")
    example = next((value for value in values if not is_number(value)), "")
    if not is_label(name) and not time_rank(name) and str(example).lstrip("+-(<>$€")[:1].isdigit():
        return Reason(f"cells such as {quoted(example)} are not plain numbers", is_doubtful=True)
    return Reason("text")


def _count(table: Table, names: list[str]) -> int:
    """Count the different combinations of these columns' cells."""
    return int(joint_codes([table.columns[name] for name in names]).max()) + 1


def sort_columns(table: Table, reserved: set[str], count: str | None = None) -> tuple[list[str], dict[str, Reason]]:
    """Return the measurements among the columns without a role, and why each of the others is left out.

    `count` is the column of counts, if the table is read as a histogram.
    """
    clocks = [name for name in time_candidates(table) if time_rank(name) > 1 or name.lower().startswith("frame")]
    free = [name for name in table.columns if name not in (table.time_column, count, *reserved)]
    left = {name: reason for name in free if (reason := _why_not_state(table, name, clocks))}
    if count is not None:
        counters = [name for name in left if left[name].may_be_bins]
        shares = [name for name in free if name not in left and is_tally(name)]
        axes = [name for name in free if name not in (*left, *shares)]
        # A column such as `percent` repeats the counts, unless it is needed to tell the bins apart.
        keys = [name for name in table.columns if name not in (count, *shares)]
        if shares and (axes or counters) and _count(table, keys) == _count(table, keys + shares):
            left |= dict.fromkeys(shares, Reason("it repeats the counts"))
        if counters and len(left) == len(free):
            del left[counters[-1]]
    return [name for name in free if name not in left], left


def _guess(table: Table, reserved: set[str]) -> list[str]:
    state, left = sort_columns(table, reserved, table.count_column)
    doubts = []
    for name, reason in left.items():
        remark = f"Left out {quoted(name)} ({reason.text})."
        if holds_numbers(table.columns[name]):
            remark += " --columns can include it."
        (doubts if reason.is_doubtful else table.notes).append(remark)
    table.warnings += doubts
    if not state:
        problem = f"{table.origin} has no column of measurements among {listed(table.columns)}."
        raise InputError(" ".join([problem, *doubts[:2], "Add one, or name it with --columns."]))
    if replicates := replicates_among(state):
        remedy = "Say --layout wide to pool them" if table.time_column else "Stack them in one column"
        raise InputError(
            f"{table.origin}: {listed(replicates, 4)} may be replicates, and not the coordinates of one particle. "
            f"{remedy}, or name the state with --columns."
        )
    if table.count_column is not None:
        _refuse_unclear_bins(table.head(), state, [name for name in left if left[name].may_be_bins])
    elif len(state) <= STATE_COLUMNS:
        _refuse_codes(table, state)
    if {name.lower() for name in state} <= {*"xyz"} and state != sorted(state, key=str.lower):
        state.sort(key=str.lower)
        table.notes.append(f"Put the columns in the order {', '.join(state)}.")
    return state


def _refuse_unclear_bins(table: Table, state: list[str], counters: list[str]) -> None:
    """Refuse a histogram that gives the edges of its bins, or whose bins may be the column that counts the rows."""
    values = {name: loose_numbers(table, name) for name in [*counters, *state][:STATE_COLUMNS]}
    for low, high in permutations(values, 2):
        adjoins = values[high][:-1] == values[low][1:]
        if len(adjoins) > 1 and adjoins.mean() > 0.5 and (values[low] < values[high]).all():
            raise InputError(
                f"{table.origin}: {quoted(low)} and {quoted(high)} look like the edges of bins. Give their centres, "
                f"with --columns {quoted(f'x=({low} + {high})/2')}."
            )
    for counter in counters:
        is_next_bin = np.diff(values[counter]) == 1
        steps = [np.diff(values[name])[is_next_bin] for name in state if name in values]
        if not any(step.any() and ((step >= 0).all() or (step <= 0).all()) for step in steps):
            raise InputError(
                f"{table.origin}: the bins may be {quoted(counter)} or {listed(state, 4)}. Name them with --columns."
            )


def _refuse_codes(table: Table, state: list[str]) -> None:
    """Refuse a column with few values that is more likely a code, such as a replicate or a dose, than a measurement.

    A count of molecules has few values too. But it stands beside other counts, and chance decides where each value
    comes and how often. A code stands beside continuous values, comes in runs, or has each value equally often.
    """
    sizes = {}  # for each column, how often each value occurs in a sample
    for name in state:
        values, codes = distinct(sampled(table.columns[name]))
        sizes[name] = np.bincount(codes)[[not is_missing(value) for value in values]]
    most = max(map(len, sizes.values()))
    has_continuous = 2 * most > min(len(table.rows), 1000)

    def is_code(name: str) -> bool:
        cells, count = table.columns[name], len(sizes[name])
        if not 1 < count <= FEW_VALUES or count == most:
            return False
        if has_continuous and 4 * count <= most:
            return True
        # Were the rows in random order, neighbours would differ with the probability 1 - sum(share^2).
        expected = (1 - np.sum((sizes[name] / sizes[name].sum()) ** 2)) * len(cells)
        is_in_runs = _RUN * count_changes(cells) < expected
        is_balanced = sizes[name].min() == sizes[name].max() >= _BALANCED
        return bool(is_in_runs or is_balanced)

    if codes := [name for name in state if is_code(name)]:
        others = ",".join(name for name in state if name not in codes)
        raise InputError(
            f"{table.origin}: {quoted(codes[0])} takes only {len(sizes[codes[0]])} values, so it may be a label "
            f"and not a measurement. Name the state columns, as in --columns {quoted(others)}."
        )
