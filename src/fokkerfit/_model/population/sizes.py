"""`--sizes`: how many particles there were at each time."""

from typing import Any

import numpy as np

from ..._data import read_sizes
from ..._errors import InputError
from ..records import record, saved

ROWS = "rows"
SUPPOSED_ERROR = 0.05  # of a size that comes without one


@saved("population/sizes", "times sizes stderr")
@record
class Sizes:
    times: np.ndarray
    sizes: np.ndarray
    stderr: np.ndarray | None

    def __repr__(self) -> str:
        return f"<sizes at {len(self.times):,} times>"

    @staticmethod
    def of(source: Any, time_unit: str | None) -> "Sizes":
        return Sizes(*read_sizes(source, time_unit))

    def at(self, times: np.ndarray) -> np.ndarray:
        """The sizes' logarithms, and their standard errors: (2, times)."""
        gaps = np.abs(self.times - times[:, None])
        if (is_lacking := gaps.min(axis=1) > 1e-6 * (np.ptp(times) or 1.0)).any():
            raise InputError(
                f"--sizes has no size at time {times[is_lacking][0]:.10g}, at which there is a snapshot. It has the "
                f"times {', '.join(f'{time:.10g}' for time in self.times[:12])}. Add a row for each snapshot."
            )
        nearest = gaps.argmin(axis=1)
        errors = np.full(len(self.sizes), SUPPOSED_ERROR) if self.stderr is None else self.stderr / self.sizes
        return np.array([np.log(self.sizes), errors])[:, nearest]
