"""Log and asinh transforms of the state columns."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .wording import counted, listed, quoted

_LOGS = {"log": np.e, "log2": 2.0, "log10": 10.0, "log1p": np.e}  # with their bases
_FORM = re.compile(r"(?:(.+)=)?\s*(?:(log(?:2|10|1p)?)|(?:asinh|arcsinh)(?:[:(]\s*(\d*\.?\d+(?:e[+-]?\d)?)\)?)?)")


class Transform(NamedTuple):
    """From a file's own scale to the one that is fitted. `xp` is NumPy, or a module like it."""

    name: str = ""  # one of the logarithms, "asinh", or nothing
    cofactor: float = 1.0

    @property
    def floor(self) -> float:
        """At and below it there is no value."""
        return -np.inf if self.name not in _LOGS else -1.0 if self.name == "log1p" else 0.0

    def forward(self, values: Any, xp: Any = np) -> Any:
        if self.name in _LOGS:
            return getattr(xp, self.name)(values)
        return xp.arcsinh(values / self.cofactor) if self.name else values

    def backward(self, values: Any, xp: Any = np) -> Any:
        if self.name in _LOGS:
            return _LOGS[self.name] ** values + self.floor
        return self.cofactor * xp.sinh(values) if self.name else values


def transform(
    points: np.ndarray, names: Sequence[str], entries: Sequence[str]
) -> tuple[dict[str, Transform], list[str]]:
    """Transform the columns of `points` in place. Gives each one's transform, and says what was done."""
    notes, done = [], dict[str, Transform]()
    for entry in entries:
        match = _FORM.fullmatch(entry.strip())
        if not match or float(match[3] or 1) == 0:
            raise InputError(
                f"--transform {quoted(entry)} is not known. Use {', '.join(_LOGS)} or asinh:COFACTOR, "
                "for all columns or as COLUMN=asinh:50."
            )
        column, log, cofactor = match[1] and match[1].strip(), match[2], float(match[3] or 1)
        if column and column not in names:
            raise InputError(f"--transform: {quoted(column)} is not among the state columns {listed(names)}.")
        for name in [column] if column else names:
            if name in done:
                raise InputError(f"{quoted(name)} has two transforms. Give each column one.")
            done[name] = Transform(log or "asinh", cofactor)
            values = points[:, names.index(name)]
            if outside := int(np.count_nonzero(values <= done[name].floor)):
                raise InputError(
                    f"{quoted(name)} has {counted(outside, 'value')} too low for {log}. Use asinh:COFACTOR, "
                    f"or drop those rows with --where {quoted(f'{name} > 0')}."
                )
            values[:] = done[name].forward(values)
            notes.append(f"Replaced {quoted(name)} by {f'{log}({name})' if log else f'asinh({name} / {cofactor:g})'}.")
    return done, notes
