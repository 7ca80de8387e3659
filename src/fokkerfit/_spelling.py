"""Remedies in the caller's own terms. Messages are written with the command line's flags, and reworded for Python."""

import copy
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from ._messages import Message

_in_shell = ContextVar("in_shell", default=False)

# What counts as a flag's value, rather than as the sentence's next word.
_QUOTED = r"""'[^']*'|"[^"]*\""""
_PLACEHOLDER = r"[A-Z][A-Z0-9_]*(?:[,:|][A-Z0-9_]+)*\b"
_WORD = r"""(?:[^\s'"()]*[^\s'"(),.;:])"""
_ASSIGNMENT = rf"[^\s=]+={_WORD},?(?=[\s.;)]|$)|[^\s=]+={_WORD}"
_LITERAL = rf"(?=[^\s]*[0-9=:,/][^\s]*[\w])(?:{_WORD})"
_CHOICES = {
    "method": "auto|pinn|grid|simulation|paper",
    "noise": r"brownian\+levy|brownian|levy",
    "drift": "neural",
    "potential": "neural",
    "growth": "neural",
    "sizes": "rows",
    "sigma": "diagonal|isotropic|full",
    "intervals": "standard|profile|bootstrap",
    "layout": "long|wide",
    "decimal": "point|comma",
    "date-order": "dmy|mdy",
    "transform": "log|log2|log10|log1p",
    "time-column": "file",
    "part": r"X|raw|\w+\.\w+",
    "hold-out": "all",
    "batch": "(?:shift|gain|time)(?:,(?:shift|gain|time))*",
}
_TABLES = ("fix", "start", "bound", "tune")
_NUMBERS = ("steps", "seed", "workers", "hold-out", "time", "snapshots")
_TUPLES = ("span", "times")
_TEXTS = ("initial", "columns", "where", "sample-sheet", "group", "replicate", "region")
_TEXTS += ("count-column", "measure", "measurement-noise", "saturate", "window", "resolution")
_TEXTS += ("reflect", "absorb", "escape", "periodic", "vary", "states", "rate", "hidden", "trust", "condition", "each")
_TEXTS += ("terms", "noise-terms", "growth-terms", "target")
_PLACES = ("scheduler", "resume", "compensate", "background")
_OTHERS = {"out": "`path`", "force": "`force=True`", "no-report": "`report=False`", "json": "its summary"}
_OTHERS |= {"outliers": "`outliers=True`", "observed": "`observed=True`"}
_OTHERS |= {"same-start": "`same_start=True`", "bridge": "`bridge=True`"}
_FLAG = re.compile(
    rf"(?<![^\s(`])--({'|'.join([*_CHOICES, *_TABLES, *_NUMBERS, *_TUPLES, *_TEXTS, *_PLACES, *_OTHERS])})(?![\w-])"
)
_COMMANDS = {
    "`fokkerfit compare`": "`ff.compare`",
    "`fokkerfit design`": "`Fit.design`",
    "`fokkerfit fit`": "`Fit.save`",
    "`fokkerfit landscape`": "`Fit.landscape`",
    "`fokkerfit show` on a group's folder gives": "Printing a group's fit gives",
    "`fokkerfit show` says": "Its summary.json says",
}
_MESSAGES = ("message", "warnings", "note", "notes", "error", "conclusion")
_USERS_OWN = (
    "parameters",
    "model",
    "source",
    "settings",
    "history",
    "differences",
    "replicates",
    "conditions",
    "given",
)


@contextmanager
def in_shell() -> Iterator[None]:
    """Leave flags as they are: for the command line, and for a job whose caller does the rewording."""
    token = _in_shell.set(True)
    try:
        yield
    finally:
        _in_shell.reset(token)


def for_caller(message: str) -> str:
    """`--fix alpha=1.5` becomes `fix={"alpha": 1.5}`, unless the caller is the command line."""
    if _in_shell.get():
        return message
    if isinstance(message, Message):
        return Message(message.code, for_caller(str(message)))
    for command, function in _COMMANDS.items():
        message = message.replace(command, function)
    parts, done = [], 0
    for flag in _FLAG.finditer(message):
        if flag.start() >= done:
            keyword, length = _keyword(flag[1], message[flag.end() :])
            parts += [message[done : flag.start()], keyword]
            done = flag.end() + length
    return "".join([*parts, message[done:]])


def summary_for_caller(summary: Any, is_message: bool = False) -> Any:
    """A copy with its messages reworded. Names and formulas, which are the user's own text, stay."""
    if isinstance(summary, dict):
        return {
            key: copy.deepcopy(entry) if key in _USERS_OWN else summary_for_caller(entry, key in _MESSAGES)
            for key, entry in summary.items()
        }
    if isinstance(summary, list):
        return [summary_for_caller(entry, is_message) for entry in summary]
    if isinstance(summary, str):
        return for_caller(str(summary)) if is_message else str(summary)
    return summary


def _keyword(flag: str, rest: str) -> tuple[str, int]:
    """The flag in Python, and how much of the text after it was its value."""
    name = flag.replace("-", "_")
    if flag in _OTHERS:
        return _OTHERS[flag], 0
    choices = rf"|(?:{_CHOICES[flag]})(?![\w:+])" if flag in _CHOICES else ""
    forms = _ASSIGNMENT if flag in _TABLES else f"{_QUOTED}{choices}|{_LITERAL}|{_PLACEHOLDER}"
    if not (found := re.match(f" ({forms})", rest)):
        return f"`{name}`", 0
    text = found[1]
    if flag == "condition" and "=" in text:
        return f"`given({text})`", found.end()
    if flag in _TABLES:
        key, _, value = text.partition("=")
        ends = [end or "None" for end in value.split(",")]
        value = f'{{"{key}": {ends[0] if len(ends) == 1 else "(" + ", ".join(ends) + ")"}}}'
    elif flag in _TUPLES:
        value = f"({text.replace(',', ', ')})"
    elif (
        flag in _NUMBERS and not re.fullmatch("all|.*=.*", text) or text[0] in "'\"" or re.fullmatch(_PLACEHOLDER, text)
    ):
        value = text
    else:
        value = f'"{text}"'
    return f"`{name}={value}`", found.end()
