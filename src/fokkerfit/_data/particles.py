"""From one table to its particles: the chosen columns of the rows that pass the filters and have no gaps."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .dates import numbers_as_dates
from .filters import Filter, parse_filter
from .numbers import holds_numbers, is_missing, numbers
from .options import Options
from .roles import is_calendar, is_track
from .state_columns import find_state
from .table import Cell, Table, distinct, text_of
from .time_column import find_time_column
from .times import is_time
from .wide import lengthen
from .wording import clean, counted, quoted


@dataclass
class Particles:
    table: Table
    state: dict[str, str]  # name in the result -> name in the table
    points: np.ndarray  # (n, d)
    time_column: str | None
    times: list[Cell]  # the different times, as written
    codes: np.ndarray  # (n,) indices into `times`
    labels: dict[str, np.ndarray]
    tracks: dict[str, np.ndarray]
    time_filters: list[Filter]  # these wait until the times are numbers


def extract(table: Table, options: Options, dropped: Counter[str]) -> Particles | None:
    """The table's particles, or None if the filters leave none. `dropped` counts the rows that each filter took."""
    lengthen(table, options)
    if list(table.columns) == [str(j) for j in range(len(table.columns))]:
        table.headed = False  # column numbers are no names
    is_given = table.time is not None
    time = None if is_given else find_time_column(table, Options() if options.layout == "wide" else options)
    renames = {new.strip(): table.find(old) for new, _, old in (entry.partition("=") for entry in options.columns)}
    renames = {new: old for new, old in renames.items() if old is not None} | {"time": time or "time"}
    filters = [parse_filter(text, table, renames) for text in options.where]
    clocks = {time} if time else {"time"} - set(table.columns)
    time_filters = [f for f in filters if f.column in clocks and f.is_on_times()]
    for test in (f for f in filters if f not in time_filters):
        if table.find(test.column) is None:
            raise InputError(f"--where {quoted(test.text)} must compare the time with a number.")
        passing = test.passes(table)
        dropped[test.text] += int(np.count_nonzero(~passing))
        table.keep(passing)
        if len(table.rows) == 0:
            return None

    labels = {label: table.require(label, "the label") for label in options.labels}
    reserved = {*labels.values(), *(f.column for f in filters if f.operator in ("=", "=="))}
    state = find_state(table, options.columns, time, reserved)
    values = {old: numbers(table, old) for old in state.values()}
    gaps = {name: np.isnan(column) for name, column in values.items()}
    texts = {label: _label_texts(table.cells(name)) for label, name in labels.items()}
    gaps |= {labels[label]: column == "" for label, column in texts.items()}
    if time is None:
        times, codes = [table.time if table.time is not None else ""], np.zeros(len(table.rows), dtype=np.intp)
        if not is_time(times[0]):
            raise InputError(f"{table.origin}: {quoted(times[0])} is not a time. Write it as 12 or 12h.")
    else:
        times, codes = _times(table, time)
        gaps[time] = np.array([is_missing(cell) for cell in times])[codes]
        if 2 * gaps[time].sum() > len(codes):
            raise InputError(f"{table.origin}: most rows have no {quoted(time)}. Fill in the time on every row.")
    whole = _whole_rows(table, gaps, times, codes)
    tracks = {name: cells[whole] for name, cells in table.columns.items() if is_track(name) and name not in values}
    points = np.column_stack(list(values.values()))[whole]
    texts = {label: column[whole] for label, column in texts.items()}
    return Particles(table, state, points, time, times, codes[whole], texts, tracks, time_filters)


def _times(table: Table, name: str) -> tuple[list[Cell], np.ndarray]:
    cells = table.cells(name)
    if cells.dtype == object and holds_numbers(cells):
        try:
            cells = numbers(table, name)
        except InputError:
            if not all(is_time(cell) or is_missing(cell) for cell in set(cells)):
                raise
    times, codes = distinct(cells)
    if is_calendar(name) and cells.dtype != object:
        times = numbers_as_dates(times)
    for code, time in enumerate(times if cells.dtype == object or np.isinf(cells).any() else ()):
        if not (is_missing(time) or is_time(time)):
            raise InputError(
                f"{table.origin}, row {table.rows[np.argmax(codes == code)]}, column {quoted(name)}: {quoted(time)} is "
                "not a time. Write it as 0.5, 12h, day 3, 01:30:00 or 2024-01-31, or drop such rows with --where "
                f"{quoted(f'{name} != {time}')}."
            )
    return times, codes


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
