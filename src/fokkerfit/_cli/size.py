"""`fokkerfit size`: the population's size over time."""

import argparse
from typing import Any

from .options import add_option
from .querying import add_query, note_forecast, open_fit, times_of, write_csv


def register(subparsers: Any) -> None:
    add_option(add_query(subparsers, "size", "the population's size relative to the span's start, as CSV"), "times")


def run(args: argparse.Namespace) -> int:
    fit, unit = open_fit(args)
    times = times_of(args, fit, unit)
    write_csv(["time", "size", "low", "high"], times, *fit.size(times)[:3])
    note_forecast(fit, times)
    return 0
