"""The filled cells of .xlsx, .xls and .ods workbooks. Memory follows their count, wherever on a sheet they lie."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..._errors import InputError
from ..limits import check_size
from ..table import Cell, as_cell, clock_text

Filled = Iterable[tuple[int, dict[int, Cell]]]  # rows by their numbers from 1, each with its cells by column

_XLS, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_STRICT, _TRANSITIONAL = b"http://purl.oclc.org/ooxml/", b"http://schemas.openxmlformats.org/"
_NAMESPACES = ((b"spreadsheetml/", b"main"), (b"officeDocument/", b"relationships"), (b"drawingml/", b"main"))


@dataclass(frozen=True)
class Sheet:
    title: str
    is_hidden: bool
    filled: Callable[[], Filled]

    def rows(self) -> tuple[list[list[Cell]], list[int]]:
        """Rows of equal length, and their numbers. Empty columns are left out, and empty rows in a run become one."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            filled = [(line, cells) for line, cells in self.filled() if cells]
        columns = sorted({j for _, cells in filled for j in cells})
        rows, lines = [], []
        for line, cells in filled:
            if lines and line > lines[-1] + 1:
                rows.append([""] * len(columns))
                lines.append(lines[-1] + 1)
            rows.append([cells.get(j, "") for j in columns])
            lines.append(line)
        return rows, lines


def is_workbook(origin: str, content: bytes) -> bool:
    if not content.startswith(_ZIP):
        return content.startswith(_XLS)
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(f"{origin}, unpacked,", sum(member.file_size for member in archive.infolist()))
    return not {"xl/workbook.xml", "content.xml"}.isdisjoint(archive.namelist())


def open_sheets(origin: str, content: bytes) -> list[Sheet]:
    if content.startswith(_XLS):
        return _xls_sheets(origin, content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "content.xml" in archive.namelist():
        from .opendocument import ods_rows, ods_titles

        titles = ods_titles(origin, archive)
        return [Sheet(title, is_hidden, partial(ods_rows, archive, k)) for k, (title, is_hidden) in enumerate(titles)]
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        source = _transitional(archive) if _STRICT in archive.read("xl/workbook.xml") else io.BytesIO(content)
        book = openpyxl.load_workbook(source, read_only=True, data_only=True)
    return [Sheet(sheet.title, sheet.sheet_state != "visible", partial(_xlsx_rows, sheet)) for sheet in book.worksheets]


def _transitional(strict: zipfile.ZipFile) -> io.BytesIO:
    """Strict Open XML differs, for cells, only in the names of its namespaces."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as archive:
        for name in strict.namelist():
            text = strict.read(name)
            for group, last in _NAMESPACES:
                text = text.replace(_STRICT + group + last, _TRANSITIONAL + group + b"2006/" + last)
            archive.writestr(name, text)
    return copy


def _xlsx_rows(sheet: Any) -> Iterator[tuple[int, dict[int, Cell]]]:
    sheet.reset_dimensions()  # some writers state them wrongly
    for line, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        yield line, {j: cell for j, value in enumerate(row) if value is not None and (cell := as_cell(value)) != ""}


def _xls_sheets(origin: str, content: bytes) -> list[Sheet]:
    import xlrd
    from xlrd.biffh import XLRDError

    try:
        book: Any = xlrd.open_workbook(file_contents=content, on_demand=True, ragged_rows=True, logfile=io.StringIO())
    except XLRDError:
        raise InputError(f"{origin} has a password, or is no workbook. Save it as plain .xlsx or CSV.") from None

    def value(kind: int, stored: Any) -> Any:
        if kind == xlrd.XL_CELL_DATE:  # a time of day and a duration are days since the epoch too
            return clock_text(86400 * stored) if stored < 366 else xlrd.xldate_as_datetime(stored, book.datemode)
        if kind == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[stored]
        return bool(stored) if kind == xlrd.XL_CELL_BOOLEAN else stored

    def rows(index: int) -> Iterator[tuple[int, dict[int, Cell]]]:
        for line, row in enumerate(book.sheet_by_index(index).get_rows(), start=1):
            yield line, {j: cell for j, c in enumerate(row) if (cell := as_cell(value(c.ctype, c.value))) != ""}

    # The public `visibility` would load every sheet.
    titles = zip(book.sheet_names(), book._sheet_visibility, strict=True)
    return [Sheet(title, state != 0, partial(rows, k)) for k, (title, state) in enumerate(titles)]
