"""Compiled parsers for the regular body of a long text file: Arrow's where it is installed, else NumPy's."""

import io
import math
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import chain
from typing import Any

import numpy as np

_GAPS = ("", "NA")
ARROW_BYTES = 2_000_000  # below this, importing Arrow takes longer than it saves


def parse_bulk(body: memoryview, separator: str, is_numeric: list[bool]) -> list[np.ndarray] | None:
    """The columns, as floats or as text. None if a row has another width or a numeric column holds text."""
    use_arrow = len(body) > ARROW_BYTES and separator != " " and find_spec("pyarrow") is not None
    try:
        return (_with_arrow if use_arrow else _with_numpy)(body, separator, is_numeric)
    except (ValueError, ImportError):
        return None


def _with_numpy(body: memoryview, separator: str, is_numeric: list[bool]) -> list[np.ndarray]:
    layout: dict[str, Any] = {
        "dtype": [(f"f{j}", np.float64 if numeric else object) for j, numeric in enumerate(is_numeric)],
        "delimiter": None if separator == " " else separator,
        "comments": None,
        "quotechar": '"',
        "ndmin": 1,
    }
    try:
        records: Any = np.loadtxt(chain.from_iterable(_line_blocks(body)), **layout)
    except ValueError:  # perhaps only for gaps
        converters: Any = {j: _float_or_gap for j, numeric in enumerate(is_numeric) if numeric}
        records = np.loadtxt(chain.from_iterable(_line_blocks(body)), converters=converters, **layout)
    columns = [records[f"f{j}"] for j in range(len(is_numeric))]
    return [c if c.dtype != object else np.array([cell.strip() for cell in c], dtype=object) for c in columns]


def _line_blocks(body: memoryview) -> Iterator[list[str]]:
    """Splitting a block at a time is quicker than reading line by line."""
    file = io.BytesIO(body)
    while block := file.read(1 << 16):
        yield (block + file.readline()).decode().removesuffix("\n").split("\n")


def _float_or_gap(cell: str) -> float:
    if "_" in cell:
        raise ValueError(cell)
    return math.nan if cell in _GAPS else float(cell)


def _with_arrow(body: memoryview, separator: str, is_numeric: list[bool]) -> list[np.ndarray]:
    import pyarrow
    import pyarrow.csv

    csv: Any = pyarrow.csv
    text = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
    types = {f"f{j}": pyarrow.float64() if numeric else text for j, numeric in enumerate(is_numeric)}
    table = csv.read_csv(
        pyarrow.BufferReader(body),
        csv.ReadOptions(column_names=list(types)),
        csv.ParseOptions(delimiter=separator),
        csv.ConvertOptions(column_types=types, null_values=list(_GAPS)),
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
