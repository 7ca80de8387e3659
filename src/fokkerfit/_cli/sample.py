"""`fokkerfit sample`: particles from the fitted law."""

import argparse
from typing import Any

from .model_options import add_seed_option, parse_one_time
from .querying import add_bridge_option, add_observed_option, add_query, note_forecast, open_fit, write_csv


def register(subparsers: Any) -> None:
    parser = add_query(subparsers, "sample", "particles from the fitted law at a time, as CSV")
    parser.add_argument("--time", required=True, metavar="T", help="past the span it is a forecast")
    parser.add_argument("-n", type=int, required=True, metavar="N", help="how many")
    add_seed_option(parser)
    add_observed_option(parser)
    add_bridge_option(parser)


def run(args: argparse.Namespace) -> int:
    fit, unit = open_fit(args)
    time = parse_one_time(args.time, unit)
    columns, states = (fit.columns, ()) if args.observed or args.bridge else (fit._coordinates, fit.model.states)
    write_csv(
        columns, fit.sample(args.n, time, seed=args.seed, observed=args.observed, bridge=args.bridge), states=states
    )
    note_forecast(fit, [time])
    return 0
