"""From one table to its particles: the chosen columns of the rows that pass the filters and have no gaps."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .derived import definitions
from .filters import Filter, Match, parse_filters
from .numbers import is_missing, numbers, read_percentages
from .options import Options
from .pooling import warn_of_dates, warn_of_pooling
from .roles import is_track
from .state_columns import find_state
from .summary_rows import drop_summaries
from .table import Cell, Table, distinct, text_of
from .time_cells import read_times
from .time_column import find_time_column
from .wide import lengthen
from .wording import clean, counted, quoted


@dataclass
class Particles:
    table: Table
    state: dict[str, str]  # name in the result -> name in the table
    points: np.ndarray  # (n, d)
    recorded: dict[str, tuple[str, np.ndarray]]  # what the state came from, by name: the table's name and the values
    time_column: str | None
    times: list[Cell]  # the different times, as written
    codes: np.ndarray  # (n,) indices into `times`
    labels: dict[str, np.ndarray]
    tracks: dict[str, np.ndarray]
    time_filters: list[Filter]  # these wait until the times are numbers


def extract(table: Table, options: Options, dropped: Counter[str]) -> Particles | None:
    """The table's particles, or None if the filters leave none. `dropped` counts the rows that each filter took."""
    read_percentages(table)
    drop_summaries(table)
    lengthen(table, options)
    table.warnings += [
        f"Two columns are called {quoted(first)}; the later one is now {quoted(name)}."
        for name, first in table.repeats.items()
    ]
    if list(table.columns) == [str(j) for j in range(len(table.columns))]:
        table.headed = False  # column numbers are no names
    time = None if table.time is not None else find_time_column(table, options)
    defined = definitions(table, options.columns)
    names = defined | {"time": ("name", time or "time")}
    filters = [test for text in options.where for test in parse_filters(text, table, names)]
    clocks = {time} if time else {"time"} - set(table.columns)
    time_filters = [test for test in filters if test.is_on_times(clocks)]
    if not _keep_passing(table, [test for test in filters if test not in time_filters], dropped):
        return None

    times, codes, helpers = read_times(table, time, is_guess=options.time_column is None)
    gaps = {time: np.array([is_missing(cell) for cell in times])[codes]} if time else {}
    if time and 2 * gaps[time].sum() > len(codes):
        raise InputError(f"{table.origin}: most rows have no {quoted(time)}. Fill in the time on every row.")
    labels = {label: table.require(label, "the label") for label in options.labels}
    reserved = {*labels.values(), *helpers, *(f.column for f in filters if isinstance(f, Match) and not f.is_negated)}
    state = find_state(table, options.columns, defined, time, reserved)
    values = {old: numbers(table, old) for old in state.values()}
    recorded = _recorded(table, state, values)
    used = {*reserved, *values, *(old for old, _ in recorded.values()), time or ""}
    warn_of_pooling(table, used, codes, is_guess=not (options.columns or table.state))
    warn_of_dates(table, used, times, codes)
    texts = {label: _label_texts(table.cells(name)) for label, name in labels.items()}
    gaps = {name: np.isnan(column) for name, column in values.items()} | gaps
    gaps |= {labels[label]: column == "" for label, column in texts.items()}
    whole = _whole_rows(table, gaps, times, codes)
    tracks = {name: cells[whole] for name, cells in table.columns.items() if is_track(name) and name not in values}
    points = np.column_stack(list(values.values()))[whole]
    recorded = {new: (old, column[whole]) for new, (old, column) in recorded.items()}
    texts = {label: column[whole] for label, column in texts.items()}
    return Particles(table, state, points, recorded, time, times, codes[whole], texts, tracks, time_filters)


def _keep_passing(table: Table, filters: list[Filter], dropped: Counter[str]) -> bool:
    """Whether any row is left."""
    for test in filters:
        if any(table.find(name) is None for name in test.columns()):
            raise InputError(f"--where {quoted(test.text)} must compare the time, by itself, with a number.")
        passing = test.passes(table)
        dropped[test.text] += int(np.count_nonzero(~passing))
        table.keep(passing)
        if len(table.rows) == 0:
            return False
    return True


def _recorded(table: Table, state: dict[str, str], values: dict[str, np.ndarray]) -> dict[str, tuple[str, np.ndarray]]:
    """A derived column stands for its sources, and a compensated one for its values before."""
    names = {}
    for new, old in state.items():
        names |= {own: own for own in table.sources[old]} if old in table.sources else {new: old}
    known = values | table.recorded
    return {new: (old, known[old] if old in known else numbers(table, old)) for new, old in names.items()}


def _label_texts(cells: np.ndarray) -> np.ndarray:
    """Each row's label, or "" if it has none. `none` and `-` are common names of a control, so they count."""
    values, codes = distinct(cells)
    texts = [clean(text_of(value)) for value in values]
    return np.array(["" if text in ("nan", "NaN", "NA", "<NA>") else text for text in texts], dtype=str)[codes]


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
    table.warnings.append(message)
    return ~broken
