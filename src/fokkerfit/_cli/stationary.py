"""`fokkerfit stationary`: the density at which the population would settle."""

import argparse
from typing import Any

from .querying import ANY_COLUMNS, add_query, open_fit, read_at, write_csv


def register(subparsers: Any) -> None:
    add_query(subparsers, "stationary", "the density at which the population would settle, as CSV", ANY_COLUMNS)


def run(args: argparse.Namespace) -> int:
    fit, _ = open_fit(args)
    columns, points = read_at(args, fit)
    write_csv([*columns, "density"], points, fit.stationary_density(points, columns=columns))
    return 0
