"""A model's options as users write them, checked and brought to one form each.

Every cleaner takes the value and its option. It accepts None for an option that was not given, and its own result.
"""

import contextlib
import math
import re
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from .._arguments import assignments, suggestion
from .._data.options import split_entries
from .._errors import InputError
from .._formula import FUNCTION_NAMES, parse
from .._options import Form, Option
from .drifts.family import Drift
from .measurement.limits import Lattice
from .population.growth import LearnedGrowth

_DISTRIBUTIONS = ("lognormal", "normal")  # of a parameter that varies; the first is the default
_SWITCH = re.compile(r"\s*([^\s>:-]+)\s*(?:->|→|>)\s*([^\s>:]+)\s*:(.+)", re.DOTALL)

Range = tuple[float, float]  # an open end is infinite


class _Frozen(dict):
    """A dictionary that refuses changes, and still pickles and prints as one."""

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("A Model is immutable: make a new one with dataclasses.replace.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse  # pyright: ignore

    def __reduce__(self) -> tuple[type, tuple[dict]]:
        return _Frozen, (dict(self),)


def cleaned(value: Any, option: Option) -> Any:
    """Return the value in the one form in which a `Model` holds it, or raise `InputError`."""
    if option.form in (Form.FILE, Form.FILES):
        return value
    value = _CLEANERS[option.form](value, option)
    return _Frozen(value) if isinstance(value, dict) else value


def _entries(value: Any, divider: str = ": ") -> list[Any]:
    """Return nothing, one value, several, or a dictionary as a list. A dictionary's entry becomes "key: value"."""
    if isinstance(value, Mapping):
        return [f"{key}{divider}{entry}" for key, entry in value.items()]
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [] if value is None else [value]


def _texts(value: Any, option: Option) -> list[str]:
    entries = _entries(value)
    if isinstance(value, Mapping) or not all(isinstance(entry, str) for entry in entries):
        raise InputError(f"{option.flag} takes a name, or a list of names, not {value!r}.")
    return [entry.strip() for entry in entries]


def _words(value: Any, option: Option) -> list[str]:
    """Return the texts, split at their commas."""
    return [word.strip() for text in _texts(value, option) for word in text.split(",") if word.strip()]


def _is_formula(value: Any) -> bool:
    return isinstance(value, str | Real) and not isinstance(value, bool)


def _switch(value: Any, option: Option) -> bool:
    if not isinstance(value, bool | np.bool_ | None):
        hint = " State a known share as in --fix outliers=0.02." if option.name == "outliers" else ""
        raise InputError(f"{option.flag} is on or off, not {value!r}.{hint}")
    return bool(value)


def _verbatim(value: Any, option: Option) -> tuple[str, ...] | None:
    """Return the texts exactly as they are, as the names of data's columns must be."""
    return None if value is None else tuple(_entries(value))


def _names(value: Any, option: Option) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_texts(value, option)))


def _new_names(value: Any, option: Option) -> tuple[str, ...]:
    words = _words(value, option)
    for name in words:
        if not name.isidentifier() or name in ("t", "pi", *FUNCTION_NAMES):
            raise InputError(f"{option.flag} needs names that a formula can use, and {name!r} is none. Choose another.")
        if words.count(name) > 1:
            raise InputError(f"{option.flag} names {name!r} twice. Give it once.")
    return tuple(words)


def _kinds(value: Any, option: Option) -> tuple[str, ...]:
    """Return the keywords that are given, in the option's own order."""
    kinds, known = [kind.lower() for kind in _words(value or None, option)], option.keywords
    for kind in kinds:
        if kind not in known:
            raise InputError(f"{option.flag} takes any of {', '.join(known)}, not {kind!r}.{suggestion(kind, known)}")
    return tuple(kind for kind in known if kind in kinds)


def _noise(value: Any, option: Option) -> str:
    noise = str(value).lower().replace("é", "e").replace(" ", "").replace("levy+brownian", "brownian+levy")
    if noise not in option.keywords:
        raise InputError(
            f"Unknown noise {value!r}.{suggestion(noise, option.keywords)} Use {', '.join(option.keywords)}."
        )
    return noise


def _formula(value: Any, option: Option) -> str | LearnedGrowth | None:
    if isinstance(value, LearnedGrowth) and option.name == "growth":
        return value
    texts = _entries(value)
    if len(texts) > 1 or isinstance(value, Mapping) or not all(map(_is_formula, texts)):
        raise InputError(f"{option.flag} takes one formula, or neural, not {value!r}.")
    return str(texts[0]).strip() if texts else None


def _formulas(value: Any, option: Option) -> tuple[str, ...]:
    texts = _entries(value)
    if not all(map(_is_formula, texts)):
        raise InputError(f"{option.flag} takes a formula, or one for each column, not {value!r}.")
    return tuple(str(text).strip() for text in texts)


def _terms(value: Any, option: Option) -> Any:
    """Return one text as it is, and several as a tuple. A drift may also be absent, a function, or a fitted one."""
    if option.name == "drift" and (isinstance(value, Drift | None) or callable(value)):
        return value
    texts = _entries(value)
    # A set has no order, so its formulas could not be matched with the columns.
    if not texts or isinstance(value, set | frozenset) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"The {option.name} must be text, or a list with one formula for each column, not {value!r}.")
    return texts[0].strip() if len(texts) == 1 else tuple(text.strip() for text in texts)


def _varied(value: Any, option: Option) -> dict[str, str]:
    """Return the distribution of each parameter that varies."""
    table = {}
    for entry in _entries(value, "=") if isinstance(value, Mapping) else _words(value, option):
        name, _, kind = (part.strip() for part in entry.partition("="))
        kind = kind.lower().replace("-", "") or _DISTRIBUTIONS[0]
        if kind not in _DISTRIBUTIONS:
            raise InputError(f"--vary takes NAME or NAME=normal, not {entry!r}.{suggestion(kind, _DISTRIBUTIONS)}")
        if table.setdefault(name, kind) != kind:
            raise InputError(f"--vary gives {name} two distributions. Keep one.")
    return table


def _rates(value: Any, option: Option) -> dict[str, str]:
    """Return the formula of each switch, by "from>to"."""
    if isinstance(value, Mapping):
        value = {">".join(key) if isinstance(key, tuple) else key: text for key, text in value.items()}
    table = {}
    for entry in _entries(value):
        match = _SWITCH.fullmatch(str(entry))
        if match is None:
            raise InputError(f"Cannot read the rate {entry!r}. Write it as in --rate 'off>on: k'.")
        source, target, text = match.groups()
        switch = f"{source}>{target}"
        if source == target:
            raise InputError(f"The rate {entry!r} leads from a state to itself. Name two states.")
        if switch in table:
            raise InputError(f"--rate gives {switch} two formulas. Keep one, or add them.")
        table[switch] = text.strip()
    return table


def _by_name(value: Any, option: Option) -> dict[str, Any]:
    """Return a number or a range for each parameter or column, from a dictionary or from texts such as "x=0,10"."""
    if not isinstance(value, Mapping):
        value = assignments(_entries(value), option.flag, option.metavar.replace("COL", "COLUMN"))
    clean = {Form.NUMBERS: _finite_number, Form.STEPS: _step}.get(option.form, _range)
    return {str(name): clean(entry, str(name), option) for name, entry in value.items()}


def _span(value: Any, option: Option) -> Range | None:
    span = None if value is None else _range(value, "time", option)
    if span and not all(map(math.isfinite, span)):
        raise InputError("The span needs two finite times, as in --span 0,1.")
    return span


def _range(value: Any, name: str, option: Option) -> Range:
    """Return two ends in order. One that is None or empty is open, and only a bound may be open at both ends."""
    ends = split_entries(value) if isinstance(value, str) else _entries(value)
    ends = [None if isinstance(end, str) and not end.strip() else end for end in ends]
    if len(ends) != 2 or (ends == [None, None] and option.form is not Form.BOUNDS):
        raise InputError(f"Cannot read the range {value!r} of {name} in {option.flag}. Give two numbers, LOW,HIGH.")
    low = -math.inf if ends[0] is None else _number(ends[0], name, option)
    high = math.inf if ends[1] is None else _number(ends[1], name, option)
    if not low < high:
        raise InputError(f"{option.flag} gives {name} the empty range {low:g} to {high:g}. Put LOW below HIGH.")
    return low, high


def _step(value: Any, name: str, option: Option) -> float | Lattice:
    if isinstance(value, Lattice):  # which a fit has guessed from the data
        return value
    step = _finite_number(value, name, option)
    if step < 0:
        raise InputError(f"{option.flag} gives {name} the step {step:g}. Give one above 0, or 0 for none.")
    return step


def _finite_number(value: Any, name: str, option: Option) -> float:
    number = _number(value, name, option)
    if math.isinf(number):
        raise InputError(f"{option.flag} gives {name} the value {number:g}. Give a finite number.")
    return number


def _number(value: Any, name: str, option: Option) -> float:
    """Return a number, which may be infinite, and may be written as a formula such as 2*pi."""
    number = math.nan
    try:
        number = float(value)
    except (TypeError, ValueError):
        with contextlib.suppress(InputError, KeyError):  # no formula, or one with other names
            number = float(parse(str(value)).evaluate({"pi": math.pi, "inf": math.inf}))
    if math.isnan(number):
        raise InputError(
            f"{option.flag} gives {name} the value {value!r}. Give a finite number, or a formula of constants such as "
            "2*pi."
        )
    return number


_CLEANERS: dict[Form, Callable[[Any, Option], Any]] = {
    Form.SWITCH: _switch,
    Form.TIMES: _span,
    Form.TEXTS: _verbatim,
    Form.NUMBERS: _by_name,
    Form.BOUNDS: _by_name,
    Form.NAMES: _names,
    Form.NEW_NAMES: _new_names,
    Form.KINDS: _kinds,
    Form.FORMULA: _formula,
    Form.FORMULAS: _formulas,
    Form.TERMS: _terms,
    Form.RANGES: _by_name,
    Form.STEPS: _by_name,
    Form.NOISE: _noise,
    Form.VARIED: _varied,
    Form.RATES: _rates,
}
