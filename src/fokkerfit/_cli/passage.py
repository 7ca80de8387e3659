"""`fokkerfit passage`: mean first-passage times."""

import argparse
from typing import Any

from .options import add_option, given
from .querying import STARTS, add_query, open_fit, read_at, states_of, write_for_each_state
from .reading import tell

_COLUMNS = ("time", "low", "high", "wide_low", "wide_high", "supported", "probability")
_IF_REACHED = ("if_reached", "if_reached_low", "if_reached_high")


def register(subparsers: Any) -> None:
    about = "for each starting point, the mean time to first reach a region, as CSV"
    parser = add_query(subparsers, "passage", about, STARTS)
    add_option(parser, "region", required=True)
    add_option(parser, "seed")


def run(args: argparse.Namespace) -> int:
    fit, _ = open_fit(args)
    columns, points = read_at(args, fit, whole=True, hidden=True)
    starts, states = dict(zip(columns, points.T, strict=True)), states_of(fit)
    passages = [fit.passage(starts, args.region, state=state, **given(args, "seed")) for state in states or [None]]
    answers = [(*passage[: len(_COLUMNS)], passage.if_reached) for passage in passages]
    write_for_each_state([*columns, *_COLUMNS, *_IF_REACHED], points, answers, states)
    for note in dict.fromkeys(note for passage in passages for note in passage.notes):
        tell(f"note: {note}")
    return 0
