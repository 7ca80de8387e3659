"""The cells of a time column, with what other columns add to them: a date, a day or a unit."""

import re
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from .._errors import InputError
from .dates import is_date, numbers_as_dates
from .numbers import is_missing, is_number, number, numbers
from .patterns import filled_values
from .roles import is_calendar, named_unit, time_unit
from .table import Cell, Table, distinct, text_of
from .times import UNITS, Axis, in_seconds, is_time, is_time_of_day
from .wording import quoted

_UNIT_NAME = re.compile(r"((time|t|zeit)[ _.]?)?(units?|einheit|unité|unidad)", re.IGNORECASE)
_EMBRYONIC_DAY = re.compile(r"[eE] ?(\d+(?:[.,]\d+)?)")


def read_times(table: Table, name: str | None, is_guess: bool) -> tuple[list[Cell], np.ndarray, list[str]]:
    """The different times as written, each row's index among them, and the other columns that had a part in them."""
    if name is None:
        if table.time is None or not is_time(table.time):
            raise InputError(f"{table.origin}: {quoted(table.time)} is not a time. Write it as 12 or 12h.")
        return [table.time], np.zeros(len(table.rows), dtype=np.intp), []
    cells = table.cells(name)
    if cells.dtype == object and all(is_number(cell) or is_missing(cell) for cell in set(cells)):
        cells = numbers(table, name)
    cells, helpers = _completed(table, name, cells, is_guess)
    times, codes = distinct(cells)
    if is_calendar(name) and cells.dtype != object:
        times = numbers_as_dates(times)
    if cells.dtype == object:
        times = [f"{day[1]} d" if (day := _EMBRYONIC_DAY.fullmatch(str(time))) else time for time in times]
    for code, time in enumerate(times if cells.dtype == object or np.isinf(cells).any() else ()):
        is_grouped = table.decimal == "comma" and re.search(r"(?<![\d.])[1-9]\d{0,2}\.\d{3} ?[^\W\d]", str(time))
        if is_grouped or not (is_missing(time) or is_time(time)):
            raise InputError(
                f"{table.place(np.argmax(codes == code), name)}: {quoted(time)} is not a time. Write it as 0.5, 12h, "
                f"day 3, 01:30:00 or 2024-01-31, or drop such rows with --where {quoted(f'{name} != {time}')}."
            )
    return times, codes, helpers


def stated_unit(table: Table, name: str) -> str | None:
    """Return the unit that a time column's name states, or the row of units below it."""
    return named_unit(name) or time_unit(table.units.get(name, ""))


def times_on_axis(table: Table, name: str, record: Mapping[str, Any]) -> np.ndarray:
    """Return each row's time on the axis of data that were read before, whose `source` is `record`."""
    options = record.get("options", {})
    times, codes, _ = read_times(table, name, is_guess="time_column" not in options)
    if any(map(is_missing, times)):
        first = np.argmax(np.array([is_missing(time) for time in times])[codes])
        raise InputError(f"{table.place(first, name)} needs a time.")
    axis = Axis(record.get("time_unit"), record.get("time_origin"))
    return np.array(axis.place(times, stated_unit(table, name), options.get("date_order")))[codes]


def _completed(table: Table, name: str, cells: np.ndarray, is_guess: bool) -> tuple[np.ndarray, list[str]]:
    """The column's times joined with their units or their dates, and the column that gave those.

    One who names a column of times of day may mean to pool the days, so they are joined only to a guess.
    """
    columns, names = table.columns, list({**table.columns, name: cells})
    for other in (other for other in names if other != name and columns[other].dtype == object):
        is_named, is_next = bool(_UNIT_NAME.fullmatch(other)), names.index(other) == names.index(name) + 1
        if (is_named or is_next) and _holds_units(columns[other], is_named, is_stated=time_unit(name) is not None):
            table.notes.append(f"Took the unit of {quoted(name)} from {quoted(other)}.")
            return _joined(cells, columns[other], _with_unit), [other]
    days = [other for other in names if other != name and (is_calendar(other) or named_unit(other) == "d")]
    days = [other for other in days if len(distinct(columns[other])[0]) > 1] if cells.dtype == object else []
    if is_guess and days and all(map(is_time_of_day, filled_values(cells))):
        dates, codes = distinct(columns[days[0]])
        if is_calendar(days[0]) and all(is_number(date) or is_missing(date) for date in dates):
            dates = numbers_as_dates([np.nan if is_missing(date) else number(date) or 0.0 for date in dates])
        if _may_be_elapsed(cells, codes):
            table.warnings.append(
                f"Took {quoted(name)}, which starts at 0:00, for the time elapsed. If it is the time of day, write it "
                f"in one column with {quoted(days[0])}; else say --time-column {quoted(name)}."
            )
            return cells, days[:1]
        table.notes.append(f"Joined the time of day in {quoted(name)} to {quoted(days[0])}.")
        return _joined(cells, np.array(dates, dtype=object)[codes], _on_day), days[:1]
    return cells, []


def _may_be_elapsed(clock: np.ndarray, days: np.ndarray) -> bool:
    """Whether the times start at 0:00, and never fall back when the day changes."""
    times, codes = distinct(clock)
    seconds = np.array([np.nan if (s := in_seconds(time)) is None else s for time in times])[codes]
    known = ~np.isnan(seconds)
    spans = [(own.min(), own.max()) for own in (seconds[known & (days == day)] for day in np.unique(days[known]))]
    return bool(spans) and spans[0][0] == 0 and all(a[1] < b[0] for a, b in pairwise(spans))


def _holds_units(cells: np.ndarray, is_named: bool, is_stated: bool) -> bool:
    """A column called `unit` may be the measurement's, and m, w and d may be anything."""
    if not is_named and not is_missing(cells[0]) and str(cells[0]).lower() not in (*UNITS, "am", "pm"):
        return False  # at once, since a long column of measurements follows most times
    written = set(map(str, filled_values(cells)))
    words = {word.lower() for word in written}
    known = words & (UNITS.keys() - {"m"})
    if is_stated and len(words) < 2:
        return False
    is_plain = words <= UNITS.keys() and ("h" in written or any(len(word) > 2 for word in known))
    return is_plain or words == {"am", "pm"} or (is_named and bool(known))


def _joined(times: np.ndarray, others: np.ndarray, join: Callable[[Cell, Cell], Cell]) -> np.ndarray:
    (first, a), (second, b) = distinct(times), distinct(others)
    pairs, codes = np.unique(a * len(second) + b, return_inverse=True)
    cells = [(first[i], second[j]) for i, j in zip(*np.divmod(pairs, len(second)), strict=True)]
    return np.array(["" if is_missing(time) else join(time, other) for time, other in cells], dtype=object)[codes]


def _with_unit(time: Cell, unit: Cell) -> Cell:
    is_bare = is_number(time) or str(unit).lower() in ("am", "pm")
    return f"{text_of(time)} {unit}" if is_bare and not is_missing(unit) else time


def _on_day(time: Cell, day: Cell) -> Cell:
    since_midnight = in_seconds(time) or 0.0
    if is_missing(day):
        return ""
    if is_date(str(day)):
        minutes, seconds = divmod(since_midnight, 60)
        date = re.sub(r"[T ]\d\d?:\d\d.*", "", str(day))  # a spreadsheet's date has a time of day too
        return f"{date} {minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    start = in_seconds(day, "d")
    return f"{day} {time}" if start is None else f"{(start + since_midnight) / 3600:.15g} h"
