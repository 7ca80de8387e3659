"""`fokkerfit landscape`: stable and unstable points, their rates, and the barriers between them."""

import argparse
from typing import Any

from .options import add_options, parse_one_time
from .querying import add_query, open_fit


def register(subparsers: Any) -> None:
    parser = add_query(subparsers, "landscape", "the drift's zeros, their rates, and the barriers between the wells")
    add_options(parser, ["time", "json"])


def run(args: argparse.Namespace) -> int:
    from .._report.findings import landscape_text
    from .._store.folder import as_json

    fit, unit = open_fit(args)
    landscape = fit.landscape(parse_one_time(args.time, unit))
    print(as_json(landscape) if args.json else landscape_text(landscape))
    return 0
