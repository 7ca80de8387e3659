"""`--condition`, `--each` and `--same-start`: one model for several conditions."""

import numpy as np

from .blocks import Block
from .records import record, static
from .scaling import Scaling


def own_name(parameter: str, condition: str) -> str:
    """Return the name of a parameter of `--each` in one condition, such as k[treated]."""
    return f"{parameter}[{condition}]"


@record
class Each(Block):
    """The parameters that each condition has for itself. Each is transformed as the one that it stands in for."""

    labelled: tuple[str, ...] = static()  # the names, as `own_name` gives them
    steps: np.ndarray  # the level for a coefficient of 1
    units: np.ndarray
    powers: np.ndarray
    amplitudes: np.ndarray  # whether each is one
    limits: np.ndarray  # (size, 2)

    @property
    def size(self) -> int:
        return len(self.labelled)

    @property
    def is_amplitude(self) -> np.ndarray:
        return self.amplitudes

    @property
    def ranges(self) -> np.ndarray:
        return self.limits

    def names(self, columns: tuple[str, ...]) -> list[str]:
        return list(self.labelled)

    def levels(self, scaling: Scaling) -> np.ndarray:
        return np.diag(self.steps)

    def units_and_powers(self, levels: np.ndarray, scaling: Scaling) -> tuple[np.ndarray, np.ndarray]:
        return self.units, self.powers
