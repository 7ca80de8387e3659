"""Labels: the cells that say which well, dose or clone a row is from. A label is text, so 1.10 is not 1.1."""

import re
from collections.abc import Iterable

import numpy as np

from .numbers import evident_decimal, holds_numbers, number
from .table import Table, distinct, text_of
from .wording import clean, quoted

_WHOLE = re.compile(r"^(-?\d+)\.0+$")
_TO_POINT = str.maketrans(",", ".", ".")
_NO_LABEL = ("nan", "NaN", "NA", "<NA>")  # `none` and `-` are common names of a control, so they count as labels


def distinct_labels(table: Table, name: str) -> tuple[list[str], np.ndarray]:
    """Return the different labels in a column, with "" for none, and each row's index among them.

    Each is as it was written, with two exceptions. A decimal comma becomes a point, so that a formula can use a dose of
    0,5. And 2.0 becomes 2, as it does in a workbook or a data frame.
    """
    cells = table.cells(name)
    values, codes = distinct(cells)
    texts = [clean(text_of(value)) for value in values]
    if cells.dtype.kind in "iu":  # with every digit
        texts = np.unique(cells).astype(str).tolist()
    has_commas = name in table.columns and (evident_decimal(values) or table.decimal) == "comma"
    if has_commas and holds_numbers(cells):
        is_written = [isinstance(value, str) and number(value, "comma") is not None for value in values]
        texts = [text.translate(_TO_POINT) if is_so else text for text, is_so in zip(texts, is_written, strict=True)]
    if name in table.columns:
        texts = [_WHOLE.sub(r"\1", text) for text in texts]
    if len(set(texts)) < len(texts):
        texts, merged = distinct(np.array(texts, dtype=object))
        codes = merged[codes]
    return ["" if text in _NO_LABEL else text for text in texts], codes


def label_texts(table: Table, name: str) -> np.ndarray:
    """Return each row's label."""
    texts, codes = distinct_labels(table, name)
    return np.array(texts, dtype=str)[codes]


def twin_notes(name: str, labels: Iterable[str]) -> list[str]:
    """Return a note if two of these labels are one number, as 0.5 and 0.50 are, since the user may mean them as one."""
    spellings: dict[float, str] = {}
    for text in labels:
        is_short = len(text) < 16  # a longer identifier has more digits than a float
        if is_short and (value := number(text)) is not None and spellings.setdefault(value, text) != text:
            return [f"{quoted(spellings[value])} and {quoted(text)} are two labels in {quoted(name)}."]
    return []
