"""`fokkerfit share`: the share of the population in a region over time."""

import argparse
from typing import Any

from .options import add_option, add_options
from .querying import add_query, note_forecast, open_fit, times_of, write_csv


def register(subparsers: Any) -> None:
    parser = add_query(subparsers, "share", "the share of the population in a region over time, as CSV")
    add_option(parser, "region", required=True)
    add_options(parser, ["times", "observed"])


def run(args: argparse.Namespace) -> int:
    fit, unit = open_fit(args)
    times = times_of(args, fit, unit)
    write_csv(["time", "share", "low", "high"], times, *fit.share(args.region, times, observed=args.observed)[:3])
    note_forecast(fit, times)
    return 0
