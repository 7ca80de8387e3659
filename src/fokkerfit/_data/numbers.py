"""Numbers as people write them: either decimal mark, grouped digits, and the usual signs for a missing value."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from .._errors import InputError
from .limits import FEW_VALUES, LARGEST
from .table import Cell, Table, distinct
from .wording import counted, quoted

MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "none"}  # in lower case
MISSING |= {"#n/a", "#null!", "<na>", "nat", "."}  # those of spreadsheets, SPSS, pandas and SAS
MISSING |= {"-", "--", "–", "—"}  # dashes
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'"})


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+|[dD][+-]\d+)?", re.ASCII)


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_TO_PYTHON = {"point": str.maketrans("dD", "ee", ", '"), "comma": str.maketrans(",dD", ".ee", ". '")}
_CENSORED = re.compile(r"[<>][^<>]*|ND|n\.d\.|BLQ|BDL|LOD|OVER|OVRFLW|Undetermined")
_STARRED = re.compile(r"[+-]?[\d.,]+(?:[eE][+-]?\d+)?\*")
_GROUPED_BY_POINT = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")


def is_missing(cell: Cell) -> bool:
    """Say whether the cell stands for no value. Prism marks a value that the user has excluded with a star."""
    if not isinstance(cell, str):
        return math.isnan(cell)
    return cell.strip().lower() in MISSING or (cell.endswith("*") and bool(_STARRED.fullmatch(cell)))


def is_censored(cell: Cell) -> bool:
    """Whether the cell stands for a measurement that was out of range, as <LOD and ND do."""
    return isinstance(cell, str) and bool(_CENSORED.fullmatch(cell))


def number(cell: Cell, decimal: str = "point") -> float | None:
    """The cell's value under that decimal mark, or None if it is not a number."""
    if not isinstance(cell, str):
        return cell
    text = cell.strip()
    if not text.isascii():
        if any(c.isdigit() and not c.isdecimal() for c in text):  # 10³ is not 103
            return None
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    if _PATTERNS[decimal].fullmatch(text):
        return float(text.translate(_TO_PYTHON[decimal]))
    if text.lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return -math.inf if text.startswith("-") else math.inf
    return None


def is_number(cell: Cell) -> bool:
    return not is_missing(cell) and (number(cell) is not None or number(cell, "comma") is not None)


def decimals(value: float) -> int:
    return len(np.format_float_positional(value, trim="-").partition(".")[2])


def evident_decimal(cells: Iterable[Cell]) -> str | None:
    """The decimal mark, if some cells can be read only with it and none only with the other."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            possible = [mark for mark in _PATTERNS if number(cell, mark) is not None]
            marks.update(possible if len(possible) == 1 else ())
    return marks.pop() if len(marks) == 1 else None


def holds_numbers(cells: np.ndarray) -> bool:
    """Whether the column is meant to be numeric, though some cells may be text."""
    if cells.dtype != object:
        return not np.isnan(cells).all()
    filled = [cell for cell in cells[:: len(cells) // 2000 + 1] if not (is_missing(cell) or is_censored(cell))]
    numeric = [cell for cell in filled if is_number(cell)]
    return bool(numeric) and (2 * len(numeric) >= len(filled) or 2 * len(set(numeric)) > len(set(filled)))


def numbers(table: Table, name: str, can_drop: bool = True, may_be_infinite: bool = False) -> np.ndarray:
    """A column as floats, NaN where a value is missing. Any other text is an error that names its row.

    `can_drop` says whether the error may suggest dropping the row.
    """
    cells = table.cells(name)
    values = cells.astype(np.float64, copy=False) if cells.dtype != object else _parse(table, name, cells, can_drop)
    if not may_be_infinite and (huge := np.abs(values) > LARGEST).any():
        first = int(np.argmax(huge))
        raise InputError(
            f"{table.place(first, name)}: {quoted(cells[first])} is infinite or too large to compute with. "
            f"Correct the cell{', or empty it to drop the row' if can_drop else ''}."
        )
    return values


def complete_numbers(table: Table, names: Iterable[str], remedy: str) -> np.ndarray:
    """Return these columns as an (n, d) array, for a table of which no row may be dropped."""
    columns = {name: numbers(table, name, can_drop=False) for name in names}
    for name, values in columns.items():
        if np.isnan(values).any():
            raise InputError(f"{table.place(np.argmax(np.isnan(values)), name)}: the value is missing. {remedy}")
    return np.column_stack(list(columns.values()))


def loose_numbers(table: Table, name: str, rows: slice = slice(None)) -> np.ndarray:
    """A column as floats, NaN for whatever is no number. It serves guesses, so it refuses and notes nothing."""
    cells = table.cells(name)[rows]
    with contextlib.suppress(ValueError):
        if cells.dtype != object or table.decimal != "comma":
            return cells.astype(np.float64, copy=False)
    texts, codes = distinct(cells)
    mark = evident_decimal(texts) or table.decimal or "point"
    return np.array([number(text, mark) for text in texts], dtype=np.float64)[codes]


def _parse(table: Table, name: str, cells: np.ndarray, can_drop: bool) -> np.ndarray:
    with contextlib.suppress(ValueError):  # the quick way, for cells that Python itself can read
        if table.decimal == "point" and not any("_" in cell for cell in cells if isinstance(cell, str)):
            return np.array([math.nan if cell in ("", "NA") else float(cell) for cell in cells])
    texts, codes = distinct(cells)
    mark = evident_decimal(texts) or table.decimal
    parsed = [math.nan if is_missing(text) else number(text, mark or "point") for text in texts]
    if None in parsed:
        is_bad = np.array([value is None for value in parsed])[codes]
        first = np.argmax(is_bad)
        count = f" ({counted(int(is_bad.sum()), 'such cell')} in all)" if is_bad.sum() > 1 else ""
        remedy = "Use one decimal mark throughout. Correct the cell" if is_number(cells[first]) else "Correct the cell"
        if can_drop:
            test = quoted(f"{name} != {cells[first]}")
            remedy += f", empty it to drop the row, or drop all such rows with --where {test}"
        raise InputError(f"{table.place(first, name)}: {quoted(cells[first])} is not a number{count}. {remedy}.")
    if mark is None and (doubt := _doubtful(texts, table.doubtful_points)) is not None:
        option = ", or say --decimal point or --decimal comma" if table.takes_options else ""
        raise InputError(
            f"{table.place(np.argmax(codes == texts.index(doubt)), name)}: {quoted(doubt)} is ambiguous: it may be "
            f"{number(doubt):g} or {number(doubt, 'comma'):g}. Write one number so that it leaves no doubt, as 1234.0 "
            f"does{option}."
        )
    if any(isinstance(text, str) and "," in text for text in texts):
        table.notes.append(f"Read commas as {'decimal marks' if mark == 'comma' else 'thousands separators'}.")
    elif mark == "comma" and any(isinstance(text, str) and _GROUPED_BY_POINT.fullmatch(text) for text in texts):
        table.notes.append(f"Read the points in {quoted(name)} as thousands separators.")
    return np.array(parsed, dtype=np.float64)[codes]


def read_percentages(table: Table) -> None:
    """Take the sign off columns that are all percentages. A few values that recur are a label, such as a dose."""
    for name, cells in table.columns.items():
        first = next((cell for cell in cells[:100] if not is_missing(cell)), "") if cells.dtype == object else ""
        if not (isinstance(first, str) and first.endswith("%")):
            continue
        texts, codes = distinct(cells)
        bare = [text if is_missing(text) else str(text).removesuffix("%").strip() for text in texts]
        is_whole = all(is_missing(a) or (a != b and is_number(b)) for a, b in zip(map(str, texts), bare, strict=True))
        if is_whole and len(texts) > min(FEW_VALUES, len(cells) // 2):
            table.columns[name] = np.array(bare, dtype=object)[codes]
            table.notes.append(f"Read {quoted(name)} in percent: {quoted(first)} is {bare[texts.index(first)]}.")


def _doubtful(cells: list[Cell], doubtful_points: bool) -> str | None:
    """A cell that has another value under the other decimal mark, in a column where nothing settles the mark."""
    texts = [cell for cell in cells if isinstance(cell, str) and is_number(cell)]
    differing = [text for text in texts if number(text, "comma") not in (None, number(text))]
    if not differing:
        return None
    # 1.234 is taken at face value, but beside 987 it looks like grouped digits.
    has_hundreds = any(re.fullmatch(r"[+-]?\d{3}", text) for text in texts)
    return differing[0] if doubtful_points or has_hundreds or any("," in text for text in differing) else None
