"""The options that say how to read data, shared by every command that takes DATA."""

import argparse
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._options import READING
from .._progress import announce
from .._text import printable
from .options import add_option, add_options

if TYPE_CHECKING:
    from .._data import Snapshots


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the positional DATA and the options of `read`."""
    parser.add_argument("data", nargs="+", metavar="DATA", help="a file, several files or a folder")
    group = parser.add_argument_group("reading the data")
    add_options(group, [option for option in READING.values() if option.name != "compensate"])
    add_option(group, READING["compensate"], nargs="?", const=True, default=False)


def read_data(args: argparse.Namespace, labels: Sequence[str] = ()) -> "Snapshots":
    """Read DATA as the options say. It prints nothing: the command shows `notes` and `warnings`."""
    from .._data import read

    announce("reading the data")
    options = {name: getattr(args, name) for name in READING}
    data = read(args.data, labels=list(labels), **options | {"columns": args.columns and ",".join(args.columns)})
    announce(f"{args.command}: working")
    return data


def tell(message: str) -> None:
    """Write a line to standard error."""
    print(printable(message, keep="\n"), file=sys.stderr)
