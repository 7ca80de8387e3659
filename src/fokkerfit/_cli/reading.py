"""The options that say how to read data, shared by every command that takes DATA."""

import argparse
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._text import printable

if TYPE_CHECKING:
    from .._data import Snapshots

_OPTIONS = {
    "time_column": ("COL", "the column, or the part of the file names, that holds the time (default: guessed)"),
    "columns": ("A,B", "the state columns (default: guessed); gfp=FITC-A renames"),
    "where": ("TEST", 'keep the rows that pass, such as "FSC-A > 5000" or "well = A1,A2"; repeatable'),
    "transform": ("[COL=]NAME", "log, log2, log10, log1p or asinh:COFACTOR, for one column or all; repeatable"),
    "times": ("A,B", "the time of each file, in the order given, or of each slice of an array"),
    "sample_sheet": ("FILE", "a table that gives each file's time and labels"),
    "part": ("NAME", "the sheet of a workbook, the variable of a .mat or .npz file, or the embedding of an AnnData"),
    "layout": ("long|wide", "one row a particle, or one column a time (default: guessed)"),
    "decimal": ("point|comma", "the decimal mark, where 1,234 or 1.234 is ambiguous"),
    "date_order": ("dmy|mdy", "day or month first, where 01/02/2024 is ambiguous"),
}


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the positional DATA and the options of `read`."""
    parser.add_argument("data", nargs="+", metavar="DATA", help="a file, several files or a folder")
    group = parser.add_argument_group("reading the data")
    for name, (metavar, text) in _OPTIONS.items():
        action = "append" if name in ("where", "transform") else "store"
        group.add_argument("--" + name.replace("_", "-"), metavar=metavar, help=text, action=action)


def read_data(args: argparse.Namespace, labels: Sequence[str] = ()) -> "Snapshots":
    """Read DATA as the options say. It prints nothing: the command shows `notes` and `warnings`."""
    from .._data import read

    return read(args.data, labels=list(labels), **{name: getattr(args, name) for name in _OPTIONS})


def tell(message: str) -> None:
    """Write a line to standard error."""
    print(printable(message, keep="\n"), file=sys.stderr)
