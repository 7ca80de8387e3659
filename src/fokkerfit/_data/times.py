"""Times as people write them: 0.5, 12h, day 3, t=2, 1h30, E7.5, 01:30:00 or a date."""

import datetime
import math
import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from .._errors import InputError
from .dates import is_date, moments
from .numbers import is_number, number
from .table import Cell, text_of
from .wording import quoted

_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400, "wk": 604800}
_SECONDS |= {"mo": 2629800, "yr": 31557600}
_SPELLINGS = {  # in English, German, French and Spanish
    "us": "μs µs",
    "ms": "msec millisecond milliseconds",
    "s": "sec secs second seconds sek sekunde sekunden seconde secondes segundo segundos",
    "min": "m mins minute minutes minuten minuto minutos",
    "h": "hr hrs hour hours hpi hpf stunde stunden heure heures hora horas",
    "d": "day days dpi dpf tag tage jour jours día días dia dias",
    "wk": "w wks week weeks woche wochen semaine semaines semana semanas",
    "mo": "month months monat monate mois meses",
    "yr": "year years jahr jahre",
}
UNITS = {unit: unit for unit in _SECONDS} | {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
NEUTRAL_WORDS = ("t", "tp", "time", "timepoint", "frame", "zeit", "temps", "tiempo")

_NUMBER = r"[+-]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[+-]?\d+)?"
_TIME = re.compile(rf"(?:([^\W\d_]+)(?!\.)[ _=]*)?({_NUMBER})[ _]*([^\W\d_]+)?\.?")
_PART = re.compile(r"(\d+(?:[.,]\d+)?) ?([^\W\d_]*)(?:, |[ _])?")
_CLOCK = re.compile(r"(?:(\d+) ?(?:d|days?),? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?(?: ?(am|pm))?")
_SIXTIETH = {"h": "min", "min": "s"}


def duration(cell: Cell) -> tuple[float, str | None] | None:
    """The value and the unit, if any, of a time that is not a date."""
    if (value := number(cell)) is not None and "," not in str(cell):
        return value, None
    text = unicodedata.normalize("NFKC", str(cell)).strip().lower().replace("−", "-")
    if len(text) > 60:
        return None
    if match := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds, half = match.groups()
        hours = int(hours) % 12 + 12 * (half == "pm") if half else int(hours)
        total = 60.0 * (24 * int(days or 0) + hours) + int(minutes)
        return (60 * total + float(seconds), "s") if seconds else (total, "min")
    if match := _TIME.fullmatch(text):
        before, digits, after = match.groups()
        if before == "e" and "." in digits and not after:  # the embryonic day E7.5, where E7 may be a well
            return float(digits), "d"
        words = [word for word in (None if before in NEUTRAL_WORDS else before, after) if word]
        # S1, M2 and W3 are samples, mice and wells; 1,000 may be one or a thousand.
        if before in ("s", "m", "w") or re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):
            return None
        if len(words) <= 1 and all(word in UNITS for word in words):
            return float(digits.replace(",", ".")), UNITS[words[0]] if words else None
    return _compound(re.sub(r"^(?:t|time)[ _=]*(?=\d)", "", text))


def _compound(text: str) -> tuple[float, str] | None:
    """Ever smaller units, as in 1d 6h 30min. In 1h30 the last is implied, but 1h5 may be 1.5 h or 65 min."""
    parts = _PART.findall(text)
    if len(parts) < 2 or _PART.sub("", text) or not all(digits.isdecimal() for digits, _ in parts[:-1]):
        return None
    units = [UNITS.get(word, "") for _, word in parts]
    if not parts[-1][1] and re.search(r"[a-z][0-5]\d$", text):
        units[-1] = _SIXTIETH.get(units[-2], "")
    if not all(units) or any(_SECONDS[a] <= _SECONDS[b] for a, b in pairwise(units)):
        return None
    if "m" in (word for _, word in parts) and {"h", "s"}.isdisjoint(units):  # 1yr6m has months
        return None
    amounts = [float(digits.replace(",", ".")) for digits, _ in parts]
    return sum(_convert(amount, unit, units[-1]) for amount, unit in zip(amounts, units, strict=True)), units[-1]


def with_unit(time: Cell, unit: str | None) -> Cell:
    """Return a bare number with the unit, if there is one, and any other time as it is."""
    return f"{text_of(time)} {unit}" if unit and is_number(time) else time


def is_time_of_day(cell: Cell) -> bool:
    since_midnight = in_seconds(cell) if re.match(r"\d\d?[:h]\d\d", str(cell)) else None
    return since_midnight is not None and since_midnight < _SECONDS["d"]


def passes_midnight(seconds: Sequence[float]) -> bool:
    """Say whether these times of day rise, fall back once by over 12 hours, and rise again to less than the first."""
    clock = list(dict.fromkeys(seconds))
    falls = [earlier - later for earlier, later in pairwise(clock) if later < earlier]
    return len(falls) == 1 and falls[0] >= _SECONDS["d"] / 2 and clock[-1] <= clock[0]


def is_time(cell: Cell) -> bool:
    reading = duration(cell)
    return math.isfinite(reading[0]) if reading else is_date(str(cell))


class Axis(NamedTuple):
    """How the data's times became numbers, so that the times in another table can be put beside them."""

    unit: str | None  # None if the times came without one
    origin: str | None = None  # for dates, the one at time 0, in ISO form

    def place(self, times: Sequence[Cell], stated_unit: str | None, date_order: str | None) -> list[float]:
        """Return the times as numbers on this axis. A bare number has the `stated_unit`, or else the axis's."""
        if all(duration(time) is None for time in times):
            if self.origin is None or self.unit is None:
                raise InputError(f"{quoted(times[0])} is a date, and the data's times have none. Give numbers.")
            start, *dates = moments([self.origin, *map(str, times)], date_order)
            return [(date - start).total_seconds() / _SECONDS[self.unit] for date in dates]
        return [parse_time(with_unit(time, self.unit and stated_unit), self.unit) for time in times]


def on_one_axis(cells: Sequence[Cell], date_order: str | None) -> tuple[list[float], Axis, list[str]]:
    """Turn times that each pass `is_time` into numbers in one unit. Returns them, their axis, and notes.

    The unit is the smallest that occurs. Dates count from the earliest, in days, or in hours if any has a time of day.
    """
    readings = [reading for cell in cells if (reading := duration(cell)) is not None]
    if not readings:
        dates = moments([str(cell) for cell in cells], date_order)
        if all(date.time() == datetime.time.min for date in dates):
            axis, since = Axis("d", min(dates).isoformat()), f"days since {min(dates).date()}"
        else:
            axis, since = Axis("h", min(dates).isoformat()), f"hours since {min(dates)}"
        return axis.place(cells, None, date_order), axis, [f"Times are {since}."]
    if len(readings) < len(cells):
        raise InputError("Some times are dates and some are not. Write all of them in the same way.")
    units = {unit for _, unit in readings if unit}
    if not units:
        return [value for value, _ in readings], Axis(None), []
    for cell, (value, unit) in zip(cells, readings, strict=True):
        if unit is None and value != 0:
            raise InputError(f"The time {quoted(cell)} has no unit, but other times have one. Give each its unit.")
    with_m = [cell for cell in cells if re.search(r"\d ?[mM]$", str(cell))]
    if with_m and units.isdisjoint({"h", "s"}) and units != {"min"}:
        raise InputError(f"The time {quoted(with_m[0])} may be in minutes or in months. Write min or mo.")
    common = min(units, key=_SECONDS.__getitem__)
    values = [_convert(value, unit or common, common) for value, unit in readings]
    example = max(range(len(cells)), key=values.__getitem__)
    note = f"Times are in {common}: {quoted(cells[example])} is {values[example]:.12g}."
    if len(units) == 1 and ":" not in text_of(cells[example]):
        return values, Axis(common), []
    if text_of(cells[example]).count(":") == 1:
        note += " If that is minutes and seconds, the unit is s."
    return values, Axis(common), [note]


def in_seconds(cell: Cell, unit: str | None = None) -> float | None:
    """A duration in seconds, where `unit` serves for a bare number."""
    reading = duration(cell)
    return _convert(reading[0], unit, "s") if reading and (unit := reading[1] or unit) else None


def parse_time(text: str | float, unit: str | None = None) -> float:
    """One time, such as 0.5 or 12h, as a number. `unit` is the data's own: `source["time_unit"]`."""
    reading = duration(text if isinstance(text, str) else float(text))
    if reading is None or not math.isfinite(reading[0]):
        raise InputError(f"{quoted(text)} is not a time. Give a number, in the unit of the data's times.")
    value, stated = reading
    if stated is None:
        return value
    if unit not in _SECONDS:
        raise InputError(f"The data's times have no stated unit, so {quoted(text)} cannot be placed. Give a number.")
    return _convert(value, stated, unit)


def _convert(value: float, unit: str, to: str) -> float:
    return value if unit == to else float(f"{value * _SECONDS[unit] / _SECONDS[to]:.15g}")
