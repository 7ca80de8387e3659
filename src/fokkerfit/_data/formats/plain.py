"""The bare rows of a small table that need not hold any numbers, such as a sample sheet."""

from pathlib import Path

from ..._errors import InputError
from ..limits import check_size
from ..table import Cell
from ..wording import clean
from . import guarded
from .text import as_utf8, split_rows
from .workbook import sheet_rows


def read_plain_rows(path: str) -> tuple[str, list[list[Cell]]]:
    """The file's name, and the rows of its text or of its first sheet."""
    file, origin = Path(path), clean(Path(path).name)
    try:
        check_size(origin, file.stat().st_size)
        content = file.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {clean(path)}: {error.strerror}. Check the path.") from None
    if content.startswith(b"PK\x03\x04"):
        return origin, next(iter(guarded(origin, lambda: sheet_rows(origin, content, None)).values()))
    lines = [line for line in as_utf8(origin, content)[0].decode().split("\n") if not line.startswith("#")]
    separator = max("\t;,", key=lambda mark: sum(mark in line for line in lines))
    return origin, guarded(origin, lambda: split_rows(lines, separator)[0])
