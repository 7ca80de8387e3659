"""Labels that divide a snapshot's rows, which a fit would take for one population."""

from collections.abc import Collection
from itertools import pairwise

import numpy as np

from .dates import date, is_date
from .labels import distinct_labels
from .numbers import is_missing
from .patterns import is_few_valued
from .roles import is_calendar, is_condition, is_tally, is_track, time_rank
from .table import Cell, Table, distinct
from .times import in_seconds
from .wording import listed, quoted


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


def warn_of_pooling(
    table: Table, used: Collection[str], snapshot: np.ndarray, is_guess: bool
) -> dict[str, dict[int, str]]:
    """Warn of labels that divide a snapshot. If the state was stated, only conditions and other times are suspect.

    `used` are the columns with a role. Returns the conditions that divide none, each with its value in each snapshot.
    """
    snapshots = np.flatnonzero(np.bincount(snapshot)).tolist()
    facts = {name: value for name, value in table.facts.items() if is_condition(name) and name not in used}
    conditions = {name: dict.fromkeys(snapshots, value) for name, value in facts.items()}
    for name in table.columns:
        is_suspect = is_guess or is_condition(name) or (time_rank(name) > 1 and not table.is_sample)
        is_suspect &= table.count_column is None or not is_tally(name)
        if name in used or is_track(name) or not (name in table.pooled or (is_suspect and is_few_valued(table, name))):
            continue
        labels, codes = distinct_labels(table, name)
        is_known = np.array([not is_missing(label) for label in labels])[codes]
        one_of_each = np.full(snapshots[-1] + 1, -1)  # the label of some row in each snapshot
        one_of_each[snapshot[is_known]] = codes[is_known]
        if (codes != one_of_each[snapshot])[is_known].any():
            table.warnings.append(
                f"Pooled the rows of every {quoted(name)} ({listed(filter(None, labels))}). If they differ, choose "
                "with --where, or use --condition, --group or --replicate. To mean it, list them all in --where."
            )
        elif is_condition(name):
            conditions[name] = {i: labels[one_of_each[i]] for i in snapshots if one_of_each[i] >= 0}
    return conditions
