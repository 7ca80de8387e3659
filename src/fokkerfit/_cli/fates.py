"""`fokkerfit fates`: where particles that start at given points end up."""

import argparse
from typing import Any

from .model_options import add_seed_option, parse_one_time
from .querying import add_query, note_forecast, open_fit, read_at, write_csv


def register(subparsers: Any) -> None:
    about = "for each starting point, the probability of being in a region later, as CSV"
    parser = add_query(subparsers, "fates", about, "the starting points, with every state column by name")
    parser.add_argument("--region", required=True, metavar="TEST", help="such as 'x > 0 and -1 < y < 1'")
    parser.add_argument("--time", required=True, metavar="T", help="when the region is tested")
    start = "when the particles start, or the column with each point's time (default: the span's start; a cell's own)"
    parser.add_argument("--start", metavar="T0|COL", help=start)
    parser.add_argument("-n", type=int, default=2000, metavar="N", help="particles from each point (default: 2000)")
    parser.add_argument("--paths", type=int, default=0, metavar="K", help="print K sample paths a point instead")
    add_seed_option(parser)


def run(args: argparse.Namespace) -> int:
    import numpy as np

    fit, unit = open_fit(args)
    time, start = parse_one_time(args.time, unit), _start(args, fit, unit)
    columns, points = read_at(args, fit, whole=True)
    count = 1 if args.paths else args.n
    fates = fit.fates(
        dict(zip(columns, points.T, strict=True)),
        args.region,
        time,
        start=start,
        n=count,
        paths=args.paths,
        seed=args.seed,
    )
    if args.paths:
        point, path, step = np.indices(fates.paths.shape[:3]).reshape(3, -1)
        rows = fates.paths.reshape(-1, fates.paths.shape[3])
        write_csv(
            ["point", "path", "time", *fit._coordinates],
            point + 1,
            path + 1,
            fates.times[step],
            rows,
            states=fit.model.states,
        )
    else:
        write_csv([*columns, "probability", "stderr"], points, fates.probability, fates.stderr)
    note_forecast(fit, [time])
    return 0


def _start(args: argparse.Namespace, fit: Any, unit: str | None) -> Any:
    from .._data import read_points
    from .._data.cells import holds_cells

    if (
        args.start is not None
        and not args.start.strip()[:1].isalpha()
        or args.start is None
        and not holds_cells(args.at)
    ):
        return parse_one_time(args.start, unit)
    return (
        fit._cells(args.at).times(args.start)
        if holds_cells(args.at)
        else read_points(args.at, [str(args.start)])[1][:, 0]
    )
