"""Small files in the formats that no installed library writes."""

import datetime
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import pytest


def fcs(events, names=None, *, types="<u2", top=1024, keys=None, shifts=(0, 0), mark="|", gap=0, tail=b"", more=False):
    """One data set. `shifts` misstate the start of DATA in HEADER and in TEXT, and a keyword of None is left out."""
    events = np.asarray(events)
    names = names or [f"FL{j + 1}-A" for j in range(events.shape[1])]
    types = [np.dtype(kind) for kind in ([types] * len(names) if isinstance(types, str) else types)]
    data = np.rec.fromarrays(events.T, formats=types).tobytes()
    letters = [{"u": "I", "f": "F" if kind.itemsize == 4 else "D"}[kind.kind] for kind in types]
    order = "4,3,2,1" if any(kind.byteorder == ">" for kind in types) else "1,2,3,4"
    words = {"$BYTEORD": order, "$COM": None, "$DATATYPE": letters[0], "$PAR": len(names), "$TOT": len(events)}
    for i, (name, kind, letter) in enumerate(zip(names, types, letters, strict=True), start=1):
        words |= {f"$P{i}N": name, f"$P{i}S": None, f"$P{i}E": "0,0", f"$P{i}R": top, f"$P{i}B": 8 * kind.itemsize}
        words[f"$P{i}DATATYPE"] = None if letter == letters[0] else letter

    def text(*places):
        pairs = dict(zip(("$BEGINDATA", "$ENDDATA", "$NEXTDATA"), (f"{place:08}" for place in places), strict=True))
        pairs = {key: value for key, value in (pairs | words | (keys or {})).items() if value is not None}
        return (
            "".join(f"{mark}{k}{mark}{str(v).replace(mark, 2 * mark)}" for k, v in pairs.items()).encode()
            + mark.encode()
        )

    text_end = 57 + len(text(0, 0, 0))
    start, end = text_end + 1 + gap, text_end + gap + len(data)
    header = "FCS3.2    " + "".join(f"{place:8}" for place in (58, text_end, start + shifts[0], end, 0, 0))
    return header.encode() + text(start + shifts[1], end, more * (end + 1 + len(tail))) + b" " * gap + data + tail


def mat73(path, variables):
    """Arrays, texts, dictionaries (structs), lists (cells) and lists of dictionaries (struct arrays)."""
    h5py = pytest.importorskip("h5py")

    def linked(file, values):
        refs = file.require_group("#refs#")
        return np.array([[put(refs, str(len(refs)), value).ref] for value in values], dtype=h5py.ref_dtype)

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, entry in value.items():
                put(node, field, entry)
        elif isinstance(value, list) and isinstance(value[0], dict):
            node, kind = group.create_group(name), "struct"
            for field in value[0]:
                node[field] = linked(group.file, [entry[field] for entry in value])
        elif isinstance(value, list):
            node, kind = group.create_dataset(name, data=linked(group.file, value)), "cell"
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def workbook(path, sheets, hidden=()):
    """An .xlsx, .xls or .ods file, by the suffix. `sheets` holds each title's rows, where None is an empty cell."""
    if path.suffix == ".ods":
        return _ods(path, sheets, hidden)
    if path.suffix == ".xls":
        import xlwt

        book = xlwt.Workbook()
        for title, rows in sheets.items():
            sheet = book.add_sheet(title)
            sheet.visibility = int(title in hidden)
            for i, j, cell in ((i, j, cell) for i, row in enumerate(rows) for j, cell in enumerate(row)):
                if cell == "#DIV/0!":
                    sheet.row(i).set_cell_error(j, cell)
                elif isinstance(cell, datetime.date | datetime.time):
                    sheet.write(i, j, cell, xlwt.easyxf(num_format_str="YYYY-MM-DD h:mm"))
                else:
                    sheet.write(i, j, cell)
    else:
        import openpyxl

        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            sheet.sheet_state = "hidden" if title in hidden else "visible"
            for row in rows:
                sheet.append(row)
    book.save(path)
    return path


def _ods(path, sheets, hidden):
    def cell(value):
        if isinstance(value, datetime.date):
            return f'<table:table-cell office:value-type="date" office:date-value="{value}"/>'
        if isinstance(value, datetime.time):
            return f'<table:table-cell office:value-type="time" office:time-value="{value:PT%HH%MM%SS}"/>'
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{escape(value)}</text:p></table:table-cell>'
        return f"""<table:table-cell {"" if value is None else f'office:value-type="float" office:value="{value}"'}/>"""

    rest = '<table:table-cell table:number-columns-repeated="16000"/>'
    body = '<style:style style:name="off"><style:table-properties table:display="false"/></style:style>'
    for title, rows in sheets.items():
        body += f'<table:table table:name="{title}" table:style-name="{"off" if title in hidden else "on"}">'
        body += "".join(f"<table:table-row>{''.join(map(cell, row))}{rest}</table:table-row>" for row in rows)
        body += f'<table:table-row table:number-rows-repeated="1048000">{rest}</table:table-row></table:table>'
    spaces = (
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "style", "table", "text")
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f"<office:document-content {' '.join(spaces)}>{body}</office:document-content>")
    return path
