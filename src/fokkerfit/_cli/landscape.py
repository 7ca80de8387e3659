"""`fokkerfit landscape`: stable and unstable points, their rates, and the barriers between them."""

import argparse
from typing import Any

from .model_options import parse_one_time
from .querying import add_query, open_fit


def register(subparsers: Any) -> None:
    parser = add_query(subparsers, "landscape", "the drift's zeros, their rates, and the barriers between the wells")
    parser.add_argument("--time", metavar="T", help="needed only if the drift depends on time")
    parser.add_argument("--json", action="store_true", help="print JSON instead of the tables")


def run(args: argparse.Namespace) -> int:
    from .._report.findings import landscape_text
    from .._store.folder import as_json

    fit, unit = open_fit(args)
    print((as_json if args.json else landscape_text)(fit.landscape(parse_one_time(args.time, unit))))
    return 0
