"""A table with one row a file, which gives each file's time and labels."""

from pathlib import PurePosixPath

from .._errors import InputError
from .formats.plain import read_plain_rows
from .table import Table, text_of
from .wording import clean, listed


def apply_sample_sheet(tables: list[Table], path: str) -> tuple[list[Table], list[str]]:
    """Add the sheet's columns to the tables' facts. Returns the tables that it lists, and its column names."""
    origin, rows = read_plain_rows(path, "--sample-sheet takes a table with a row for each file")
    files = {_key(table.facts.get("file", "")) for table in tables}
    hits = [(i, j) for i, row in enumerate(rows) for j, cell in enumerate(row) if _key(text_of(cell)) in files - {""}]
    if not hits or hits[0][0] == 0:
        raise InputError(f"The sample sheet {origin} needs a header row, and a column with the data files' names.")
    first, column = hits[0]
    top = max((i for i in range(first) if not any(map(_is_entry, rows[i]))), key=lambda i: _filled(rows[i]), default=0)
    names = [clean(text_of(cell)) for cell in rows[top]]
    entries: dict[str, dict[str, str]] = {}
    for row in rows[top + 1 :]:
        cells = [clean(text_of(cell)) for cell in row] + [""] * (len(names) + column)
        if (key := _key(cells[column])) in entries:
            raise InputError(f"The sample sheet {origin} lists {cells[column]} twice. Keep one row for each file.")
        if key:
            entries[key] = {name: cells[j] for j, name in enumerate(names) if name and j != column}

    kept = [table for table in tables if _key(table.facts["file"]) in entries]
    for table in kept:
        entry = entries[_key(table.facts["file"])]
        replaced = {name.casefold() for name in entry} - {"file"}
        table.facts = entry | {key: value for key, value in table.facts.items() if key.casefold() not in replaced}
    if unlisted := [table.facts["file"] for table in tables if _key(table.facts["file"]) not in entries]:
        kept[0].warnings.append(f"Left out files that the sample sheet does not list: {listed(unlisted)}.")
    if absent := [key for key in entries if key not in files]:
        kept[0].warnings.append(f"The sample sheet lists files that were not given: {listed(absent)}.")
    return kept, [name for j, name in enumerate(names) if name and j != column]


def _key(name: str) -> str:
    """A file's name without its folder, its format's suffix or its letter case."""
    path = PurePosixPath(clean(name).replace("\\", "/").casefold().removesuffix(".gz"))
    return path.stem if path.suffix[1:2].isalpha() else path.name


def _is_entry(cell: object) -> bool:
    return isinstance(cell, float) or str(cell)[:1].isdigit()


def _filled(row: list) -> int:
    return sum(cell != "" for cell in row)
