"""The tables among a workbook's sheets."""

from ..._errors import InputError
from ..numbers import holds_numbers, is_number
from ..options import Options
from ..table import Table
from ..times import is_time
from ..wording import listed, quoted
from .grid import Grid
from .sheets import has_hidden_rows, open_sheets

_NOTE_ROWS = 2  # a sheet of notes may hold a number or two


def read_workbook(origin: str, content: bytes, options: Options) -> list[Table]:
    """The sheet that `part` names, or else each visible sheet that holds a table of numbers."""
    sheets, part = open_sheets(origin, content), options.part
    chosen = [s for s in sheets if (not s.is_hidden if part is None else s.title.casefold() == part.casefold())]
    if not chosen:
        problem = "no visible sheet" if part is None else f"no sheet {quoted(part)}"
        raise InputError(f"{origin} has {problem}. Give --part one of {listed(sheet.title for sheet in sheets)}.")
    tables, errors, is_data = {}, {}, {}
    for sheet in chosen:
        rows, lines = sheet.rows()
        is_data[sheet.title] = is_time(sheet.title) or sum(any(map(is_number, row)) for row in rows) > _NOTE_ROWS
        try:
            tables[sheet.title] = Grid(f"{origin}, sheet {quoted(sheet.title)}", rows, options).table(rows, lines)
        except InputError as error:
            errors[sheet.title] = error
    if not tables:
        first = next(iter(errors.values()))
        raise InputError(f"{first} If its cells are formulas, open and save it in a spreadsheet program first.")
    longest = max(len(table.rows) for table in tables.values())
    tables = {title: t for title, t in tables.items() if _is_table(t) or is_time(title) or len(t.rows) == longest}
    first = next(iter(tables.values()))
    broken = [title for title in errors if is_data[title]]
    first.warnings += [f"Passed over a sheet. {errors[title]}" for title in broken]
    if others := [sheet.title for sheet in chosen if sheet.title not in (*tables, *broken)]:
        first.notes.append(f"Passed over sheets without a table of numbers: {listed(others)}.")
    if part is None and (hidden := [sheet.title for sheet in sheets if sheet.is_hidden]):
        first.notes.append(f"Passed over hidden sheets, which --part can read: {listed(hidden)}.")
    if has_hidden_rows(content):
        first.notes.append(
            f"{origin} has hidden rows, as a filter leaves them. They are read like any other: to leave them out, "
            "delete them or use --where."
        )
    if len(tables) > 1:
        for title, table in tables.items():
            table.stem = title
    return list(tables.values())


def _is_table(table: Table) -> bool:
    return len(table.rows) > _NOTE_ROWS and any(map(holds_numbers, table.columns.values()))
