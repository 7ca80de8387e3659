"""The table for `--sizes`: the population's size at each time, perhaps for each of several conditions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import InputError
from .labels import label_texts
from .numbers import numbers
from .options import Options
from .roles import likeliest_times
from .sources import load_one
from .table import as_cells, make_table
from .time_cells import times_on_axis
from .time_column import time_candidates
from .wording import listed

Labels = tuple[tuple[str, tuple[str, ...]], ...]  # each label column's name, with its text in each row


def read_sizes(source: Any, record: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, Labels]:
    """Return increasing times on the data's axis, the sizes, their standard errors if there are any, and the labels.

    `record` is the data's `source`. The source may also be a mapping, from times to sizes or from names to columns.
    """
    options = record.get("options", {})
    if isinstance(source, Mapping):
        if all(np.ndim(value) == 0 for value in source.values()):
            source = {"time": list(source), "size": list(source.values())}
        columns = [as_cells(np.ravel(np.array(cells, object))) for cells in source.values()]
        if len({len(cells) for cells in columns}) > 1:
            raise InputError("The mapping needs a size for each time, or columns of one length.")
        table = make_table("The mapping", list(source), columns)
    else:
        table = load_one(source, Options(labels=tuple(options.get("labels", ()))), options.get("decimal"))

    clocks = likeliest_times(time_candidates(table, is_one_row_each=True))
    time = table.find(record.get("time_column") or "time") or (clocks[0] if len(clocks) == 1 else None)
    size, stderr = table.find("size"), table.find("stderr")
    if time is None or size is None:
        raise InputError(
            f"{table.origin} has the header {listed(table.columns)}. It needs one time, size and perhaps stderr."
        )
    times = times_on_axis(table, time, record)
    order = np.argsort(times, kind="stable")
    table.take(order)
    values = {name: numbers(table, name, can_drop=False) for name in (size, stderr) if name is not None}
    for name, column in values.items():
        if not (column > 0).all():
            raise InputError(f"{table.place(np.argmin(column > 0), name)} needs a number above 0.")
    others = [name for name in table.columns if name not in (time, size, stderr)]
    labels = tuple((name, tuple(label_texts(table, name).tolist())) for name in others)
    return times[order], values[size], values.get(stderr or ""), labels
