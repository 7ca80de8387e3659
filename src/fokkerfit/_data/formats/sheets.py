"""The cells of .xlsx, .xls and .ods workbooks.

Calamine reads .xls. It lays a sheet out as a full rectangle, so that one stray cell in the far corner of the other
kinds would take gigabytes. Their rows are streamed: those of .xlsx by openpyxl, and those of .ods from the XML.
"""

import datetime
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, iterparse

from ..._errors import InputError
from ..limits import SHEET_CELLS, check_size
from ..table import Cell, as_cell

Filled = dict[int, Cell]  # a row's cells, by their column

_XLS, ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/(main|relationships)")
_SHEET_XML = re.compile(r"xl/worksheets/[^/]+\.xml|content\.xml")
_HIDDEN_ROW = re.compile(rb'<row [^>]*hidden="(?:1|true)"|-row [^>]*visibility="(?:filter|collapse)"')
_ISO_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("office", "style", "table", "text")
)
_DAY_ZERO = {1900: datetime.datetime(1899, 12, 31), 1904: datetime.datetime(1904, 1, 1)}  # of Excel's two calendars


class Sheet(NamedTuple):
    title: str
    is_hidden: bool
    filled: Iterable[tuple[int, Filled]]  # the rows with their numbers, which may be loaded only as they are asked for

    def rows(self) -> tuple[list[list[Cell]], list[int]]:
        """Return rows of equal length, and their numbers. Empty columns are left out, and a gap is one empty row."""
        filled = {line: cells for line, cells in self.filled if cells}
        lines = sorted({*filled, *(line + 1 for line in filled)})[:-1]
        columns = sorted(set().union(*filled.values()))
        return [[filled.get(line, {}).get(j, "") for j in columns] for line in lines], lines


def _filled(rows: Iterable[Iterable[Any]]) -> Iterator[tuple[int, Filled]]:
    for line, row in enumerate(rows, start=1):
        yield line, {j: cell for j, value in enumerate(row) if value is not None and (cell := _cell(value)) != ""}


def _cell(value: Any) -> Cell:
    """Return a library's value as the sheet shows it."""
    if isinstance(value, datetime.date) and value.year in _DAY_ZERO:  # 48:00:00 under the format h:mm:ss
        elapsed = datetime.datetime.fromisoformat(value.isoformat()) - _DAY_ZERO[value.year]
        has_false_leap_day = value.year == 1900 and value.month > 2  # Excel counts a 29 February 1900
        value = elapsed + datetime.timedelta(days=has_false_leap_day)
    return as_cell(getattr(value, "value", value))  # an error cell holds its text, such as #DIV/0!


def is_workbook(origin: str, content: bytes) -> bool:
    if not content.startswith(ZIP):
        return content.startswith(_XLS)
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(f"{origin}, unpacked,", sum(member.file_size for member in archive.infolist()))
    return not {"xl/workbook.xml", "content.xml"}.isdisjoint(archive.namelist())


def has_hidden_rows(content: bytes) -> bool:
    """Say whether some sheet hides rows, which neither library tells. An .xls file is not searched."""
    if not content.startswith(ZIP):
        return False
    archive = zipfile.ZipFile(io.BytesIO(content))
    for name in filter(_SHEET_XML.fullmatch, archive.namelist()):
        with archive.open(name) as xml:
            previous = b""
            while piece := xml.read(1 << 20):
                if _HIDDEN_ROW.search(previous[-1000:] + piece):
                    return True
                previous = piece
    return False


def open_sheets(origin: str, content: bytes) -> list[Sheet]:
    if content.startswith(ZIP):
        archive = zipfile.ZipFile(io.BytesIO(content))
        return _xlsx_sheets(content) if "xl/workbook.xml" in archive.namelist() else list(_ods_sheets(origin, archive))
    from python_calamine import PasswordError, SheetVisibleEnum, load_workbook

    def rows(title: str) -> Iterator[list[Any]]:
        sheet = book.get_sheet_by_name(title, load_merged_cells=False)
        yield from sheet.iter_rows(preserve_errors=True, empty_as_none=True)

    try:
        book = load_workbook(io.BytesIO(content))
    except PasswordError:
        raise InputError(f"{origin} has a password. Save it without one.") from None
    return [Sheet(s.name, s.visible != SheetVisibleEnum.Visible, _filled(rows(s.name))) for s in book.sheets_metadata]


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
    return [Sheet(s.title, s.sheet_state != "visible", _filled(s.iter_rows(values_only=True))) for s in sheets]


def _ods_sheets(origin: str, archive: zipfile.ZipFile) -> Iterator[Sheet]:
    """One element of the XML may stand for a million equal rows or cells, so only the filled ones are expanded."""
    if b"encryption-data" in archive.read("META-INF/manifest.xml"):
        raise InputError(f"{origin} has a password. Save it without one.")
    hidden_styles, rows, line, room = set(), [], 1, SHEET_CELLS
    for _, element in iterparse(archive.open("content.xml")):
        if element.tag == _STYLE + "style" and any(part.get(_TABLE + "display") == "false" for part in element):
            hidden_styles.add(element.get(_STYLE + "name"))
        elif element.tag == _TABLE + "table":
            yield Sheet(element.get(_TABLE + "name", ""), element.get(_TABLE + "style-name") in hidden_styles, rows)
            rows, line, room = [], 1, SHEET_CELLS
        elif element.tag == _TABLE + "table-row":
            cells, column, height = {}, 0, int(element.get(_TABLE + "number-rows-repeated", 1))
            for cell in element:
                width = int(cell.get(_TABLE + "number-columns-repeated", 1))
                if (value := _ods_cell(origin, cell)) != "":
                    if (room := room - width * height) < 0:
                        raise InputError(f"{origin} has over {SHEET_CELLS:,} filled cells in a sheet. Save it as CSV.")
                    cells |= dict.fromkeys(range(column, column + width), value)
                column += width
            rows += [(line + k, cells) for k in range(height if cells else 0)]
            line += height
            element.clear()


def _ods_cell(origin: str, cell: Element) -> Cell:
    for space in cell.iter(_TEXT + "s"):
        space.text = " "
    shown = " ".join("".join(part.itertext()) for part in cell.findall(_TEXT + "p")).strip()
    if (value := cell.get(_OFFICE + "value")) and cell.get(_OFFICE + "value-type") != "string":
        if re.match("#[A-Z]|Err:", shown):  # as OpenOffice saves them
            raise InputError(f"{origin} has error cells, such as #DIV/0!, that were saved as 0. Clear them.")
        return float(value)
    if match := _ISO_DURATION.fullmatch(cell.get(_OFFICE + "time-value", "")):
        days, hours, minutes, seconds = (float(f"{match[1]}{part or 0}") for part in match.groups()[1:])
        elapsed = datetime.timedelta(days, seconds, minutes=minutes, hours=hours)
        return as_cell((datetime.datetime.min + elapsed).time() if elapsed.days == 0 else elapsed)
    return cell.get(_OFFICE + "date-value", shown)
