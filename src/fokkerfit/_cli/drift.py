"""`fokkerfit drift`: the fitted drift at given points."""

import argparse
from typing import Any

from .querying import add_field_query, open_fit, write_field


def register(subparsers: Any) -> None:
    add_field_query(subparsers, "drift", "the drift at given points, as CSV")


def run(args: argparse.Namespace) -> int:
    fit, unit = open_fit(args)
    write_field(args, fit, unit, [f"drift:{column}" for column in fit.columns], fit.drift, fit.drift_band)
    return 0
