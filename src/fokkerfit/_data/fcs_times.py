"""The time of each FCS file from one of its keywords, such as $BTIM."""

import re
from datetime import timedelta

from .._errors import InputError
from .dates import moments
from .table import Table
from .times import passes_midnight
from .wording import quoted

_HOUR = timedelta(hours=1)
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d(?:\.\d+)?)(?::(\d+))?)?")


def keyword_times(tables: list[Table], key: str, date_order: str | None) -> list[str]:
    """Return an FCS keyword's values. Times of day are joined with $DATE, and become hours since the earliest."""
    dates = [table.keywords.get("$DATE", "") for table in tables]
    is_clock = key in ("$BTIM", "$ETIM")
    for needed in (key, "$DATE") if is_clock and any(dates) else (key,):
        if lacking := [table.origin for table in tables if not table.keywords.get(needed)]:
            raise InputError(f"{lacking[0]} has no keyword {quoted(needed)}. Give the times with --times.")
    if not is_clock:
        return [table.keywords[key] for table in tables]
    clock = [_time_of_day(table, key) for table in tables]
    for i, table in enumerate(tables):  # $DATE is the day on which the acquisition began, and it may end on the next
        if table.keywords.get("$BTIM") and clock[i] < _time_of_day(table, "$BTIM"):
            clock[i] += 24 * _HOUR
    if not any(dates):
        tables[0].warnings.append("The files have no $DATE, so all are taken to be from one day.")
    if len(set(dates)) > 1:
        try:
            days = moments(dates, date_order)
        except InputError as error:
            raise InputError(f"In the files' keyword $DATE: {error} Or give the times with --times.") from None
        clock = [time + (day - days[0]) for time, day in zip(clock, days, strict=True)]
    elif passes_midnight([time.total_seconds() for time in clock]):
        tables[0].warnings.append(
            f"The times in {key} seem to pass midnight, but were read as one day. Give the times with --times."
        )
    return [f"{(time - min(clock)) / _HOUR:.15g} h" for time in clock]


def _time_of_day(table: Table, key: str) -> timedelta:
    if not (match := _TIME_OF_DAY.fullmatch(table.keywords[key])):
        raise InputError(f"{table.origin}: {key} is {quoted(table.keywords[key])}, not a time of day. Use --times.")
    hours, minutes, seconds, sixtieths = (float(part or 0) for part in match.groups())
    return timedelta(hours=hours, minutes=minutes, seconds=seconds + (sixtieths / 60 if sixtieths < 60 else 0))
