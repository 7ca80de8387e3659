"""A table with one row for each file, which gives the file's time and labels."""

from pathlib import PurePosixPath

import numpy as np

from .._errors import InputError
from .labels import label_texts
from .options import Options
from .roles import is_nameless
from .sources import load_beside
from .table import Cell, Table, text_of
from .wording import clean, listed


def apply_sample_sheet(tables: list[Table], options: Options) -> tuple[list[Table], Table]:
    """Add the sheet's labels to the tables' facts.

    Returns the tables that the sheet lists, and the sheet itself, cut down to one row for each of them.
    """
    keys = [_key(table.facts.get("file", "")) for table in tables]
    given = set(keys) - {""}
    finds_files = Options(is_entry=lambda cell: _key(cell) in given)
    sheet = load_beside(options.sample_sheet, finds_files, options.decimal)[0]
    matches = {name: len(given.intersection(map(_key, cells))) for name, cells in sheet.columns.items()}
    files = max(matches, key=lambda name: (matches[name], not is_nameless(name)))  # row names 1, 2 may match 1.csv
    entries = [_key(cell) for cell in sheet.columns.pop(files)]
    if given.isdisjoint(entries):
        raise InputError(f"The sample sheet {sheet.origin} needs a column with the data files' names.")
    if is_nameless(files) and sheet.find("file"):  # the surplus cell was taken for one of R's row names
        raise InputError(
            f"The rows of {sheet.origin} have more cells than its header. Name every column. If the numbers have "
            "decimal commas, save the table with semicolons between the cells."
        )
    rows: dict[str, int] = {}
    for row, key in enumerate(entries):
        if key and rows.setdefault(key, row) != row:
            raise InputError(f"The sample sheet {sheet.origin} lists {key} twice. Keep one row for each file.")

    kept = [table for table, key in zip(tables, keys, strict=True) if key in rows]
    if unlisted := [table.facts["file"] for table, key in zip(tables, keys, strict=True) if key not in rows]:
        kept[0].warnings.append(f"Left out files that the sample sheet does not list: {listed(unlisted)}.")
    if absent := [key for key in rows if key not in given]:
        kept[0].warnings.append(f"The sample sheet lists files that were not given: {listed(absent)}.")

    sheet.take(np.array([rows[key] for key in keys if key in rows]))
    labels = {name: label_texts(sheet, name).tolist() for name in sheet.columns if not is_nameless(name)}
    replaced = {name.casefold() for name in labels} - {"file"}
    for row, table in enumerate(kept):
        from_name = {name: value for name, value in table.facts.items() if name.casefold() not in replaced}
        table.facts = {name: texts[row] for name, texts in labels.items()} | from_name
    return kept, sheet


def _key(name: Cell) -> str:
    """Return a file's name without its folder, its format's suffix or its letter case."""
    path = PurePosixPath(clean(text_of(name)).replace("\\", "/").casefold().removesuffix(".gz"))
    return path.stem if path.suffix[1:2].isalpha() else path.name
