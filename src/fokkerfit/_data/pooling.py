"""Labels that divide a snapshot's rows, which a fit would take for one population."""

from collections.abc import Collection

import numpy as np

from .limits import FEW_VALUES
from .numbers import is_missing
from .roles import is_condition, is_track, time_rank
from .table import Table, distinct
from .wording import listed, quoted

_SAMPLE = 5000


def is_few_valued(table: Table, name: str) -> bool:
    """Whether the column divides the rows into a few groups."""
    cells = table.columns[name]
    values = distinct(cells[:: len(cells) // _SAMPLE + 1])[0]
    return 1 < sum(not is_missing(value) for value in values) <= min(FEW_VALUES, len(cells) // 2)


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
                "differ, choose with --where, or use --group or --replicate. To mean it, list them all in --where."
            )
