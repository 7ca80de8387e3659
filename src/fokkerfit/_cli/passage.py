"""`fokkerfit passage`: mean first-passage times."""

import argparse
from typing import Any

from .model_options import add_seed_option
from .querying import add_query, open_fit, read_at, write_csv
from .reading import tell

_COLUMNS = ("time", "low", "high", "wide_low", "wide_high", "supported", "probability")
_IF_REACHED = ("if_reached", "if_reached_low", "if_reached_high")


def register(subparsers: Any) -> None:
    about = "for each starting point, the mean time to first reach a region, as CSV"
    parser = add_query(subparsers, "passage", about, "the starting points, with every state column by name")
    parser.add_argument("--region", required=True, metavar="TEST", help="such as 'x > 0 and -1 < y < 1'")
    add_seed_option(parser)


def run(args: argparse.Namespace) -> int:
    import numpy as np

    fit, _ = open_fit(args)
    columns, points = read_at(args, fit, whole=True, hidden=True)
    at, states = dict(zip(columns, points.T, strict=True)), fit.model.states
    found = [fit.passage(at, args.region, state=state, seed=args.seed) for state in states or [None]]
    blocks = [
        np.column_stack(
            [points, *each[: len(_COLUMNS)], each.if_reached, *[np.full(len(points), number)] * bool(states)]
        )
        for number, each in enumerate(found)
    ]
    write_csv([*columns, *_COLUMNS, *_IF_REACHED], np.concatenate(blocks), states=states)
    for note in dict.fromkeys(note for each in found for note in each.notes):
        tell(f"note: {note}")
    return 0
