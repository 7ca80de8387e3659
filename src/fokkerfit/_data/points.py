"""Tables of points without times: where to evaluate a fit, or where particles start."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .numbers import complete_numbers, read_percentages
from .options import Options
from .patterns import numeric_columns
from .roles import time_rank
from .snapshots import default_columns
from .sources import load_one
from .summary_rows import find_summaries
from .table import Table
from .wording import listed


def read_points(source: Any, columns: Sequence[str] | None = None) -> tuple[tuple[str, ...], np.ndarray]:
    """Return those of `columns` that the table has, in that order, and their (n, d) values.

    Without `columns`, they are the numeric columns but for row names, labels and a time. A table without a header must
    have all of `columns`. Answers are matched to points by their order, so a faulty row is refused and never dropped.
    """
    table = load_one(source, Options(), None)
    table.takes_options = False
    read_percentages(table)
    summaries = find_summaries(table)
    if summaries is not None and summaries.is_borne_out:
        raise InputError(
            f"{table.origin} has {summaries.description}, with a statistic of the other rows. Delete such rows, or "
            "rename them if they are points."
        )
    chosen = _choose(table, columns)
    if table.empty_rows:
        raise InputError(f"{table.origin}, row {table.empty_rows[0]}: the point is missing. Delete the empty row.")
    return tuple(chosen), complete_numbers(table, chosen.values(), "Fill it in, or delete the row.")


def _choose(table: Table, columns: Sequence[str] | None) -> dict[str, str]:
    if not table.headed:
        names = default_columns(len(table.columns)) if columns is None else columns
        if len(names) != len(table.columns):
            raise InputError(f"{table.origin} has no header. Add one that says which of {listed(names)} it holds.")
        return dict(zip(names, table.columns, strict=True))
    if columns is None:
        chosen = {name: name for name in numeric_columns(table) if time_rank(name) < 3}
    else:
        found = {name: table.find(name) for name in columns}
        chosen = {name: own for name, own in found.items() if own is not None and (own == name or own not in columns)}
    if not chosen:
        wanted = "no column of numbers" if columns is None else f"none of the columns {listed(columns)}"
        raise InputError(f"{table.origin} has {wanted}: its header is {listed(table.columns)}. Correct the header.")
    return chosen
