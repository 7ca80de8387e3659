"""The cells of an .ods workbook, read as a stream: one cell of XML may stand for a million empty ones."""

import re
import zipfile
from collections.abc import Iterator
from xml.etree.ElementTree import Element, iterparse

from ..._errors import InputError
from ..limits import SHEET_CELLS
from ..table import Cell, clock_text

_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("office", "style", "table", "text")
)
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")


def _elements(archive: zipfile.ZipFile) -> Iterator[Element]:
    """Each style, row and sheet, once it is complete."""
    for _, element in iterparse(archive.open("content.xml")):
        if element.tag in (_STYLE + "style", _TABLE + "table-row", _TABLE + "table"):
            yield element
            element.clear()


def ods_titles(origin: str, archive: zipfile.ZipFile) -> list[tuple[str, bool]]:
    """Each sheet's title, and whether it is hidden."""
    if not archive.open("content.xml").read(100).lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<"):
        raise InputError(f"{origin} has a password. Save it without one.")
    hidden, titles = set(), []
    for element in _elements(archive):
        if element.tag == _TABLE + "table":
            titles.append((element.get(_TABLE + "name", ""), element.get(_TABLE + "style-name") in hidden))
        elif element.tag == _STYLE + "style" and any(part.get(_TABLE + "display") == "false" for part in element):
            hidden.add(element.get(_STYLE + "name"))
    return titles


def ods_rows(archive: zipfile.ZipFile, index: int) -> Iterator[tuple[int, dict[int, Cell]]]:
    line, room = 1, SHEET_CELLS
    for element in _elements(archive):
        if element.tag == _TABLE + "table" and (index := index - 1) < 0:
            return
        if element.tag != _TABLE + "table-row" or index > 0:
            continue
        cells, column, height = {}, 0, int(element.get(_TABLE + "number-rows-repeated", 1))
        for cell in element:
            width = int(cell.get(_TABLE + "number-columns-repeated", 1))
            if (value := _value(cell)) != "":
                if (room := room - width * height) < 0:
                    raise InputError(f"A sheet has over {SHEET_CELLS:,} filled cells. Export fewer, or save it as CSV.")
                cells |= dict.fromkeys(range(column, column + width), value)
            column += width
        yield from ((line + k, cells) for k in range(height if cells else 0))
        line += height


def _value(cell: Element) -> Cell:
    kind = cell.get(_OFFICE + "value-type")
    for space in cell.iter(_TEXT + "s"):
        space.text = " "
    shown = " ".join("".join(part.itertext()) for part in cell.findall(_TEXT + "p")).strip()
    if kind in ("float", "percentage", "currency") and not re.match(r"#[A-Z]|Err:", shown):
        return float(cell.get(_OFFICE + "value", "nan"))
    if kind == "time" and (match := _DURATION.fullmatch(cell.get(_OFFICE + "time-value", ""))):
        seconds = sum(float(n or 0) * size for n, size in zip(match.groups()[1:], (86400, 3600, 60, 1), strict=True))
        return clock_text(-seconds if match[1] else seconds)
    return cell.get(_OFFICE + "date-value", shown) if kind == "date" else shown
