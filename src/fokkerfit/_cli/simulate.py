"""`fokkerfit simulate`: snapshots of a fully stated model."""

import argparse
from typing import Any

from .._errors import InputError
from .model_options import add_model_options, add_seed_option, equation_keywords, knowledge_keywords, parse_times
from .querying import write_csv


def register(subparsers: Any) -> None:
    about = "independent snapshots of a fully stated model, as CSV"
    parser = subparsers.add_parser("simulate", help=about, description=about)
    parser.add_argument("--times", required=True, metavar="A,B", help="the snapshots' times")
    parser.add_argument("-n", required=True, metavar="N", help="particles a snapshot: one count, or one for each time")
    parser.add_argument("--columns", metavar="A,B", help="the coordinates' names (default: x, y, z or x1, x2, ...)")
    add_seed_option(parser)
    add_model_options(parser, "Give every parameter with --fix. --initial holds at time 0, or at the start of --span.")


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from .._forward.simulate import simulate
    from .._model.model import Model
    from .._runtime import keep_compilations

    keep_compilations()
    try:
        counts = [int(count) for count in args.n.split(",")]
    except ValueError:
        raise InputError(f"-n takes a count, or one for each time with commas between, not {args.n!r}.") from None
    columns = args.columns and [name.strip() for name in args.columns.split(",")]
    model = Model(**equation_keywords(args), **knowledge_keywords(args), columns=columns or None)
    data = simulate(model, None, parse_times(args.times, None), counts, seed=args.seed)
    times = np.repeat(data.times, [len(cloud) for cloud in data.points])
    write_csv(["time", *data.columns], times, np.concatenate(data.points))
    return 0
