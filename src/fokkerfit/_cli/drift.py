"""`fokkerfit drift`: the fitted drift at given points."""

import argparse
from typing import Any

from .querying import add_field_query, open_fit, write_field


def register(subparsers: Any) -> None:
    add_field_query(subparsers, "drift", "the drift and any growth at given points, as CSV")


def run(args: argparse.Namespace) -> int:
    fit, unit = open_fit(args)
    names = [f"drift:{column}" for column in fit._coordinates]
    if fit._solution.equation.population.growth:
        names.append("growth")
    write_field(args, fit, unit, names, fit.drift, fit.drift_band)
    return 0
