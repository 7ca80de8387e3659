"""The cells of .xlsx, .xls and .ods workbooks.

Calamine reads .xls and .ods. It lays a sheet out as a full rectangle, so that one stray cell in the last column of
an .xlsx file would take gigabytes. Those files go to openpyxl, which streams their rows.
"""

import datetime
import io
import re
import zipfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..._errors import InputError
from ..limits import check_size
from ..table import Cell, as_cell

_XLS, ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/(main|relationships)")
_SHEET_XML = re.compile(r"xl/worksheets/[^/]+\.xml|content\.xml")
_HIDDEN_ROW = re.compile(rb'<row [^>]*hidden="(?:1|true)"|-row [^>]*visibility="(?:filter|collapse)"')
_ERROR_AS_ZERO = re.compile(rb'office:value="0"[^>]*>\s*<text:p>(?:#[A-Z]|Err:)')  # as OpenOffice saves #DIV/0!
_ISO_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T(\d+)H(\d+)M([\d.]+)S")
_DAY_ZERO = {1900: datetime.datetime(1899, 12, 31), 1904: datetime.datetime(1904, 1, 1)}  # of Excel's two calendars


@dataclass(frozen=True)
class Sheet:
    """A sheet, which is not loaded until its rows are asked for."""

    title: str
    is_hidden: bool
    load: Callable[[], Iterable[Iterable[Any]]]  # gives the rows from the first on, with None for an empty cell

    def rows(self) -> tuple[list[list[Cell]], list[int]]:
        """Return rows of equal length, and their numbers. Empty columns are left out, and a gap is one empty row."""
        filled: dict[int, dict[int, Cell]] = {}
        for line, row in enumerate(self.load(), start=1):
            cells = {j: cell for j, value in enumerate(row) if value is not None and (cell := _cell(value)) != ""}
            if cells or line - 1 in filled and filled[line - 1]:
                filled[line] = cells
        if filled and not filled[max(filled)]:
            filled.popitem()
        columns = sorted(set().union(*filled.values()))
        return [[cells.get(j, "") for j in columns] for cells in filled.values()], list(filled)


def _cell(value: Any) -> Cell:
    """Return the value as the sheet shows it. A duration of a day or more comes in several disguises."""
    if isinstance(value, datetime.date) and value.year in _DAY_ZERO:  # 48:00:00 under the format h:mm:ss
        elapsed = datetime.datetime.fromisoformat(value.isoformat()) - _DAY_ZERO[value.year]
        has_false_leap_day = value.year == 1900 and value.month > 2  # Excel counts a 29 February 1900
        value = elapsed + datetime.timedelta(days=has_false_leap_day)
    elif isinstance(value, str) and (match := _ISO_DURATION.fullmatch(value)):
        days, hours, minutes, seconds = (float(f"{match[1]}{part or 0}") for part in match.groups()[1:])
        value = datetime.timedelta(days, seconds, minutes=minutes, hours=hours)
    return as_cell(getattr(value, "value", value))  # an error cell holds its text, such as #DIV/0!


def is_workbook(origin: str, content: bytes) -> bool:
    if not content.startswith(ZIP):
        return content.startswith(_XLS)
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(f"{origin}, unpacked,", sum(member.file_size for member in archive.infolist()))
    return not {"xl/workbook.xml", "content.xml"}.isdisjoint(archive.namelist())


def has_hidden_rows(content: bytes) -> bool:
    """Say whether some sheet hides rows, which neither library tells. An .xls file is not searched."""
    return _is_in_sheets(_HIDDEN_ROW, content)


def _is_in_sheets(pattern: re.Pattern[bytes], content: bytes) -> bool:
    if not content.startswith(ZIP):
        return False
    archive = zipfile.ZipFile(io.BytesIO(content))
    for name in filter(_SHEET_XML.fullmatch, archive.namelist()):
        with archive.open(name) as xml:
            previous = b""
            while piece := xml.read(1 << 20):
                if pattern.search(previous[-1000:] + piece):
                    return True
                previous = piece
    return False


def open_sheets(origin: str, content: bytes) -> list[Sheet]:
    if content.startswith(ZIP) and "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(content)).namelist():
        return _xlsx_sheets(content)
    from python_calamine import PasswordError, SheetVisibleEnum, load_workbook

    try:
        book = load_workbook(io.BytesIO(content))
    except PasswordError:
        raise InputError(f"{origin} has a password. Save it without one.") from None
    if _is_in_sheets(_ERROR_AS_ZERO, content):
        raise InputError(f"{origin} has error cells, such as #DIV/0!, that were saved as 0. Clear them.")

    def rows(title: str) -> Iterable[list[Any]]:
        sheet = book.get_sheet_by_name(title, load_merged_cells=False)
        return sheet.iter_rows(preserve_errors=True, empty_as_none=True)

    return [
        Sheet(sheet.name, sheet.visible != SheetVisibleEnum.Visible, partial(rows, sheet.name))
        for sheet in book.sheets_metadata
    ]


def _xlsx_sheets(content: bytes) -> list[Sheet]:
    import openpyxl

    source = io.BytesIO(content)
    archive = zipfile.ZipFile(source)
    if _STRICT.search(archive.read("xl/workbook.xml")):  # for cells, Strict Open XML differs only in its namespaces
        source = io.BytesIO()
        with zipfile.ZipFile(source, "w") as copy:
            for name in archive.namelist():
                copy.writestr(name, _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/\2", archive.read(name)))
    sheets: list[Any] = openpyxl.load_workbook(source, read_only=True, data_only=True).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # some writers state them wrongly
    return [
        Sheet(sheet.title, sheet.sheet_state != "visible", partial(sheet.iter_rows, values_only=True))
        for sheet in sheets
    ]
