"""Compiled parsers for regular lines of text: Arrow's where it is installed, else NumPy's."""

import math
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..numbers import MISSING

Parser = Callable[[bytes], list[np.ndarray] | None]

ARROW_BYTES = 2_000_000  # below this, importing Arrow takes longer than it saves
_ARROW_BLOCK, _NUMPY_BLOCK = 1 << 23, 1 << 16  # Arrow shares a block among threads; NumPy gains nothing from more
_GAPS = {spelt for gap in MISSING for spelt in (gap, gap.upper(), gap.title())}
_SWAPPED_BYTES, _SWAPPED_TEXT = bytes.maketrans(b",.", b".,"), str.maketrans(",.", ".,")


def parser_for(size: int, separator: str, is_numeric: list[bool], has_commas: bool) -> tuple[Parser, int]:
    """A function from whole lines to their columns, as floats or as text, and the bytes that it likes at a time.

    It gives None if a row has another width, or a numeric column holds text.
    """
    use_arrow = size > ARROW_BYTES and separator != " " and find_spec("pyarrow") is not None

    def parse(block: bytes) -> list[np.ndarray] | None:
        try:
            return (_with_arrow if use_arrow else _with_numpy)(block, separator, is_numeric, has_commas)
        except ValueError:
            return None
        except ImportError:  # an Arrow that was built for another NumPy
            return parser_for(0, separator, is_numeric, has_commas)[0](block)

    return parse, _ARROW_BLOCK if use_arrow else _NUMPY_BLOCK


def _with_numpy(block: bytes, separator: str, is_numeric: list[bool], has_commas: bool) -> list[np.ndarray]:
    """For decimal commas, points and commas change places, so that a stray point is still an error."""
    swap = _SWAPPED_TEXT if has_commas else {}
    lines = (block.translate(_SWAPPED_BYTES) if has_commas else block).decode().removesuffix("\n").split("\n")
    if not any(map(str.strip, lines)):
        raise ValueError("no rows")
    layout: dict[str, Any] = {
        "dtype": [(f"f{j}", np.float64 if numeric else object) for j, numeric in enumerate(is_numeric)],
        "delimiter": None if separator == " " else separator.translate(swap),
        "comments": None,
        "quotechar": '"',
        "ndmin": 1,
    }
    gaps = {gap.translate(swap) for gap in _GAPS}

    def float_or_gap(cell: str) -> float:
        if "_" in cell:
            raise ValueError(cell)
        return math.nan if cell in gaps else float(cell)

    try:
        records: Any = np.loadtxt(lines, **layout)
    except ValueError:  # perhaps only for gaps
        converters: Any = {j: float_or_gap for j, numeric in enumerate(is_numeric) if numeric}
        records = np.loadtxt(lines, converters=converters, **layout)
    columns = [records[f"f{j}"] for j in range(len(is_numeric))]
    return [c if c.dtype != object else _texts(c.tolist(), swap) for c in columns]


def _texts(cells: list[str], swap: dict[int, int]) -> np.ndarray:
    cleaned = {cell: cell.strip().translate(swap) for cell in set(cells)}
    return np.array([cleaned[cell] for cell in cells], dtype=object)


def _with_arrow(block: bytes, separator: str, is_numeric: list[bool], has_commas: bool) -> list[np.ndarray]:
    import pyarrow
    import pyarrow.csv

    csv: Any = pyarrow.csv
    text = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
    types = {f"f{j}": pyarrow.float64() if numeric else text for j, numeric in enumerate(is_numeric)}
    table = csv.read_csv(
        pyarrow.BufferReader(block),
        csv.ReadOptions(column_names=list(types)),
        csv.ParseOptions(delimiter=separator),
        csv.ConvertOptions(column_types=types, null_values=list(_GAPS), decimal_point="," if has_commas else "."),
    )
    return [np.concatenate(list(_chunks(c, numeric))) for c, numeric in zip(table.columns, is_numeric, strict=True)]


def _chunks(column: Any, is_numeric: bool) -> Iterator[np.ndarray]:
    """Arrow's own conversion to NumPy imports pandas, which takes longer than the parsing."""
    for chunk in (chunk for chunk in column.chunks if len(chunk)):
        if not is_numeric:
            texts = np.array([text.strip() for text in chunk.dictionary.to_pylist()], dtype=object)
            yield texts[np.frombuffer(chunk.indices.buffers()[1], np.int32, len(chunk))]
            continue
        validity, data = chunk.buffers()
        values = np.frombuffer(data, np.float64, len(chunk))
        if chunk.null_count:
            is_valid = np.unpackbits(np.frombuffer(validity, np.uint8), count=len(chunk), bitorder="little")
            values = np.where(is_valid, values, np.nan)
        yield values
