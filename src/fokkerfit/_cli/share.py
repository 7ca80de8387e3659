"""`fokkerfit share`: the share of the population in a region over time."""

import argparse
from typing import Any

from .model_options import parse_times
from .querying import add_observed_option, add_query, note_forecast, open_fit, write_csv


def register(subparsers: Any) -> None:
    parser = add_query(subparsers, "share", "the share of the population in a region over time, as CSV")
    parser.add_argument("--region", required=True, metavar="TEST", help="such as 'x > 0 and -1 < y < 1'")
    parser.add_argument("--times", metavar="A,B", help="default: those of the snapshots")
    add_observed_option(parser)


def run(args: argparse.Namespace) -> int:
    fit, unit = open_fit(args)
    times = (
        [entry["time"] for entry in fit.summary["snapshots"]] if args.times is None else parse_times(args.times, unit)
    )
    write_csv(["time", "share", "low", "high"], times, *fit.share(args.region, times, observed=args.observed)[:3])
    note_forecast(fit, times)
    return 0
