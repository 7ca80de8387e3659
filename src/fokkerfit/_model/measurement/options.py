"""The measurement's options as users write them, checked and brought to one form."""

import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..._arguments import suggestion
from ..._data.options import split_entries
from ..._errors import InputError
from ..._formula import Tree, names, parse
from .batch import KINDS
from .limits import Lattice

OPTIONS = ("measure", "background", "measurement_noise", "batch", "outliers", "saturate", "window", "resolution")


def formulas(value: Any, option: str) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        value = [f"{column}: {text}" for column, text in value.items()]
    entries = () if value is None else [value] if isinstance(value, str) or not isinstance(value, Iterable) else value
    if not all(isinstance(entry, str | Real) and not isinstance(entry, bool) for entry in entries):
        raise InputError(f"{option} takes a formula, or one for each column, not {value!r}.")
    return tuple(str(entry).strip() for entry in entries)


def batch_kinds(value: Any) -> tuple[str, ...]:
    entries = value if isinstance(value, Iterable) and not isinstance(value, str) else [value] if value else ()
    kinds = [kind.strip().lower() for entry in entries for kind in str(entry).split(",")]
    for kind in kinds:
        if kind not in KINDS:
            raise InputError(f"--batch takes any of {', '.join(KINDS)}, not {kind!r}.{suggestion(kind, list(KINDS))}")
    return tuple(kind for kind in KINDS if kind in kinds)


def switch(value: Any) -> bool:
    if value is not None and not isinstance(value, bool | np.bool_):
        raise InputError(f"--outliers is on or off, not {value!r}. State a known share as in --fix outliers=0.02.")
    return bool(value)


def ranges(value: Any, option: str) -> dict[str, tuple[float, float]]:
    def clean(ends: Any, column: str) -> tuple[float, float]:
        pair = split_entries(ends) if isinstance(ends, str) else list(ends) if isinstance(ends, Iterable) else []
        stated = [None if isinstance(end, str) and not end.strip() else end for end in pair]
        if len(stated) != 2 or stated == [None, None]:
            raise InputError(f"Cannot read the range {ends!r} of {column!r}. Write it as in {option} {column}=0,10.")
        low, high = (
            default if end is None else _number(end, option)
            for end, default in zip(stated, (-math.inf, math.inf), strict=True)
        )
        if not low < high:
            raise InputError(f"{option} gives {column!r} the empty range {low:g} to {high:g}. Put the low end first.")
        return low, high

    return _by_column(value, option, "LOW,HIGH", clean)


def steps(value: Any) -> dict[str, float | Lattice]:
    def clean(step: Any, column: str) -> float | Lattice:
        if isinstance(step, Lattice):
            return step
        if not 0 <= (number := _number(step, "--resolution")) < math.inf:
            raise InputError(f"--resolution gives {column!r} the step {number:g}. Give one above 0, or 0 for none.")
        return number

    return _by_column(value, "--resolution", "STEP", clean)


def _by_column(value: Any, option: str, form: str, clean: Callable[[Any, str], Any]) -> dict[str, Any]:
    if isinstance(value, Mapping):
        return {str(column): clean(entry, str(column)) for column, entry in value.items()}
    table = {}
    for entry in value if isinstance(value, list | tuple) else () if value is None else [value]:
        column, _, text = (part.strip() for part in str(entry).rpartition("="))
        if not column:
            raise InputError(f"Cannot read {option} from {entry!r}. Write COLUMN={form}, once for each column.")
        if column in table:
            raise InputError(f"{option} names {column!r} twice. Give it once.")
        table[column] = clean(text, column)
    return table


def _number(value: Any, option: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = _constant(parse(value)) if isinstance(value, str) else math.nan
    if math.isnan(number):
        raise InputError(f"{option} needs a number or a formula of constants, such as 2*pi, not {value!r}.")
    return number


def _constant(tree: Tree) -> float:
    return float(tree.evaluate(dict.fromkeys(names(tree), math.nan) | {"pi": math.pi, "inf": math.inf}))
