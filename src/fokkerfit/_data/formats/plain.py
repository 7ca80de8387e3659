"""The bare rows of a small table that need not hold any numbers, such as a sample sheet."""

import os
from pathlib import Path

from ..._errors import InputError
from ..table import Cell
from ..wording import clean
from . import drained, guarded
from .rows import split_rows
from .sheets import is_workbook, open_sheets
from .text import as_utf8


def read_plain_rows(path: str, purpose: str) -> tuple[str, list[list[Cell]]]:
    """The file's name, and the rows of its text or of its first visible sheet. `purpose` explains a refusal."""
    file, origin = Path(os.path.expanduser(path)), clean(Path(path).name)
    try:
        with file.open("rb") as opened:
            content = drained(origin, opened)
    except OSError as error:
        raise InputError(f"Cannot read {clean(path)}: {error.strerror}. {purpose}.") from None
    if content.startswith((b"FCS2.", b"FCS3.")):
        raise InputError(f"{origin} is an FCS file. {purpose}.")
    if guarded(origin, lambda: is_workbook(origin, content)):
        sheets = guarded(origin, lambda: sorted(open_sheets(origin, content), key=lambda sheet: sheet.is_hidden))
        return origin, guarded(origin, lambda: sheets[0].rows()[0])
    lines = [line for line in as_utf8(origin, content)[0].decode().split("\n") if not line.startswith("#")]
    separator = max("\t;,", key=lambda mark: sum(mark in line for line in lines))
    return origin, guarded(origin, lambda: split_rows(lines, separator)[0])
