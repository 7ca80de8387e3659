"""The options that say how to read data, shared by every command that takes DATA."""

import argparse
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._text import printable

if TYPE_CHECKING:
    from .._data import Snapshots

_OPTIONS = {
    "time_column": (
        "COL",
        "the column, the part of the file names, or the FCS keyword ('$BTIM') with the time (default: guessed)",
    ),
    "columns": ("A,B", "the state columns (default: guessed); gfp=FITC-A renames, and gfp=FITC-A/FSC-A derives"),
    "where": ("TEST", 'keep the rows that pass, such as "7000 < FSC-A < 15000" or "well = A1,A2"; repeatable'),
    "transform": ("[COL=]NAME", "log, log2, log10, log1p or asinh:COFACTOR, for one column or all; repeatable"),
    "times": ("A,B", "the time of each file, in the order given, or of each slice of an array"),
    "sample_sheet": ("FILE", "a table that gives each file's time and labels"),
    "part": ("NAME", "a workbook's sheet, a variable of a .mat or .npz, an FCS data set, or an AnnData's matrix"),
    "layout": ("long|wide", "one row a particle, or one column a time (default: guessed)"),
    "decimal": ("point|comma", "the decimal mark, where 1,234 or 1.234 is ambiguous"),
    "date_order": ("dmy|mdy|ymd", "day, month or year first, where 01/02/24 is ambiguous"),
    "count_column": ("COL", "for a histogram, the particles that each row stands for (default: guessed for 'count')"),
}


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the positional DATA and the options of `read`."""
    parser.add_argument("data", nargs="+", metavar="DATA", help="a file, several files or a folder")
    group = parser.add_argument_group("reading the data")
    for name, (metavar, text) in _OPTIONS.items():
        action = "append" if name in ("columns", "where", "transform") else "store"
        group.add_argument("--" + name.replace("_", "-"), metavar=metavar, help=text, action=action)
    about = "undo spillover, by each FCS file's own matrix or the one in FILE"
    group.add_argument("--compensate", nargs="?", const=True, default=False, metavar="FILE", help=about)


def read_data(args: argparse.Namespace, labels: Sequence[str] = ()) -> "Snapshots":
    """Read DATA as the options say. It prints nothing: the command shows `notes` and `warnings`."""
    from .._data import read

    options = {name: getattr(args, name) for name in (*_OPTIONS, "compensate")}
    return read(args.data, labels=list(labels), **options | {"columns": args.columns and ",".join(args.columns)})


def tell(message: str) -> None:
    """Write a line to standard error."""
    print(printable(message, keep="\n"), file=sys.stderr)
