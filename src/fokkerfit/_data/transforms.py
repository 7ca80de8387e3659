"""Log and asinh transforms of the state columns."""

import re
from collections.abc import Sequence

import numpy as np

from .._errors import InputError
from .wording import counted, listed, quoted

_LOGS = {"log": np.log, "log2": np.log2, "log10": np.log10, "log1p": np.log1p}
_FORM = re.compile(r"(?:(.+)=)?\s*(?:(log(?:2|10|1p)?)|(?:asinh|arcsinh)(?:[:(]\s*(\d*\.?\d+(?:e[+-]?\d)?)\)?)?)")


def transform(points: np.ndarray, names: Sequence[str], entries: Sequence[str]) -> list[str]:
    """Transform the columns of `points` in place, and say what was done."""
    notes, done = [], set()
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
            done.add(name)
            values = points[:, names.index(name)]
            if log and (outside := int(np.count_nonzero(values <= (-1 if log == "log1p" else 0)))):
                raise InputError(
                    f"{quoted(name)} has {counted(outside, 'value')} too low for {log}. Use asinh:COFACTOR, "
                    f"or drop those rows with --where {quoted(f'{name} > 0')}."
                )
            values[:] = _LOGS[log](values) if log else np.arcsinh(values / cofactor)
            notes.append(f"Replaced {quoted(name)} by {f'{log}({name})' if log else f'asinh({name} / {cofactor:g})'}.")
    return notes
