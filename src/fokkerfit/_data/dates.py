"""Calendar dates, with or without a time of day."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from .._errors import InputError
from .wording import quoted

_MONTHS = (  # in English, German, French and Spanish; any beginning of three letters or more serves
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_DATE = re.compile(
    r"(\d{1,4}|[a-zäéû]{3,10})[-/. ]+(\d{1,2}|[a-zäéû]{3,10})[-/., ]+(\d{4}|\d{1,2})"
    r"(?:[t ,]+(\d{1,2})(:\d\d(?::\d\d(?:\.\d+)?)?) ?(am|pm)? ?(z|utc|[+-]\d\d:?\d\d)?)?",
    re.ASCII,
)


def date(text: str, order: str) -> datetime | None:
    """The date, where `order` ("dmy", "mdy" or "ymd") settles forms such as 01/02/2024."""
    if not (match := _DATE.fullmatch(text.strip().lower())):
        return None
    a, b, c, hour, rest, half, zone = match.groups()
    if a.isdigit() and (len(a) == 4 or order == "ymd"):
        year, month, day = a, b, c
    elif a.isalpha() or (order == "mdy" and b.isdigit() and "." not in text[:3]):
        month, day, year = a, b, c
    else:
        day, month, year = a, b, c
    try:
        month = int(month) if month.isdigit() else 1 + [f" {month}" in f" {names}" for names in _MONTHS].index(True)
        year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
        hour = int(hour or 0) if not half else int(hour) % 12 + 12 * (half == "pm")
        zone = "+00:00" if zone in ("z", "utc") else zone or ""
        return datetime.fromisoformat(f"{year:04}-{month:02}-{int(day):02}T{hour:02}{rest or ':00'}{zone}")
    except ValueError:
        return None


def is_date(text: str) -> bool:
    return date(text, "dmy") is not None or date(text, "mdy") is not None or date(text, "ymd") is not None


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
    """Read all the dates in one order of day, month and year. If none is stated, the dates must leave no doubt."""
    readings: dict[str, list[datetime]] = {}
    for candidate in [order] if order else ["dmy", "mdy", "ymd"]:
        dates = [moment for text in texts if (moment := date(text, candidate)) is not None]
        if len({moment.tzinfo is None for moment in dates}) > 1:
            raise InputError("Some dates have a time zone and some have none. Write all of them in the same way.")
        # Most dates with short years could begin with the year. That is a rival only if it brings them closer together.
        is_rival = candidate != "ymd" or all(_span(dates) < _span(other) for other in readings.values())
        if len(dates) == len(texts) and is_rival:
            readings[candidate] = dates
    if not readings:
        bad = next(text for text in texts if date(text, order or "dmy") is None)
        problem = "has day and month in another order" if is_date(bad) else "cannot be read"
        raise InputError(f"The date {quoted(bad)} {problem}. Write all dates as 2024-01-31.")
    for text, *dates in zip(texts, *readings.values(), strict=True):
        if len(set(dates)) > 1:
            raise InputError(
                f"The date {quoted(text)} is ambiguous: its day, month and year may be in several orders. "
                f"Say {' or '.join(f'--date-order {candidate}' for candidate in readings)}."
            )
    return next(iter(readings.values()))


def _span(dates: list[datetime]) -> timedelta:
    return max(dates) - min(dates) if dates else timedelta()
