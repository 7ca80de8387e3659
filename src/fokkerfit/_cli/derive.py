"""`fokkerfit derive`: functions of the parameters, with intervals."""

import argparse
import csv
import sys
from typing import Any

from .._report.exports import spreadsheet_text
from .querying import add_query, open_fit
from .reading import tell

_COLUMNS = ("value", "stderr", "low", "high", "wide_low", "wide_high")


def register(subparsers: Any) -> None:
    parser = add_query(subparsers, "derive", "functions of the parameters, with intervals, as CSV")
    about = "such as 'tau: 1/k'; a name with a colon goes in braces, as in {sigma:x}"
    parser.add_argument("formulas", nargs="+", metavar="'NAME: FORMULA'", help=about)


def run(args: argparse.Namespace) -> int:
    found, writer = open_fit(args)[0].derive(*args.formulas), csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["name", *_COLUMNS])
    writer.writerows(
        [spreadsheet_text(name), *(getattr(each, key) for key in _COLUMNS)] for name, each in found.items()
    )
    for name, each in found.items():
        if not each.fixed and each.stderr is None:
            tell(f"warning: {name} has no interval, since a parameter in it has none. Its value may be far off.")
        elif not each.fixed and None in (each.low, each.high):
            tell(f"warning: {name} has no finite interval: within its parameters' errors it has a pole, or no value.")
    return 0
