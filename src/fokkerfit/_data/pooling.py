"""Labels that divide a snapshot's rows, which a fit would take for one population."""

from collections.abc import Collection
from itertools import pairwise

import numpy as np

from .dates import date, is_date
from .limits import FEW_VALUES
from .numbers import is_missing
from .roles import is_calendar, is_condition, is_track, time_rank
from .table import Cell, Table, distinct
from .times import in_seconds
from .wording import listed, quoted

_SAMPLE = 5000


def is_few_valued(table: Table, name: str) -> bool:
    """Whether the column divides the rows into a few groups."""
    cells = table.columns[name]
    values = distinct(cells[:: len(cells) // _SAMPLE + 1])[0]
    return 1 < sum(not is_missing(value) for value in values) <= min(FEW_VALUES, len(cells) // 2)


def warn_of_dates(table: Table, used: Collection[str], times: list[Cell], snapshot: np.ndarray) -> None:
    """A later date with an earlier time: the times may start again each day, as 900 and 1500 do."""
    for name in (name for name in table.columns if is_calendar(name) and name not in used):
        dates, codes = distinct(table.columns[name])
        pairs = np.divmod(np.unique(snapshot * len(dates) + codes), len(dates))
        found = [(in_seconds(times[i], "s"), str(dates[j])) for i, j in zip(*pairs, strict=True)]
        found = sorted((time, text) for time, text in found if time is not None and is_date(text))
        if len(dict(found)) < len(found):
            continue  # dates within one snapshot are pooled replicates
        readings = ([day for _, text in found if (day := date(text, order))] for order in ("dmy", "mdy"))
        if not any(
            len(days) == len(found) and all(a.date() <= b.date() for a, b in pairwise(days)) for days in readings
        ):
            table.warnings.append(
                f"The order of the times is not that of {quoted(name)}. If they are times of day, write them as 09:00."
            )


def warn_of_pooling(table: Table, used: Collection[str], snapshot: np.ndarray, is_guess: bool) -> None:
    """`used` are the columns with a role. If the state was stated, only conditions and other times are suspect."""
    for name, cells in table.columns.items():
        is_suspect = is_guess or is_condition(name) or (time_rank(name) > 1 and not table.is_sample)
        if name in used or is_track(name) or not (name in table.pooled or (is_suspect and is_few_valued(table, name))):
            continue
        values, codes = distinct(cells)
        known = ~np.array([is_missing(value) for value in values])[codes]
        some = np.zeros(snapshot.max() + 1, dtype=np.intp)
        some[snapshot[known]] = codes[known]
        if (codes != some[snapshot])[known].any():
            table.warnings.append(
                f"Pooled the rows of every {quoted(name)} ({listed(v for v in values if not is_missing(v))}). If they "
                "differ, choose with --where, or use --condition, --group or --replicate. To mean it, list them all "
                "in --where."
            )
