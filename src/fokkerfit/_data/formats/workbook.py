"""Excel workbooks."""

import io
import warnings

from ..._errors import InputError
from ..numbers import holds_numbers
from ..options import Options
from ..table import Cell, Table, as_cell
from ..wording import listed, quoted
from .grid import grid_table


def read_workbook(origin: str, content: bytes, options: Options) -> list[Table]:
    """The sheet that `part` names, or else each sheet that holds a table of numbers."""
    sheets = sheet_rows(origin, content, options.part)
    tables, errors = [], []
    for title, rows in sheets.items():
        try:
            table = grid_table(f"{origin}, sheet {quoted(title)}", rows, range(1, len(rows) + 1))
        except InputError as error:
            errors.append(error)
        else:
            tables.append((title, table))
    if not tables:
        raise InputError(f"{errors[0]} If its cells are formulas, open and save it in a spreadsheet program first.")
    # A sheet of notes may hold a number or two.
    longest = max(len(table.rows) for _, table in tables)
    tables = [(title, table) for title, table in tables if _is_data(table) or len(table.rows) == longest]
    if others := [title for title in sheets if title not in dict(tables)]:
        tables[0][1].notes.append(f"Passed over sheets without a table of numbers: {listed(others)}.")
    if len(tables) > 1:
        for title, table in tables:
            table.stem = title
    return [table for _, table in tables]


def _is_data(table: Table) -> bool:
    return len(table.rows) > 2 and any(map(holds_numbers, table.columns.values()))


def sheet_rows(origin: str, content: bytes, part: str | None) -> dict[str, list[list[Cell]]]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        chosen = [sheet for sheet in book.worksheets if part is None or sheet.title.casefold() == part.casefold()]
        if not chosen:
            raise InputError(f"{origin} has no sheet {quoted(part)}. Give --part one of {listed(book.sheetnames)}.")
        sheets = {}
        for sheet in chosen:
            sheet.reset_dimensions()  # pyright: ignore[reportAttributeAccessIssue]  # some writers state them wrongly
            rows = [[as_cell(value) for value in row] for row in sheet.iter_rows(values_only=True)]
            width = max((j + 1 for row in rows for j, cell in enumerate(row) if cell != ""), default=0)
            sheets[sheet.title] = [(row + [""] * width)[:width] for row in rows]
    return sheets
