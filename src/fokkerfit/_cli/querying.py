"""What the commands that ask about a saved fit share."""

import argparse
import csv
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .._report.exports import spreadsheet_text
from .model_options import parse_one_time
from .reading import tell

if TYPE_CHECKING:
    import numpy as np

    from .._fit.fit import Fit

_ROWS_AT_ONCE = 20_000


def add_query(subparsers: Any, name: str, about: str, points: str | None = None) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(name, help=about, description=about)
    parser.add_argument("fit", metavar="FIT", help="the folder that `fit` wrote")
    if points:
        parser.add_argument("--at", required=True, metavar="POINTS.csv", help=points)
    return parser


def add_observed_option(parser: argparse.ArgumentParser) -> None:
    about = "describe what the instrument would record, in place of the true state"
    parser.add_argument("--observed", action="store_true", help=about)


def open_fit(args: argparse.Namespace) -> tuple["Fit", str | None]:
    """The fit and the unit of its times."""
    from .._fit.fit import load
    from .._runtime import keep_compilations

    keep_compilations()
    fit = load(args.fit)
    if fit.verdict != "ok":
        tell(f"warning: This fit has warnings. `fokkerfit show {args.fit}` lists them.")
    return fit, fit.summary["data"]["source"].get("time_unit")


def read_at(args: argparse.Namespace, fit: "Fit", whole: bool = False) -> tuple[tuple[str, ...], "np.ndarray"]:
    """The state columns that POINTS has, and its rows."""
    from .._data import read_points

    spellings = {spelling: name for name in fit.columns for spelling in (name, spreadsheet_text(name))}
    found, points = read_points(args.at, list(spellings))
    columns = tuple(spellings[spelling] for spelling in found)
    missing = ", ".join(name for name in fit.columns if name not in columns)
    if missing and whole:
        raise InputError(f"{args.at} lacks the column(s) {missing}. Add them: only a density has marginals.")
    if missing:
        tell(f"note: {args.at} has only {', '.join(columns)}, so this is their marginal density.")
    return columns, points


def note_forecast(fit: "Fit", times: Sequence[float]) -> None:
    if max(times) > fit.span[1]:
        tell(f"note: The span ends at {fit.span[1]:.10g}. Later times are a forecast, which no data have tested.")


def add_field_query(subparsers: Any, name: str, about: str) -> None:
    parser = add_query(subparsers, name, about, "the points, with every state column by name")
    parser.add_argument("--time", metavar="T", help="needed only if the drift depends on time")
    parser.add_argument("--band", action="store_true", help="add the 95%% band, and whether there are data near")


def write_field(
    args: argparse.Namespace, fit: "Fit", unit: str | None, names: list[str], values: Callable, band: Callable
) -> None:
    """The drift or the potential, from the fit's two methods for it."""
    time, (columns, points) = parse_one_time(args.time, unit), read_at(args, fit, whole=True)
    if args.band:
        ends = [f"{end}:{name}" for end in ("low", "high") for name in names]
        write_csv([*columns, *names, *ends, "supported"], points, *band(points, time))
    else:
        write_csv([*columns, *names], points, values(points, time))


def write_csv(header: Sequence[str], *blocks: Any) -> None:
    """Blocks of columns side by side, at full precision. NaN is an empty cell."""
    import numpy as np

    csv.writer(sys.stdout, lineterminator="\n").writerow(map(spreadsheet_text, header))
    table = np.column_stack(blocks).astype(float)
    for begin in range(0, len(table), _ROWS_AT_ONCE):
        if getattr(sys.stdout, "is_unread", False):
            return
        lines = "".join(",".join(map(repr, row)) + ",\n" for row in table[begin : begin + _ROWS_AT_ONCE].tolist())
        sys.stdout.write(lines.replace(".0,", ",").replace(",\n", "\n").replace("nan", ""))
