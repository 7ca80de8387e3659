"""`fokkerfit share`: the share of the population in a region over time."""

import argparse
from typing import Any

from .querying import add_observed_option, add_query, add_times_option, note_forecast, open_fit, times_of, write_csv


def register(subparsers: Any) -> None:
    parser = add_query(subparsers, "share", "the share of the population in a region over time, as CSV")
    parser.add_argument("--region", required=True, metavar="TEST", help="such as 'x > 0 and -1 < y < 1'")
    add_times_option(parser)
    add_observed_option(parser)


def run(args: argparse.Namespace) -> int:
    fit, unit = open_fit(args)
    times = times_of(args, fit, unit)
    write_csv(["time", "share", "low", "high"], times, *fit.share(args.region, times, observed=args.observed)[:3])
    note_forecast(fit, times)
    return 0
