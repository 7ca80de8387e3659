"""`fokkerfit potential`: the fitted potential at given points."""

import argparse
from typing import Any

from .querying import add_field_query, open_fit, write_field


def register(subparsers: Any) -> None:
    add_field_query(subparsers, "potential", "the potential at given points, as CSV")


def run(args: argparse.Namespace) -> int:
    fit, unit = open_fit(args)
    write_field(args, fit, unit, ["potential"], fit.potential, fit.potential_band)
    return 0
