"""`fokkerfit sample`: particles from the fitted distribution."""

import argparse
from typing import Any

from .options import add_option, add_options, given, parse_one_time
from .querying import FORECAST, add_query, note_forecast, open_fit, states_of, write_csv


def register(subparsers: Any) -> None:
    parser = add_query(subparsers, "sample", "particles from the fitted distribution at a time, as CSV")
    add_option(parser, "time", required=True, help=FORECAST)
    parser.add_argument("-n", type=int, required=True, metavar="N", help="how many")
    add_options(parser, ["seed", "observed", "bridge"])


def run(args: argparse.Namespace) -> int:
    fit, unit = open_fit(args)
    time = parse_one_time(args.time, unit)
    particles = fit.sample(args.n, time, **given(args, "seed", "observed", "bridge"))
    if args.observed or args.bridge:  # these give only what is measured
        write_csv(fit.columns, particles)
    else:
        write_csv(fit._coordinates, particles, states=states_of(fit))
    note_forecast(fit, [time])
    return 0
