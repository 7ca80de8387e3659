"""Remedies in the caller's own terms. Messages are written with the command line's flags, and reworded for Python.

A saved fit holds its messages as plain text, so a flag is found in the text. Its declaration in `_options.py` then says
whether it takes a value, and how Python writes that value.
"""

import copy
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from ._messages import FLAG, Message
from ._options import COMMANDS, MODEL, READING, Form, Option

_in_shell = ContextVar("in_shell", default=False)

_OPTIONS = {option.flag: option for option in (MODEL | READING | COMMANDS).values()}
# What Python calls by another name altogether.
_OTHER_FLAGS = {"--out": "`path`", "--no-report": "`report=False`", "--json": "its summary"}
_OTHER_COMMANDS = {
    "`fokkerfit compare`": "`ff.compare`",
    "`fokkerfit design`": "`Fit.design`",
    "`fokkerfit fit`": "`Fit.save`",
    "`fokkerfit landscape`": "`Fit.landscape`",
    "`fokkerfit show` on a group's folder gives": "Printing a group's fit gives",
    "`fokkerfit show` says": "Its summary.json says",
}

# What counts as a flag's value, rather than as the sentence's next word, besides the option's own keywords.
_QUOTED = r"""'[^']*'|"[^"]*\""""
_PLACEHOLDER = r"[A-Z][A-Z0-9_]*(?:[,:|][A-Z0-9_]+)*\b"  # such as T0 or LOW,HIGH
_WORD = r"""(?:[^\s'"()]*[^\s'"(),.;:])"""
_ASSIGNMENT = rf"[^\s=]+={_WORD},?(?=[\s.;)]|$)|[^\s=]+={_WORD}"  # such as k=1, or k=0, for an open bound
_LITERAL = rf"(?=[^\s]*[0-9=:,/.][^\s]*[\w])(?:{_WORD})"  # a word with a digit or a sign inside it

# The keys of a summary under which messages stand, and those under which the user's own text does.
_MESSAGES = ("message", "warnings", "note", "notes", "error", "conclusion")
_USERS_OWN = [
    "parameters",
    "model",
    "source",
    "settings",
    "history",
    "differences",
    "replicates",
    "conditions",
    "given",
]


@contextmanager
def in_shell() -> Iterator[None]:
    """Leave flags as they are: for the command line, and for a job whose caller does the rewording."""
    token = _in_shell.set(True)
    try:
        yield
    finally:
        _in_shell.reset(token)


def for_caller(message: str) -> str:
    """Reword `--fix alpha=1.5` as `fix={"alpha": 1.5}`, unless the caller is the command line."""
    if _in_shell.get():
        return message
    if isinstance(message, Message):
        return Message(message.code, for_caller(str(message)))
    for command, function in _OTHER_COMMANDS.items():
        message = message.replace(command, function)
    parts, done = [], 0
    for flag in FLAG.finditer(message):
        if flag[0] in _OPTIONS and flag.start() >= done:
            keyword, length = _in_python(_OPTIONS[flag[0]], message[flag.end() :])
            parts += [message[done : flag.start()], keyword]
            done = flag.end() + length
    return "".join([*parts, message[done:]])


def summary_for_caller(summary: Any, is_message: bool = False) -> Any:
    """Return a copy of a summary with its messages reworded. Names and formulas, which are the user's text, stay."""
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


def _in_python(option: Option, rest: str) -> tuple[str, int]:
    """Return the option as Python writes it, and how many characters of the `rest` of the text were its value."""
    if option.flag in _OTHER_FLAGS:
        return _OTHER_FLAGS[option.flag], 0
    if option.form is Form.SWITCH:
        return f"`{option.name}=True`", 0
    is_table = option.form in (Form.NUMBERS, Form.BOUNDS)
    keyword = "|".join(map(re.escape, option.keywords)) or "(?!)"  # which matches nothing
    pattern = _ASSIGNMENT if is_table else rf"{_QUOTED}|{_LITERAL}|(?:{keyword})(?![\w:+])|{_PLACEHOLDER}"
    match = re.match(f" ({pattern})", rest)
    if match is None:
        return f"`{option.name}`", 0
    text = match[1]
    if option.name == "condition" and "=" in text:  # of a query, which chooses one condition of a fit
        return f"`given({text})`", match.end()
    is_number = option.form in (Form.COUNT, Form.TIME) and text not in option.keywords and "=" not in text
    if is_table:
        name, _, ends = text.partition("=")
        numbers = ", ".join(end or "None" for end in ends.split(","))
        value = f'{{"{name}": ({numbers})}}' if "," in ends else f'{{"{name}": {numbers}}}'
    elif option.form is Form.TIMES:
        value = f"({text.replace(',', ', ')})"
    elif is_number or re.fullmatch(f"{_QUOTED}|{_PLACEHOLDER}", text):
        value = text
    else:
        value = f'"{text}"'
    return f"`{option.name}={value}`", match.end()
