"""Calendar dates, with or without a time of day."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from .._errors import InputError
from .wording import quoted

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})[-/. ]+(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{4}|\d{1,2})"
    r"(?:[t ,]+(\d{1,2})(:\d\d(?::\d\d(?:\.\d+)?)?) ?(am|pm)? ?(z|utc|[+-]\d\d:?\d\d)?)?",
    re.ASCII,
)


def date(text: str, order: str) -> datetime | None:
    """The date, where `order` ("dmy" or "mdy") settles forms such as 01/02/2024."""
    if not (match := _DATE.fullmatch(text.strip().lower())):
        return None
    a, b, c, hour, rest, half, zone = match.groups()
    if len(a) == 4 and a.isdigit():
        year, month, day = a, b, c
    elif a.isalpha() or (order == "mdy" and b.isdigit() and "." not in text[:3]):
        month, day, year = a, b, c
    else:
        day, month, year = a, b, c
    try:
        month = int(month) if month.isdigit() else 1 + [name.startswith(month) for name in _MONTHS].index(True)
        year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
        hour = int(hour or 0) if not half else int(hour) % 12 + 12 * (half == "pm")
        zone = "+00:00" if zone in ("z", "utc") else zone or ""
        return datetime.fromisoformat(f"{year:04}-{month:02}-{int(day):02}T{hour:02}{rest or ':00'}{zone}")
    except ValueError:
        return None


def is_date(text: str) -> bool:
    return date(text, "dmy") is not None or date(text, "mdy") is not None


def numbers_as_dates(values: list[Any]) -> list[Any]:
    """The numbers of a date column as text, if all are a spreadsheet's serial numbers or all are like 20240131."""
    known = [value for value in values if value == value]
    if all(20_000 < value < 80_000 for value in known):
        texts = {v: str(datetime(1899, 12, 30) + timedelta(seconds=round(86400 * v))) for v in known}
    elif all(19e6 < value < 22e6 and value % 1 == 0 for value in known):
        texts = {v: f"{v // 10_000:.0f}-{v // 100 % 100:02.0f}-{v % 100:02.0f}" for v in known}
    else:
        return values
    return [texts.get(value, "") for value in values]


def moments(texts: Sequence[str], order: str | None) -> list[datetime]:
    """The dates, all read in one order."""
    readings = []
    for candidate in [order] if order else ["dmy", "mdy"]:
        found = [moment for text in texts if (moment := date(text, candidate)) is not None]
        if len(found) == len(texts):
            readings.append(found)
    if not readings:
        bad = next(text for text in texts if date(text, order or "dmy") is None)
        problem = "has day and month in another order" if is_date(bad) else "cannot be read"
        raise InputError(f"The date {quoted(bad)} {problem}. Write all dates as 2024-01-31.")
    if readings[0] != readings[-1]:
        doubt = next(text for text, a, b in zip(texts, *readings, strict=True) if a != b)
        raise InputError(
            f"The date {quoted(doubt)} is ambiguous: the day or the month may come first. "
            "Say --date-order dmy or --date-order mdy."
        )
    if len({moment.tzinfo is None for moment in readings[0]}) > 1:
        raise InputError("Some dates have a time zone and some have none. Write all of them in the same way.")
    return readings[0]


def elapsed(texts: Sequence[str], order: str | None) -> tuple[list[float], str, str]:
    """Each date as the time since the earliest, with the unit and a note."""
    found = moments(texts, order)
    first = min(found)
    whole_days = all(moment.time() == datetime.min.time() for moment in found)
    unit, word, seconds = ("d", "days", 86400) if whole_days else ("h", "hours", 3600)
    since = first.date().isoformat() if whole_days else first.isoformat(sep=" ")
    return [(moment - first).total_seconds() / seconds for moment in found], unit, f"Times are {word} since {since}."
