"""What the commands that ask about a saved fit share."""

import argparse
import csv
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .._report.exports import spreadsheet_text
from .model_options import parse_one_time, parse_times
from .reading import tell

if TYPE_CHECKING:
    import numpy as np

    from .._fit.fit import Fit

_ROWS_AT_ONCE = 20_000


def add_query(
    subparsers: Any, name: str, about: str, points: str | None = None, is_optional: bool = False
) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(name, help=about, description=about)
    parser.add_argument("fit", metavar="FIT", nargs="?" if is_optional else None, help="the folder that `fit` wrote")
    about = "of a joint fit, the condition to describe; repeatable"
    parser.add_argument("--condition", action="append", default=[], metavar="COL=VALUE", help=about)
    if points:
        parser.add_argument("--at", required=True, metavar="POINTS.csv", help=points)
    return parser


def add_observed_option(parser: argparse.ArgumentParser) -> None:
    about = "describe what the instrument would record, in place of the true state"
    parser.add_argument("--observed", action="store_true", help=about)


def add_bridge_option(parser: argparse.ArgumentParser) -> None:
    about = "between two snapshots: the fitted motion, corrected so that it meets both"
    parser.add_argument("--bridge", action="store_true", help=about)


def add_times_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--times", metavar="A,B", help="default: those of the snapshots")


def times_of(args: argparse.Namespace, fit: "Fit", unit: str | None) -> list[float]:
    return fit._data_sample.times.tolist() if args.times is None else parse_times(args.times, unit)


def open_fit(args: argparse.Namespace) -> tuple["Fit", str | None]:
    """The fit and the unit of its times."""
    from .._data.conditions import stated_labels
    from .._fit.fit import load
    from .._runtime import keep_compilations

    keep_compilations()
    fit = load(args.fit)
    if fit.verdict != "ok":
        tell(f"warning: This fit has warnings. `fokkerfit show {args.fit}` lists them.")
    if args.condition:
        known, fit = fit.summary["warnings"], fit.given(stated_labels(args.condition, "--condition"))
        for warning in fit.summary["warnings"][len(known) :]:
            tell(f"warning: {warning}")
    return fit, fit.summary["data"]["source"].get("time_unit")


def read_at(
    args: argparse.Namespace, fit: "Fit", whole: bool = False, hidden: bool = False
) -> tuple[tuple[str, ...], "np.ndarray"]:
    """The state columns that POINTS has, and its rows. It needs the `hidden` ones only if asked."""
    from .._data import read_points
    from .._data.cells import holds_cells

    if holds_cells(args.at) and not (hidden and fit.model.hidden):
        return fit.columns, fit._cells(args.at).points
    spellings = {spelling: name for name in fit._coordinates for spelling in (name, spreadsheet_text(name))}
    found, points = read_points(args.at, list(spellings))
    columns = tuple(spellings[spelling] for spelling in found)
    missing = ", ".join(name for name in (fit._coordinates if hidden else fit.columns) if name not in columns)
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
    import numpy as np

    from .._data.cells import holds_cells

    time, (columns, points) = parse_one_time(args.time, unit), read_at(args, fit, whole=True, hidden=True)
    names, blocks = (
        [*names, *(f"{end}:{name}" for end in ("low", "high") for name in names), "supported"] if args.band else names,
        [],
    )
    at = args.at if holds_cells(args.at) else points  # cells have times of their own
    for number, state in enumerate(fit.model.states or [None]):
        found = band(at, time, state=state) if args.band else [values(at, time, state=state)]
        blocks.append(np.column_stack([points, *found, *[np.full(len(points), number)] * bool(state)]))
    write_csv([*columns, *names], np.concatenate(blocks), states=fit.model.states)


def write_csv(header: Sequence[str], *blocks: Any, states: Sequence[str] = ()) -> None:
    """Blocks of columns side by side, at full precision. NaN is an empty cell.

    With `states` there is one more column than names, which holds their numbers and is written as `state`.
    """
    import numpy as np

    csv.writer(sys.stdout, lineterminator="\n").writerow(map(spreadsheet_text, [*header, *["state"] * bool(states)]))
    table = np.column_stack(blocks).astype(float)
    for begin in range(0, len(table), _ROWS_AT_ONCE):
        if getattr(sys.stdout, "is_unread", False):
            return
        part = table[begin : begin + _ROWS_AT_ONCE]
        lines = "".join(",".join(map(repr, row)) + ",\n" for row in part[:, : len(header)].tolist())
        lines = lines.replace(".0,", ",").replace(",\n", "\n").replace("nan", "")
        if states:
            labels = ("" if np.isnan(number) else states[int(number)] for number in part[:, -1])
            lines = "".join(f"{line},{label}\n" for line, label in zip(lines.splitlines(), labels, strict=True))
        sys.stdout.write(lines)
