"""Delimited text in any common encoding."""

import codecs
import csv
import io
import math
import re
from itertools import islice

import numpy as np

from ..._errors import InputError
from ..column_names import WIDE, needed_columns
from ..limits import check_state_width
from ..numbers import is_missing, is_number, number
from ..options import Options
from ..roles import is_label, time_rank
from ..table import Table
from ..times import is_time
from .bulk import split_rows
from .grid import Grid
from .header import HEAD_ROWS
from .long_text import read_long

_SEPARATORS = ("\t", ";", "|", ",", " ")  # among equals, the earlier wins
_HEAD_BYTES = 2_000_000  # so that the first rows of a very wide table take little memory
_FOREIGN = re.compile(r"\b(zeit|zeitpunkt|stunden|minuten|tage|datum|wert|temps|tiempo|tempo|tijd)\b|[äöüßéñ]", re.I)
_NARROW = ["utf_8", "cp1252", "latin_1"]
_WIDE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]


def read_text(origin: str, content: bytes, options: Options) -> list[Table]:
    content, encoding = _as_utf8(origin, content)
    head = _head(content)
    separator = _separator(origin, head, options.decimal)
    try:
        rows, lines = split_rows(head, separator)
        is_long = lines[HEAD_ROWS - 1 :] == [HEAD_ROWS]  # and no quoted cell has several lines
        grid = Grid(origin, rows, options) if is_long or any(len(row) > WIDE for row in rows) else None
        names, kept = _narrowed(grid, options) if grid else ([], None)
        table = read_long(grid, content, head, separator, options) if grid and is_long and not kept else None
        if table is None:
            rows, lines = split_rows(_lines(content), separator, kept, len(names))
            if grid and kept:
                rows[grid.header.row or 0] = [names[j] for j in kept]
            table = _read_any(origin, rows, lines, separator, options)
            table.unread = [name for name in names if kept and name not in table.columns]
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


def _as_utf8(origin: str, content: bytes) -> tuple[bytes, str | None]:
    """Return the text as UTF-8 with Unix line ends, and its encoding if it had another."""
    content, encoding = content.removeprefix(codecs.BOM_UTF8), None
    if b"\0" in content[:2000] or not content.isascii():  # plain ASCII is UTF-8 already
        from charset_normalizer import from_bytes

        # Any even count of bytes is UTF-16 too, but a table in UTF-16 has digits, and so zero bytes.
        is_wide = b"\0" in content[:2000]
        matches = from_bytes(content, cp_isolation=_WIDE if is_wide else _NARROW, threshold=math.inf)
        # Its ranking is by the look of prose. Among the narrow encodings the first that fits is the better guess.
        match = matches.best() if is_wide else min(matches, key=lambda match: _NARROW.index(match.encoding))
        if match is not None and match.encoding != "utf_8":
            content, encoding = str(match).encode(), match.encoding
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", content[:2000])) > max(2, 0.03 * len(content[:2000])):
        raise InputError(f"{origin} is not text, nor in a format that can be read. Export it as CSV.")
    content = content.rstrip(b"\x1a")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content, encoding


def _lines(content: bytes) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", errors="replace", newline="\n")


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
    if best == " ":
        best = next((mark for mark in _SEPARATORS[:-1] if _is_in_header_too(mark, lines[:20], sample)), best)
    if merits[best] < 0:
        return "\t" if lines and "," not in lines[0] else ","
    if best in ", " and all(number(line, "comma") is not None or number(line) is not None for line in sample):
        # One column of decimal commas, or two of whole numbers? A header tells.
        titles = [line for line in lines[:20] if not is_number(line) and not is_number(line.split(best)[0])]
        if titles:
            return best if best in titles[-1].strip() else "\t"
        if best == "," and decimal is None and all(number(line, "comma") is not None for line in lines):
            raise InputError(
                f"{origin} is ambiguous: '{sample[0].strip()}' may be one number or two. "
                "Add a header, or say --decimal comma for one and --decimal point for two."
            )
        return "\t" if decimal == "comma" else best
    return best


def _is_in_header_too(separator: str, head: list[str], sample: list[str]) -> bool:
    """Say whether it cuts a line of names and the rows alike. The spaces in `Tube 1.fcs,6 h` are then inside cells."""
    names = [row for row in split_rows(head, separator)[0] if not any(map(is_number, " ".join(row).split()))]
    rows = split_rows(sample, separator)[0]
    has_text = any(not is_number(word) for row in rows for word in " ".join(row).split())
    is_first = separator in head[0] and " " not in head[0].strip() and not is_number(head[0])
    return is_first or (bool(names) and has_text and all(1 < len(row) == len(names[-1]) for row in rows))


def _narrowed(grid: Grid, options: Options) -> tuple[list[str], list[int] | None]:
    """Return the names of all columns, and the places of those to load, if not all. Too wide a state is refused."""
    if grid.header.names is None or not grid.body:
        return [], None
    first = grid.body[0]
    names = grid.header.names_for(len(first) if first[-1] != "" else 0)
    kept = needed_columns(names, options)
    if kept and not options.columns:
        others = {j for j in kept if j > 0 or not names[j] or time_rank(names[j]) or is_label(names[j])}
        check_state_width(grid.origin, sum(is_number(cell) for j, cell in enumerate(first) if j not in others))
    return names, kept if options.columns else None


def _read_any(origin: str, rows: list[list[str]], lines: list[int], separator: str, options: Options) -> Table:
    for row, line, before in zip(rows, lines, [0, *lines], strict=False):
        if line > before + 1 and any(_swallows_rows(cell, separator) for cell in row):
            raise InputError(f"{origin}, row {before + 1}: a quote is not closed. Close or remove it.")
    table = Grid(origin, rows, options).table(rows, lines)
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
