"""`fokkerfit fates`: where particles that start at given points end up."""

import argparse
from typing import Any

from .options import add_option, given, parse_one_time
from .querying import STARTS, add_query, note_forecast, open_fit, read_at, states_of, write_csv
from .reading import tell


def register(subparsers: Any) -> None:
    about = "for each starting point, the probability of being in a region later, as CSV"
    parser = add_query(subparsers, "fates", about, STARTS)
    add_option(parser, "region", required=True)
    add_option(parser, "time", required=True, help="when the region is tested")
    start = "when the particles start, or the column with each point's time (default: the span's start; a cell's own)"
    parser.add_argument("--start", metavar="T0|COL", help=start)
    parser.add_argument("-n", type=int, default=2000, metavar="N", help="particles from each point (default: 2000)")
    parser.add_argument("--paths", type=int, default=0, metavar="K", help="print K sample paths a point instead")
    add_option(parser, "seed")


def run(args: argparse.Namespace) -> int:
    import numpy as np

    fit, unit = open_fit(args)
    time, start = parse_one_time(args.time, unit), _start(args, fit, unit)
    columns, points = read_at(args, fit, whole=True)
    starts = dict(zip(columns, points.T, strict=True))
    count = 1 if args.paths else args.n  # with --paths the probabilities are not shown
    fates = fit.fates(starts, args.region, time, start=start, n=count, paths=args.paths, **given(args, "seed"))
    if args.paths:
        # One row for each step of each path from each point.
        point, path, step = np.indices(fates.paths.shape[:3]).reshape(3, -1)
        places = fates.paths.reshape(-1, fates.paths.shape[3])
        header = ["point", "path", "time", *fit._coordinates]
        write_csv(header, point + 1, path + 1, fates.times[step], places, states=states_of(fit))
    else:
        write_csv([*columns, "probability", "stderr"], points, fates.probability, fates.stderr)
    note_forecast(fit, [time])
    for note in fates.notes:
        tell(f"note: {note}")
    return 0


def _start(args: argparse.Namespace, fit: Any, unit: str | None) -> Any:
    """Return when the particles start: one time, a time for each point, or None for the span's start."""
    from .._data import read_points
    from .._data.cells import holds_cells

    names_a_column = args.start is not None and args.start.strip()[:1].isalpha()
    if holds_cells(args.at) and (names_a_column or args.start is None):
        return fit._cells(args.at).times(args.start)
    if names_a_column:
        return read_points(args.at, [str(args.start)])[1][:, 0]
    return parse_one_time(args.start, unit)
