"""`fokkerfit density`: the fitted density at given points."""

import argparse
from typing import Any

from .options import add_option, add_options, given, parse_one_time
from .querying import ANY_COLUMNS, FORECAST, add_query, note_forecast, open_fit, read_at, write_csv


def register(subparsers: Any) -> None:
    parser = add_query(subparsers, "density", "the density at a time, as CSV", ANY_COLUMNS)
    add_option(parser, "time", required=True, help=FORECAST)
    add_options(parser, ["observed", "bridge"])


def run(args: argparse.Namespace) -> int:
    fit, unit = open_fit(args)
    time = parse_one_time(args.time, unit)
    columns, points = read_at(args, fit)
    density = fit.density(points, time, columns=columns, **given(args, "observed", "bridge"))
    write_csv([*columns, "density"], points, density)
    note_forecast(fit, [time])
    return 0
