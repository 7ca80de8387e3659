"""Delimited text in any common encoding, with a fast path for clean files."""

import codecs
import csv
import io
import re
from collections.abc import Iterable
from itertools import islice

import numpy as np

from ..._errors import InputError
from ..limits import check_width
from ..numbers import is_missing, is_number, number
from ..options import Options
from ..table import Table
from ..times import is_time
from .bulk import parse_bulk
from .grid import grid_table, headed_table
from .header import HEAD_ROWS, Row, find_header, is_comment

_SEPARATORS = ("\t", ";", "|", ",", " ")  # among equals, the earlier wins
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(origin: str, content: bytes, options: Options) -> list[Table]:
    content, encoding = as_utf8(origin, content)
    head = list(islice(_lines(content), HEAD_ROWS))
    separator = _separator(origin, head, options.decimal)
    try:
        table = _read_clean(origin, content, head, separator, options) or _read_any(origin, content, separator)
    except csv.Error as error:
        raise InputError(f"{origin} is not a readable table ({error}). Look for a quote that is not closed.") from None
    table.doubtful_points = separator == ";"
    if encoding:
        table.notes.append(f"Read the text as {encoding}.")
    return [table]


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


def split_rows(lines: Iterable[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the number of the line on which each ends."""
    if separator == " ":
        lines = (re.sub(r"^([#%]+) ", "\\1\0", " ".join(line.split())) for line in lines)
    # A quote in a comment opens no quoted cell.
    lines = (line.replace('"', "") if line.startswith("#") else line for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, numbers = [], []
    for row in reader:
        if separator == " " and row:
            row[0] = row[0].replace("\0", " ")
        rows.append([cell.strip() for cell in row])
        numbers.append(reader.line_num)
    return rows, numbers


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


def _read_any(origin: str, content: bytes, separator: str) -> Table:
    rows, lines = split_rows(_lines(content), separator)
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


def _read_clean(origin: str, content: bytes, head: list[str], separator: str, options: Options) -> Table | None:
    """Read a long file with a compiled parser, or return None if any row needs more care."""
    rows, lines = split_rows(head, separator)
    check_width(origin, max(map(len, rows), default=0))
    if len(rows) < HEAD_ROWS or lines[-1] != HEAD_ROWS:
        return None
    header = find_header(origin, rows)
    body: list[Row] = [*rows[header.start :]]
    if not body or len({len(row) for row in body}) > 1 or any(map(is_comment, body)):
        return None
    plain = [options.decimal != "comma" and _is_plain(cells) for cells in zip(*body, strict=True)]
    if not any(plain):
        return None
    start = sum(len(line.encode()) for line in head[: header.start])
    end = len(content) - len(content[-1000:]) + len(content[-1000:].rstrip(b"\n"))
    columns = parse_bulk(memoryview(content)[start:end], separator, plain)
    if columns is None or len(columns[0]) != content.count(b"\n", start, end) + 1:
        return None  # skipped lines would put the row numbers out
    if np.all([cells == "" if cells.dtype == object else np.isnan(cells) for cells in columns], axis=0).any():
        return None  # empty rows are padding, not particles with missing values
    if not plain[0] and any(is_comment([cell]) for cell in set(columns[0])):
        return None
    table = headed_table(origin, header, rows, columns, np.arange(len(columns[0])) + header.start + 1)
    is_settled = separator == "," or (options.decimal or table.decimal) == "point"
    if not is_settled and any(cells.dtype != object and (cells % 1 > 0).any() for cells in columns):
        return None  # points that first appear far down may stand between thousands
    return table


def _is_plain(cells: tuple[str, ...]) -> bool:
    """Whether the cells are numbers that Python reads, and that cannot have points between their thousands."""
    try:
        if not [float(cell) for cell in cells if cell not in ("", "NA")]:
            return False
    except ValueError:
        return False
    pointed = [cell for cell in cells if "." in cell]
    return not pointed or any(number(cell, "comma") is None for cell in pointed)
