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
    fit, _ = open_fit(args)
    derived = fit.derive(*args.formulas)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["name", *_COLUMNS])
    for name, quantity in derived.items():
        writer.writerow([spreadsheet_text(name), *(getattr(quantity, column) for column in _COLUMNS)])
    for name, quantity in derived.items():
        if not quantity.fixed and quantity.stderr is None:
            tell(f"warning: {name} has no interval, since a parameter in it has none. Its value may be far off.")
        elif not quantity.fixed and None in (quantity.low, quantity.high):
            tell(f"warning: {name} has no finite interval: within its parameters' errors it has a pole, or no value.")
    return 0
