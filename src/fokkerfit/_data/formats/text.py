"""Delimited text in any common encoding."""

import codecs
import csv
import io
import re
from itertools import islice

import numpy as np

from ..._errors import InputError
from ..limits import check_width
from ..numbers import is_missing, is_number, number
from ..options import Options
from ..table import Table
from ..times import is_time
from .grid import grid_table
from .header import HEAD_ROWS, find_header
from .long_text import read_long
from .narrowing import WIDE, narrowed, plan
from .rows import Numbered, gathered, numbered_rows, split_rows

_SEPARATORS = ("\t", ";", "|", ",", " ")  # among equals, the earlier wins
_HEAD_BYTES = 2_000_000  # so that the first rows of a very wide table take little memory
_FOREIGN = re.compile(r"\b(zeit|zeitpunkt|stunden|minuten|tage|datum|wert|temps|tiempo|tempo|tijd)\b|[äöüßéñ]", re.I)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(origin: str, content: bytes, options: Options) -> list[Table]:
    content, encoding = as_utf8(origin, content)
    head = _head(content)
    separator = _separator(origin, head, options.decimal)
    try:
        rows, lines = split_rows(head, separator)
        check_width(origin, max(map(len, rows), default=0))
        table = (
            _read_narrowly(origin, content, rows, separator, options)
            or (read_long(origin, content, head, rows, separator, options) if lines[-1:] == [len(rows)] else None)
            or _read_any(origin, numbered_rows(_lines(content), separator), separator)
        )
    except csv.Error as error:
        raise InputError(f"{origin} is not a readable table ({error}). Look for a quote that is not closed.") from None
    # Programs that separate by commas or spaces do not group digits, and spreadsheets in many languages do.
    is_foreign = separator != "," and bool(_FOREIGN.search(" ".join(table.columns)))
    table.doubtful_points = is_foreign or (separator in ";\t|" and any(separator in line for line in head))
    if encoding:
        table.notes.append(f"Read the text as {encoding}.")
    return [table]


def _head(content: bytes) -> list[str]:
    head, size = [], 0
    for line in islice(_lines(content), HEAD_ROWS):
        head.append(line)
        if (size := size + len(line)) > _HEAD_BYTES:
            break
    return head


def as_utf8(origin: str, content: bytes) -> tuple[bytes, str | None]:
    """The text as UTF-8 with Unix line ends, and the encoding if it had another."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    start = content[:2000]
    if encoding is None and start.count(0) > 0.3 * len(start):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding is None and not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError:
            encoding = "windows-1252"
    if encoding:
        content = content.removeprefix(codecs.BOM_UTF8).decode(encoding, errors="replace").encode()
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", content[:2000])) > max(2, 0.03 * len(content[:2000])):
        raise InputError(f"{origin} is not text, nor in a format that can be read. Export it as CSV.")
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content, encoding


def _lines(content: bytes) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="\n")


def _separator(origin: str, head: list[str], decimal: str | None) -> str:
    """The separator that turns most of the text into numbers."""
    if head and (stated := re.fullmatch(r'"?sep=([\t;|,: ])"?\s*', head[0])):
        return stated[1]
    lines = [line for line in head if line.strip(" \t\n,;") and not line.lstrip().startswith(("#", "% ", "%%", "```"))]
    sample = [line[:2000] for line in lines[len(lines) // 2 :][-20:]]

    def merit(separator: str) -> float:
        rows = [split_rows([line], separator)[0][0] for line in sample]
        if 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            return -1
        # A line is a poor witness if its cells, though separate, still hold a likelier separator.
        likelier = _SEPARATORS[: _SEPARATORS.index(separator)]
        stray = any(mark in cell for row in rows for cell in row if not is_number(cell) for mark in likelier)
        values = [cell for row in rows for cell in row if is_number(cell) or is_time(cell) or is_missing(cell)]
        return sum(len(cell) + 1 for cell in values) / sum(len(line.strip()) + 1 for line in sample) / (1 + 3 * stray)

    merits = {separator: merit(separator) for separator in _SEPARATORS}
    best = max(_SEPARATORS, key=lambda separator: round(merits[separator], 1))
    if best == " " and " " not in lines[0].strip() and "," in lines[0] and not is_number(lines[0]):
        best = ","  # the header shows that the spaces are inside cells
    if merits[best] < 0:
        return "\t" if lines and "," not in lines[0] else ","
    if best in ", " and all(number(line, "comma") is not None or number(line) is not None for line in sample):
        # One column of decimal commas, or two of whole numbers? A header tells.
        titles = [line for line in lines[:20] if not is_number(line) and not is_number(line.split(best)[0])]
        if titles:
            return best if best in titles[-1].strip() else "\t"
        if best == "," and decimal is None and all(number(line, "comma") is not None for line in sample):
            raise InputError(
                f"{origin} is ambiguous: '{sample[0].strip()}' may be one number or two. "
                "Say --decimal comma for one, or --decimal point for two."
            )
        return "\t" if decimal == "comma" else best
    return best


def _read_narrowly(
    origin: str, content: bytes, head: list[list[str]], separator: str, options: Options
) -> Table | None:
    """Of a very wide table, only the columns that may matter."""
    if max(map(len, head), default=0) <= WIDE or not any(is_number(cell) for cell in head[-1][:WIDE]):
        return None
    header = find_header(origin, head)
    if (found := plan(origin, head, header, options)) is None:
        return None
    names, kept = found
    rows = numbered_rows(_lines(content), separator)
    rows = ((names if i == header.row else row, line) for i, (row, line) in enumerate(rows))
    table = _read_any(origin, narrowed(rows, len(names), kept), separator)
    table.unread = [name for name in names if name not in table.columns]
    return table


def _read_any(origin: str, numbered: Numbered, separator: str) -> Table:
    rows, lines = gathered(numbered)
    for row, line, before in zip(rows, lines, [0, *lines], strict=False):
        if line > before + 1 and any(_swallows_rows(cell, separator) for cell in row):
            raise InputError(f"{origin}, row {before + 1}: a quote is not closed. Close or remove it.")
    table = grid_table(origin, rows, lines)
    if separator == " ":  # without separators, a gap cannot be placed
        short = np.flatnonzero([*table.columns.values()][-1] == "")
        if len(short):
            raise InputError(
                f"{origin}, row {table.rows[short[0]]}: there are fewer cells than in other rows, and spaces do not "
                "show which is missing. Write NA in each gap, or save the table with commas."
            )
    return table


def _swallows_rows(cell: str, separator: str) -> bool:
    return any(is_number(part) for line in cell.split("\n")[1:] if separator in line for part in line.split(separator))
