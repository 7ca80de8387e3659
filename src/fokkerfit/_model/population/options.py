"""The population's options as users write them, checked and brought to one form."""

import math
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from ..._arguments import suggestion
from ..._errors import InputError
from ..._formula import FUNCTION_NAMES
from ..measurement.options import ranges
from .growth import LearnedGrowth
from .walls import KINDS

OPTIONS = (*KINDS, "growth", "sizes", "vary", "states", "rate", "hidden")
LAWS = ("lognormal", "normal")
_MOST_STATES = 12  # each step of a particle takes the cube of their number
_SWITCH = re.compile(r"\s*([^\s>:-]+)\s*(?:->|→|>)\s*([^\s>:]+)\s*:(.+)", re.DOTALL)


def walls(stated: Mapping[str, Any]) -> dict[str, dict[str, tuple[float, float]]]:
    """The ranges of each kind of wall."""
    tables, taken = {kind: ranges(stated[kind], f"--{kind}") for kind in KINDS}, {}
    for kind, table in tables.items():
        for column, ends in table.items():
            if kind == "periodic" and not all(map(math.isfinite, ends)):
                raise InputError(f"--periodic needs both ends of {column!r}, as in --periodic {column}=-pi,pi.")
            for side in (side for side in (0, 1) if math.isfinite(ends[side])):
                if (other := taken.setdefault((column, side), kind)) != kind:
                    raise InputError(
                        f"--{other} and --{kind} both give {column!r} a wall {('below', 'above')[side]}. Keep one, and "
                        "leave that end of the other range empty."
                    )
    return tables


def growth(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) < 2:
        value = value[0] if value else None
    if isinstance(value, bool) or not isinstance(value, str | Real | LearnedGrowth | None):
        raise InputError(f"--growth takes one formula, or neural, not {value!r}.")
    return str(value).strip() if isinstance(value, str | Real) else value


def varied(value: Any) -> dict[str, str]:
    entries = [f"{name}={law}" for name, law in value.items()] if isinstance(value, Mapping) else _words(value, "vary")
    table = {}
    for entry in entries:
        name, _, law = (part.strip() for part in entry.partition("="))
        law = law.lower().replace("-", "") or LAWS[0]
        if law not in LAWS:
            raise InputError(f"--vary takes NAME or NAME=normal, not {entry!r}.{suggestion(law, list(LAWS))}")
        if table.setdefault(name, law) != law:
            raise InputError(f"--vary gives {name} two laws. Keep one.")
    return table


def names(value: Any, option: str) -> tuple[str, ...]:
    found = _words(value, option)
    for name in found:
        if not name.isidentifier() or name in ("t", "pi", *FUNCTION_NAMES):
            raise InputError(f"--{option} needs names that a formula can use, and {name!r} is none. Choose another.")
        if found.count(name) > 1:
            raise InputError(f"--{option} names {name!r} twice. Give it once.")
    return tuple(found)


def states(value: Any) -> tuple[str, ...]:
    found = names(value, "states")
    if len(found) == 1:
        raise InputError(f"--states needs two or more, as in --states off,on, and has only {found[0]!r}.")
    if len(found) > _MOST_STATES:
        raise InputError(
            f"There are {len(found)} states, and memory and time allow {_MOST_STATES}. Merge some, or let a parameter "
            "differ between particles with --vary."
        )
    return found


def rates(value: Any, known: tuple[str, ...]) -> dict[str, str]:
    """Formulas by "from>to"."""
    if isinstance(value, Mapping):
        value = [f"{'>'.join(key) if isinstance(key, tuple) else key}: {text}" for key, text in value.items()]
    table = {}
    for entry in value if isinstance(value, list | tuple) else () if value is None else [value]:
        if not (found := _SWITCH.fullmatch(str(entry))):
            raise InputError(f"Cannot read the rate {entry!r}. Write it as in --rate 'off>on: k'.")
        for state in found[1], found[2]:
            if state not in known:
                listed = f"They are {', '.join(known)}." if known else "Name them, as in --states off,on."
                raise InputError(
                    f"The rate {entry!r} names {state!r}, which is not a state."
                    f"{suggestion(state, list(known))} {listed}"
                )
        if found[1] == found[2]:
            raise InputError(f"The rate {entry!r} leads from a state to itself. Name two states.")
        if (switch := f"{found[1]}>{found[2]}") in table:
            raise InputError(f"--rate gives {switch} two formulas. Keep one, or add them.")
        table[switch] = found[3].strip()
    return table


def _words(value: Any, option: str) -> list[str]:
    entries = () if value is None else [value] if isinstance(value, str) else value
    if not isinstance(entries, Iterable) or not all(isinstance(entry, str) for entry in entries):
        raise InputError(f"--{option} takes names, not {value!r}.")
    return [word.strip() for entry in entries for word in entry.split(",") if word.strip()]
