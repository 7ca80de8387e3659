"""From one table to its particles: the chosen columns of the rows that pass the filters and have no gaps."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._errors import InputError
from .._formula import Name, Tree
from .._messages import Message
from .counts import Reading, find_counts, read_counts
from .derived import definitions
from .filters import Filter, Match, parse_filters
from .labels import label_texts
from .numbers import is_missing, numbers, read_percentages
from .options import Options
from .pooling import warn_of_dates, warn_of_pooling
from .roles import is_track
from .selection import Selection, select
from .state_columns import find_state
from .summary_rows import drop_summaries
from .table import Cell, Table, joint_codes, text_of
from .time_cells import read_times
from .time_column import find_time_column
from .wide import lengthen
from .wording import counted, listed, quoted

DROPPED = "rows_dropped"  # the code of the warning on missing values


@dataclass
class Particles:
    table: Table
    roles: str  # a note on what became of the columns
    state: dict[str, str]  # name in the result -> name in the table
    formulas: dict[str, Tree]  # name in the result -> formula of the table's columns
    points: np.ndarray  # (n, d)
    counts: np.ndarray | None  # (n,) in a histogram, and all positive
    recorded: dict[str, tuple[str, np.ndarray]]  # what the state came from, by name: the table's name and the values
    time_column: str | None
    times: list[Cell]  # the different times, as written
    codes: np.ndarray  # (n,) indices into `times`
    labels: dict[str, np.ndarray]
    tracks: dict[str, np.ndarray]
    conditions: dict[str, dict[int, str]]  # unused labels such as the dose, with their value at each of `times`
    time_filters: list[Filter]  # these wait until the times are numbers
    selection: Selection
    codes_before: np.ndarray  # like `codes`, for the rows before any filters; -1 at a time that they emptied


@dataclass
class Losses:
    """What has been left out so far, over all tables."""

    particles: Counter[str] = field(default_factory=Counter)  # by the test that took them
    gated_times: dict[Cell, str] = field(default_factory=dict)  # that a test emptied in some table, with the test
    empty_times: list[Cell] = field(default_factory=list)  # at which a histogram has no particles


def extract(tables: Sequence[Table], options: Options) -> tuple[list[Particles], Losses]:
    """Return the particles of each table that has any left."""
    readings = []
    for table in tables:
        tidy(table, options)
        time = None if table.time is not None else find_time_column(table, options)
        readings.append(Reading(table, time, definitions(table, options.columns)))
    find_counts(readings, options)
    losses = Losses()
    parts = [part for reading in readings if (part := _extract(reading, options, losses))]
    if losses.empty_times and not parts:
        raise InputError(f"Every count in {quoted(tables[0].count_column)} is 0, so there are no particles. Check it.")
    if not parts:
        raise InputError(f"No row passes --where {listed(options.where)}. Check the values with `fokkerfit inspect`.")
    empty = [time for time in dict.fromkeys(losses.empty_times) if not any(time in _times_in(part) for part in parts)]
    if empty:
        tables[0].notes.append(f"Left out the time {listed(empty)}, where every count is 0.")
    return parts, losses


def tidy(table: Table, options: Options) -> None:
    """Bring the table to rows of particles or bins, under distinct names."""
    read_percentages(table)
    drop_summaries(table)
    lengthen(table, options)
    table.warnings += [
        f"Two columns are called {quoted(first)}; the later one is now {quoted(name)}."
        for name, first in table.repeats.items()
    ]
    if list(table.columns) == [str(j) for j in range(len(table.columns))]:
        table.headed = False  # column numbers are no names


def _extract(reading: Reading, options: Options, losses: Losses) -> Particles | None:
    """Filter the table's rows, choose its state, and drop the rows with gaps. Returns None if no row is left."""
    table, time, defined = reading
    names = {**defined, "time": Name(time or "time")}
    filters = [test for text in options.where for test in parse_filters(text, table, names)]
    clocks = {time} if time else {"time"} - set(table.columns)
    time_filters = [test for test in filters if test.is_on_times(clocks)]
    selection = select(table, [test for test in filters if test not in time_filters], time, losses.particles)
    if len(table.rows) == 0:
        losses.gated_times |= selection.emptied(time, True)
        return None

    times, codes, helpers = read_times(table, time, is_guess=options.time_column is None)
    codes_before = _codes_before(selection, [time, *helpers] if time else [], codes)
    losses.gated_times |= selection.emptied(time, codes_before < 0)
    is_untimed = np.array([is_missing(cell) for cell in times])
    if time and 2 * is_untimed[codes].sum() > len(codes):
        raise InputError(f"{table.origin}: most rows have no {quoted(time)}. Fill in the time on every row.")
    labels = {label: table.require(label, "the label") for label in options.labels}
    reserved = {*labels.values(), *helpers, *(f.column for f in filters if isinstance(f, Match) and not f.is_negated)}
    count = table.count_column
    state = find_state(table, options.columns, defined, time, reserved | {count or ""})
    counts = None
    if count is not None:
        counts = read_counts(table, count, is_guess=options.count_column is None)
        filled = counts != 0
        losses.empty_times += [times[code] for code in np.setdiff1d(codes, codes[filled]) if not is_untimed[code]]
        if not filled.any():
            return None
        table.keep(filled)
        counts, codes = counts[filled], codes[filled]
    values = {old: numbers(table, old) for old in state.values()}
    recorded = _recorded(table, state, values)
    used = {*reserved, *values, *(old for old, _ in recorded.values()), time or "", count or ""}
    conditions = warn_of_pooling(table, used, codes, is_guess=not (options.columns or table.state))
    warn_of_dates(table, used, times, codes)
    texts = {label: label_texts(table, name) for label, name in labels.items()}
    gaps = {name: np.isnan(column) for name, column in values.items()} | ({time: is_untimed[codes]} if time else {})
    gaps |= {labels[label]: column == "" for label, column in texts.items()}
    gaps |= {} if counts is None else {str(count): np.isnan(counts)}
    whole = _whole_rows(table, gaps, times, codes)
    return Particles(
        table=table,
        roles=_roles_note(time, helpers, state, count, reserved),
        state=state,
        formulas={new: defined[new] if old in table.sources else Name(old) for new, old in state.items()},
        points=np.column_stack(list(values.values()))[whole],
        counts=None if counts is None else counts[whole].astype(np.int64),
        recorded={new: (old, column[whole]) for new, (old, column) in recorded.items()},
        time_column=time,
        times=times,
        codes=codes[whole],
        labels={label: column[whole] for label, column in texts.items()},
        tracks={name: cells[whole] for name, cells in table.columns.items() if is_track(name) and name not in values},
        conditions=conditions,
        time_filters=time_filters,
        selection=selection,
        codes_before=codes_before,
    )


def _roles_note(time: str | None, helpers: list[str], state: dict[str, str], count: str | None, used: set[str]) -> str:
    """Say what became of the columns that are used. Each of the others has a note that it was left out."""
    roles = {
        "time": [time, *helpers] if time else [],
        "state": list(state.values()),
        "counts": [count] if count else [],
        "labels": sorted(used - {time, *helpers, *state.values()}),
    }
    return "Columns: " + "; ".join(f"{role} {listed(names, 6)}" for role, names in roles.items() if names) + "."


def _times_in(part: Particles) -> list[Cell]:
    return [part.times[code] for code in np.unique(part.codes)]


def _codes_before(selection: Selection, clocks: list[str], codes: np.ndarray) -> np.ndarray:
    """A dropped row has the time of the kept rows with the same cells. Its own may be no time at all."""
    if not selection.filters:
        return codes[:0]
    if not clocks:
        return np.zeros(len(selection.fate), dtype=np.intp)
    written = joint_codes([selection.before.cells(name) for name in clocks])
    lookup = np.full(written.max() + 1, -1)
    lookup[written[selection.fate == len(selection.filters)]] = codes
    return lookup[written]


def _recorded(table: Table, state: dict[str, str], values: dict[str, np.ndarray]) -> dict[str, tuple[str, np.ndarray]]:
    """A derived column stands for its sources, and a compensated one for its values before."""
    names = {}
    for new, old in state.items():
        names |= {own: own for own in table.sources[old]} if old in table.sources else {new: old}
    known = values | table.recorded
    return {new: (old, known[old] if old in known else numbers(table, old)) for new, old in names.items()}


def _whole_rows(table: Table, gaps: dict[str, np.ndarray], times: list[Cell], codes: np.ndarray) -> np.ndarray | slice:
    broken = np.any(list(gaps.values()), axis=0)
    if not broken.any():
        return slice(None)
    counts = ", ".join(f"{int(gap.sum()):,} in {quoted(name)}" for name, gap in gaps.items() if gap.any())
    if broken.all():
        raise InputError(f"{table.origin}: every row has a missing value ({counts}). Choose others with --columns.")
    message = f"Dropped {int(broken.sum()):,} of {counted(len(broken), 'row')} of {table.origin} for missing values "
    message += f"({counts}; first in row {table.rows[np.argmax(broken)]})."
    left = np.bincount(codes[~broken], minlength=len(times))
    if lost := [text_of(time) for time, count in zip(times, left, strict=True) if not count and not is_missing(time)]:
        message += f" No rows remain at time {', '.join(lost[:10])}."
    table.warnings.append(Message(DROPPED, message))
    return ~broken
