"""Tables of points without times: where to evaluate a fit, or where particles start."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .numbers import holds_numbers, numbers, read_percentages
from .options import Options
from .roles import is_label, time_rank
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
    points = np.column_stack([numbers(table, name, can_drop=False) for name in chosen.values()])
    if np.isnan(points).any():
        row, column = np.argwhere(np.isnan(points))[0]
        place = table.place(row, list(chosen.values())[column])
        raise InputError(f"{place}: the value is missing. Fill it in, or delete the row.")
    return tuple(chosen), points


def _choose(table: Table, columns: Sequence[str] | None) -> dict[str, str]:
    if not table.headed:
        names = default_columns(len(table.columns)) if columns is None else columns
        if len(names) != len(table.columns):
            raise InputError(f"{table.origin} has no header. Add one that says which of {listed(names)} it holds.")
        return dict(zip(names, table.columns, strict=True))
    if columns is None:
        numeric = [name for name, cells in table.columns.items() if holds_numbers(cells)]
        chosen = {name: name for name in numeric if not is_label(name) and time_rank(name) < 3}
    else:
        found = {name: table.find(name) for name in columns}
        chosen = {name: own for name, own in found.items() if own is not None and (own == name or own not in columns)}
    if not chosen:
        wanted = "no column of numbers" if columns is None else f"none of the columns {listed(columns)}"
        raise InputError(f"{table.origin} has {wanted}: its header is {listed(table.columns)}. Correct the header.")
    return chosen
