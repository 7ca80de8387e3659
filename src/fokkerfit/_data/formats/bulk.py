"""Parsers for lines of text: Python's for any, and compiled ones for regular lines, which are Arrow's or NumPy's."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, Literal

import numpy as np

from ..numbers import MISSING, is_missing
from ..table import distinct, text_of

Kind = Literal["number", "label", "text"]  # of a column; a label looks like a number, but 1.10 is not 1.1

ARROW_BYTES = 2_000_000  # below this, importing Arrow takes longer than it saves
_GAPS = {spelt for gap in MISSING for spelt in (gap, gap.upper(), gap.title())}
_SWAPPED_BYTES, _SWAPPED_TEXT = bytes.maketrans(b",.", b".,"), str.maketrans(",.", ".,")


def split_rows(
    lines: Iterable[str], separator: str, kept: list[int] | None = None, width: int = 0
) -> tuple[list[list[str]], list[int]]:
    """Return the rows of cells, and the number of the line on which each ends.

    If `kept` lists some of the first `width` columns, the rest of those are left out. Cells beyond stay, to be noticed.
    """
    if separator == " ":  # the space behind a comment sign separates nothing
        lines = (re.sub(r"^([#%]+) ", "\\1\0", " ".join(line.split())) for line in lines)
    # A quote in a comment opens no quoted cell.
    lines = (line.replace('"', "") if line.startswith("#") else line for line in lines)
    reader, rows, numbers = csv.reader(lines, delimiter=separator, skipinitialspace=True), [], []
    for row in reader:
        if separator == " " and row:
            row[0] = row[0].replace("\0", " ")
        row = row if kept is None else [row[j] for j in kept if j < len(row)] + row[width:]
        rows.append([cell.strip() for cell in row])
        numbers.append(reader.line_num)
    return rows, numbers


def plain_number(cell: str, has_commas: bool) -> float | None:
    """Return the value that a compiled parser would give the cell, NaN for a gap, or else None."""
    try:
        return None if "_" in cell else float(cell.translate(_SWAPPED_TEXT) if has_commas else cell)
    except ValueError:
        return math.nan if is_missing(cell) else None


@dataclass
class Parser:
    """Turns blocks of regular lines into columns. It raises ValueError for a row of another width, or stray text."""

    separator: str
    kinds: list[Kind]
    has_commas: bool  # as the decimal mark

    def for_size(self, size: int) -> tuple[Callable[[bytes], list[np.ndarray]], int]:
        """Return the method for a file of this size, and the bytes that it likes at a time."""
        if size > ARROW_BYTES and self.separator != " " and find_spec("pyarrow") is not None:
            return self.with_arrow, 1 << 23  # which it shares among threads
        return self.with_numpy, 1 << 16

    def with_numpy(self, block: bytes) -> list[np.ndarray]:
        """For decimal commas, points and commas change places, so that a stray point is still an error."""
        swap = _SWAPPED_TEXT if self.has_commas else {}
        lines = (block.translate(_SWAPPED_BYTES) if self.has_commas else block).decode().removesuffix("\n").split("\n")
        if not any(map(str.strip, lines)):
            raise ValueError("no rows")
        layout: dict[str, Any] = {
            "dtype": [("", np.float64 if kind == "number" else object) for kind in self.kinds],
            "delimiter": None if self.separator == " " else self.separator.translate(swap),
            "comments": None,
            "quotechar": '"',
            "ndmin": 1,
            "unpack": True,
        }
        gaps = {gap.translate(swap) for gap in _GAPS}

        def float_or_gap(cell: str) -> float:
            return math.nan if cell in gaps else float(cell.replace("_", "?"))  # Python would read 1_0 as 10

        try:
            columns = list(np.loadtxt(lines, **layout))
        except ValueError:  # perhaps only for gaps
            converters: Any = {j: float_or_gap for j, kind in enumerate(self.kinds) if kind == "number"}
            columns = list(np.loadtxt(lines, converters=converters, **layout))
        for j in (j for j, kind in enumerate(self.kinds) if kind != "number"):
            texts, codes = distinct(columns[j])
            columns[j] = self._cells([text.translate(swap) for text in texts], self.kinds[j])[codes]
        return columns

    def with_arrow(self, block: bytes) -> list[np.ndarray]:
        try:
            import pyarrow
            import pyarrow.csv
        except ImportError:  # it was built for another NumPy
            return self.with_numpy(block)
        arrow: Any = pyarrow.csv
        mark = "," if self.has_commas else "."
        text = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
        types = {f"f{j}": pyarrow.float64() if kind == "number" else text for j, kind in enumerate(self.kinds)}
        table = arrow.read_csv(
            pyarrow.BufferReader(block),
            arrow.ReadOptions(column_names=list(types)),
            arrow.ParseOptions(delimiter=self.separator),
            arrow.ConvertOptions(column_types=types, null_values=[*_GAPS], decimal_point=mark),
        )
        return [np.concatenate([*self._chunks(*pair)]) for pair in zip(table.columns, self.kinds, strict=True)]

    def _chunks(self, column: Any, kind: Kind) -> Iterator[np.ndarray]:
        """Arrow's own conversion to NumPy imports pandas, which takes longer than the parsing."""
        for chunk in (chunk for chunk in column.chunks if len(chunk)):
            if kind != "number":
                codes = np.frombuffer(chunk.indices.buffers()[1], np.int32, len(chunk))
                yield self._cells(chunk.dictionary.to_pylist(), kind)[codes]
                continue
            validity, data = chunk.buffers()
            values = np.frombuffer(data, np.float64, len(chunk))
            if chunk.null_count:
                is_valid = np.unpackbits(np.frombuffer(validity, np.uint8), count=len(chunk), bitorder="little")
                values = np.where(is_valid, values, np.nan)
            yield values

    def _cells(self, texts: list[str], kind: Kind) -> np.ndarray:
        """Return the texts as cells. Labels that their values spell exactly become floats, which compare faster."""
        texts = [text.strip() for text in texts]
        if kind == "label":
            values = np.array([plain_number(text, self.has_commas) for text in texts], dtype=float) + 0.0
            spelt = [text.replace(",", ".").removesuffix(".0") for text in texts]
            if np.isfinite(values).all() and [*map(text_of, values.tolist())] == spelt:
                return values
        return np.array(texts, dtype=object)
