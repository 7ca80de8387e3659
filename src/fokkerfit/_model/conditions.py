"""`--condition`, `--each` and `--same-start`: one model for several conditions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .blocks import Block
from .records import record, static
from .scaling import Scaling

OPTIONS = ("condition", "each", "same_start")


def checked(condition: Any, each: Any, same_start: Any) -> dict[str, Any]:
    if same_start is not None and not isinstance(same_start, bool | np.bool_):
        raise InputError(f"--same-start is on or off, not {same_start!r}.")
    found = {
        "condition": _names(condition, "--condition"),
        "each": _names(each, "--each"),
        "same_start": bool(same_start),
    }
    for flag, is_given in (("--each", found["each"]), ("--same-start", same_start)):
        if is_given and not found["condition"]:
            raise InputError(f"{flag} needs conditions. Name their label column with --condition.")
    return found


def _names(value: Any, flag: str) -> tuple[str, ...]:
    entries = () if value is None else [value] if isinstance(value, str) else value
    if not isinstance(entries, Sequence) or not all(isinstance(entry, str) for entry in entries):
        raise InputError(f"{flag} takes a name, or a list of names, not {value!r}.")
    return tuple(dict.fromkeys(entry.strip() for entry in entries))


def own_name(parameter: str, condition: str) -> str:
    return f"{parameter}[{condition}]"


@record
class Each(Block):
    """The parameters that each condition has for itself. Each is transformed as the one that it stands in for."""

    labelled: tuple[str, ...] = static()
    steps: np.ndarray  # the level for a coefficient of 1
    units: np.ndarray
    powers: np.ndarray
    amplitudes: np.ndarray
    limits: np.ndarray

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
