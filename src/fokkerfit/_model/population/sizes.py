"""`--sizes`: how many particles there were at each time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._data import read_sizes
from ..._data.conditions import is_same, spelt
from ..._errors import InputError
from ..records import record, saved, static

ROWS = "rows"
SUPPOSED_ERROR = 0.05  # of a size that comes without one


@saved("population/sizes", "times sizes stderr labels")
@record
class Sizes:
    """The rows of the table for `--sizes`. In a joint fit, `of_condition` gives the rows of one condition."""

    times: np.ndarray
    sizes: np.ndarray
    stderr: np.ndarray | None
    labels: tuple[tuple[str, tuple[str, ...]], ...] = static(default=())  # each other column's name and texts

    def __repr__(self) -> str:
        return f"<sizes at {len(self.times):,} times>"

    @staticmethod
    def of(source: Any, data_source: Mapping[str, Any] | None) -> "Sizes":
        """Read the table as the data were read: with their decimal mark, and on their axis of time."""
        try:
            return Sizes(*read_sizes(source, data_source or {}))
        except InputError as error:
            raise InputError(f"In the table for --sizes: {error}") from None

    def of_condition(self, condition: Mapping[str, str]) -> "Sizes":
        """The rows with these values of the labels. A size is measured on one population, so none is ever shared."""
        columns = {name.casefold(): texts for name, texts in self.labels}
        is_chosen = np.ones(len(self.times), dtype=bool)
        for name, value in condition.items():
            texts = columns.get(name.casefold())
            if texts is None:
                raise InputError(
                    f"The table for --sizes has no column {name!r}, and the same sizes cannot hold for every "
                    "condition. Add that column, with a row for each condition and time, or use --sizes rows."
                )
            # 0.5 may be written 0.50, but where both are written they are two labels.
            is_chosen &= [text == value if value in texts else is_same(text, value) for text in texts]
        if not is_chosen.any():
            raise InputError(f"--sizes has no row for {spelt(condition)}. Add one for each of its snapshots.")
        labels = tuple((name, tuple(np.array(texts)[is_chosen].tolist())) for name, texts in self.labels)
        stderr = None if self.stderr is None else self.stderr[is_chosen]
        return Sizes(self.times[is_chosen], self.sizes[is_chosen], stderr, labels)

    def at(self, times: np.ndarray) -> np.ndarray:
        """Return the sizes' logarithms at these times, and their standard errors: (2, times)."""
        is_twice = np.diff(self.times) == 0
        if is_twice.any():
            raise InputError(
                f"--sizes has the time {self.times[1:][is_twice][0]:g} twice. If the rows are of different conditions, "
                "name their label with --condition. If they are repeated counts, give their mean as the size, and its "
                "standard error as stderr."
            )
        gaps = np.abs(self.times - times[:, None])
        is_lacking = gaps.min(axis=1) > 1e-6 * (np.ptp(times) or 1.0)
        if is_lacking.any():
            raise InputError(
                f"--sizes has no size at time {times[is_lacking][0]:.10g}, at which there is a snapshot. It has the "
                f"times {', '.join(f'{time:.10g}' for time in self.times[:12])}. Add a row for each snapshot."
            )
        nearest = gaps.argmin(axis=1)
        errors = np.full(len(self.sizes), SUPPOSED_ERROR) if self.stderr is None else self.stderr / self.sizes
        return np.array([np.log(self.sizes), errors])[:, nearest]
