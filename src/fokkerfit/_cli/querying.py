"""What the commands that ask about a saved fit share: opening it, reading the points, and writing CSV."""

import argparse
import csv
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .._progress import announce
from .._report.exports import spreadsheet_text
from .options import add_command, add_option, parse_one_time, parse_times
from .reading import tell

if TYPE_CHECKING:
    import numpy as np

    from .._fit.fit import Fit

_ROWS_AT_ONCE = 20_000

# The help of `--at`, and of a `--time` that may lie past the data.
ANY_COLUMNS = "the points, by column name; fewer columns ask for a marginal density"
STARTS = "the starting points, with every state column by name"
FORECAST = "past the span it is a forecast"


def add_query(
    subparsers: Any, name: str, about: str, points: str | None = None, is_optional: bool = False
) -> argparse.ArgumentParser:
    """Add a command that takes a saved fit. With `points`, which is that flag's help, it takes `--at` too."""
    parser = add_command(subparsers, name, about)
    parser.add_argument("fit", metavar="FIT", nargs="?" if is_optional else None, help="the folder that `fit` wrote")
    about = "of a joint fit, the condition to describe; repeatable"
    parser.add_argument("--condition", action="append", metavar="COL=VALUE", help=about)
    if points:
        parser.add_argument("--at", required=True, metavar="POINTS.csv", help=points)
    return parser


def open_fit(args: argparse.Namespace) -> tuple["Fit", str | None]:
    """Return the fit, or the one condition of it that `--condition` names, and the unit of its times."""
    from .._data.conditions import stated_labels
    from .._fit.fit import load
    from .._runtime import keep_compilations

    keep_compilations()
    fit = load(args.fit)
    if fit.verdict != "ok":
        tell(f"warning: This fit has warnings. `fokkerfit show {args.fit}` lists them.")
    if args.condition:
        earlier = len(fit.summary["warnings"])
        fit = fit.given(stated_labels(args.condition, "--condition"))
        for warning in fit.summary["warnings"][earlier:]:  # such as that the data have no such condition
            tell(f"warning: {warning}")
    return fit, fit.summary["data"]["source"].get("time_unit")


def states_of(fit: "Fit") -> tuple[str, ...]:
    """Return the names of the fit's unseen states, of which most fits have none."""
    return fit._solution.equation.population.state_names


def times_of(args: argparse.Namespace, fit: "Fit", unit: str | None) -> list[float]:
    """Return the times of `--times`, or else those of the snapshots."""
    return fit._data_sample.times.tolist() if args.times is None else parse_times(args.times, unit)


def read_at(
    args: argparse.Namespace, fit: "Fit", whole: bool = False, hidden: bool = False
) -> tuple[tuple[str, ...], "np.ndarray"]:
    """Return the state columns that the file of `--at` has, and its rows.

    With `whole` it must have every measured column, and with `hidden` the hidden coordinates count too.
    """
    from .._data import read_points
    from .._data.cells import holds_cells

    wanted = fit._coordinates if hidden else fit.columns
    if holds_cells(args.at) and wanted == fit.columns:
        return fit.columns, fit._cells(args.at).points
    # The file may be an earlier command's output, in which a name is spelt for spreadsheets.
    names = {spelling: name for name in fit._coordinates for spelling in (name, spreadsheet_text(name))}
    spellings, points = read_points(args.at, list(names))
    columns = tuple(names[spelling] for spelling in spellings)
    missing = ", ".join(name for name in wanted if name not in columns)
    if missing and whole:
        raise InputError(f"{args.at} lacks the column(s) {missing}. Add them: only a density has marginals.")
    if missing:
        tell(f"note: {args.at} has only {', '.join(columns)}, so this is their marginal density.")
    return columns, points


def note_forecast(fit: "Fit", times: Sequence[float]) -> None:
    if max(times) > fit.span[1]:
        tell(f"note: The span ends at {fit.span[1]:.10g}. Later times are a forecast, which no data have tested.")


def add_field_query(subparsers: Any, name: str, about: str) -> None:
    """Add a command that gives a function of the state, as the drift and the potential are."""
    parser = add_query(subparsers, name, about, "the points, with every state column by name")
    add_option(parser, "time")
    parser.add_argument("--band", action="store_true", help="add the 95%% band, and whether there are data near")


def write_field(
    args: argparse.Namespace, fit: "Fit", unit: str | None, names: list[str], values: Callable, band: Callable
) -> None:
    """Write the drift or the potential, by the fit's methods for its `values` and for its `band`."""
    from .._data.cells import holds_cells

    time = parse_one_time(args.time, unit)
    columns, points = read_at(args, fit, whole=True, hidden=True)
    if args.band:
        names = [*names, *(f"{end}:{name}" for end in ("low", "high") for name in names), "supported"]
    at = args.at if holds_cells(args.at) else points  # cells have times of their own
    answers = [
        band(at, time, state=state) if args.band else [values(at, time, state=state)]
        for state in states_of(fit) or [None]
    ]
    write_for_each_state([*columns, *names], points, answers, states_of(fit))


def write_for_each_state(header: Sequence[str], points: Any, answers: Sequence[Any], states: Sequence[str]) -> None:
    """Write the points once for each state, beside that state's blocks of `answers`. Without states there is one."""
    import numpy as np

    rows = np.concatenate([np.column_stack([points, *blocks]) for blocks in answers])
    write_csv(header, rows, np.repeat(np.arange(len(answers)), len(points)), states=states)


def write_csv(header: Sequence[str], *blocks: Any, states: Sequence[str] = ()) -> None:
    """Write blocks of columns side by side, at full precision. NaN is an empty cell.

    There may be one more column than the header names. With `states` it holds their numbers, and is written as `state`.
    """
    import numpy as np

    announce("")
    names = [*header, "state"] if states else header
    csv.writer(sys.stdout, lineterminator="\n").writerow(map(spreadsheet_text, names))
    table = np.column_stack(blocks).astype(float)
    for begin in range(0, len(table), _ROWS_AT_ONCE):
        if getattr(sys.stdout, "is_unread", False):  # as after `| head`
            return
        part = table[begin : begin + _ROWS_AT_ONCE]
        # Every number is followed by a comma at first, so that one replacement turns each 2.0 into 2.
        lines = "".join(",".join(map(repr, row)) + ",\n" for row in part[:, : len(header)].tolist())
        lines = lines.replace(".0,", ",").replace(",\n", "\n").replace("nan", "")
        if states:
            labels = ("" if np.isnan(number) else states[int(number)] for number in part[:, -1])
            lines = "".join(f"{line},{label}\n" for line, label in zip(lines.splitlines(), labels, strict=True))
        sys.stdout.write(lines)
