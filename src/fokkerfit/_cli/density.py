"""`fokkerfit density`: the fitted density at given points."""

import argparse
from typing import Any

from .model_options import parse_one_time
from .querying import add_bridge_option, add_observed_option, add_query, note_forecast, open_fit, read_at, write_csv


def register(subparsers: Any) -> None:
    points = "the points, by column name; fewer columns ask for a marginal density"
    parser = add_query(subparsers, "density", "the density at a time, as CSV", points)
    parser.add_argument("--time", required=True, metavar="T", help="past the span it is a forecast")
    add_observed_option(parser)
    add_bridge_option(parser)


def run(args: argparse.Namespace) -> int:
    fit, unit = open_fit(args)
    time, (columns, points) = parse_one_time(args.time, unit), read_at(args, fit)
    write_csv(
        [*columns, "density"],
        points,
        fit.density(points, time, columns=columns, observed=args.observed, bridge=args.bridge),
    )
    note_forecast(fit, [time])
    return 0
