"""`fokkerfit simulate`: snapshots of a fully stated model."""

import argparse
from typing import Any

from .._errors import InputError
from .._options import COORDINATES
from .options import (
    ONE_CONDITION,
    add_command,
    add_model_options,
    add_option,
    add_options,
    given,
    model_keywords,
    parse_times,
)
from .querying import write_csv


def register(subparsers: Any) -> None:
    parser = add_command(subparsers, "simulate", "independent snapshots of a fully stated model, as CSV")
    add_option(parser, "times", required=True, help="the snapshots' times")
    parser.add_argument("-n", required=True, metavar="N", help="particles a snapshot: one count, or one for each time")
    add_options(parser, [*COORDINATES.values(), "seed"])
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
    model = Model(**model_keywords(args, ONE_CONDITION | COORDINATES, None))
    data = simulate(model, None, parse_times(args.times, None), counts, **given(args, "seed"))
    times = np.repeat(data.times, [len(cloud) for cloud in data.points])
    write_csv(["time", *data.columns], times, np.concatenate(data.points))
    return 0
