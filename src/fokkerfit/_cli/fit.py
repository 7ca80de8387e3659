"""`fokkerfit fit`: learn the equation and the density."""

import argparse
import contextlib
import os
import re
import warnings
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

from .._errors import FitError
from .model_options import (
    add_condition_options,
    add_method_options,
    add_model_options,
    condition_keywords,
    equation_keywords,
    knowledge_keywords,
    method_keywords,
)
from .reading import add_reading_options, read_data, tell
from .show import print_summary

_OPTIONS = {
    "hold-out": (
        "T|COL=VALUE|all",
        "leave out a time, a condition, or each inner time in turn, and score the prediction",
    ),
    "group": ("COL", "fit each value of this column apart, and tabulate the differences"),
    "replicate": ("COL", "the column that names wells or runs, whose variation the intervals then count"),
    "intervals": ("KIND", "standard (default), profile, bootstrap or bootstrap:N"),
}


def register(subparsers: Any) -> None:
    about = "learn the equation and the density"
    parser = subparsers.add_parser("fit", help=about, description=about)
    for name, (metavar, text) in _OPTIONS.items():
        parser.add_argument(f"--{name}", metavar=metavar, help=text)
    add_result_options(parser)
    add_model_options(parser)
    add_condition_options(parser)
    add_reading_options(parser)
    add_method_options(parser, "auto (default), pinn, grid, simulation or paper")


def add_result_options(parser: argparse.ArgumentParser) -> None:
    about = "gets summary.json, model.npz and report.html (default: a new folder named after the data)"
    parser.add_argument("--out", metavar="DIR", help=about)
    parser.add_argument(
        "--trust",
        action="append",
        default=[],
        metavar="CAUSES",
        help="leave these out of the audit: growth,clock or all",
    )
    parser.add_argument("--force", action="store_true", help="replace an earlier result in --out")
    parser.add_argument("--no-report", action="store_true", help="write no report.html")
    parser.add_argument("--json", action="store_true", help="print summary.json instead of the table")


def run(args: argparse.Namespace) -> int:
    return run_and_save(args, _fit)


def run_and_save(args: argparse.Namespace, work: Callable[[argparse.Namespace], Any]) -> int:
    from .._store.folder import as_path, check_destination, holds_fit

    folder = _new_folder(_default_name(args.data)) if args.out is None else as_path(args.out)
    check_destination(folder, args.force)
    try:
        result = work(args)
        summary = result.summary
    except FitError as failure:
        tell(f"error: {failure}")
        result, summary = None, failure.summary
    try:
        if args.out is None:
            folder = _claim_folder(_default_name(args.data))
        elif result is None and holds_fit(folder):
            tell(f"The earlier result in {folder} is kept, since this fit failed.")
            folder = _claim_folder(f"{folder}-failed" if folder.name not in ("", "..") else "fit-failed")
        _save(args, result, summary, folder)
    finally:  # on a full disk, the screen still gets the result
        print_summary(summary, args.json)
    if result is not None:
        _warn(summary, args.json)
    tell(f"Wrote {folder}")
    return 3 if result is None else 0


def _fit(args: argparse.Namespace) -> Any:
    data = read_data(
        args, list(dict.fromkeys(label for label in (args.group, args.replicate, *args.condition) if label))
    )
    for note in data.notes:
        tell(f"note: {note}")
    from .._fit.verb import fit
    from .._runtime import keep_compilations

    keep_compilations()
    unit = data.source.get("time_unit")
    keywords = (
        equation_keywords(args) | knowledge_keywords(args, unit) | method_keywords(args) | condition_keywords(args)
    )
    keywords |= {"hold_out": args.hold_out, "replicate": args.replicate, "trust": args.trust}
    keywords["intervals"] = "standard" if args.intervals is None else args.intervals
    if args.group is None:
        return fit(data, **keywords)
    from .._studies.groups import fit_groups

    return fit_groups(data, group=args.group, **keywords)


def _save(args: argparse.Namespace, result: Any, summary: dict[str, Any], folder: Path) -> None:
    from .._fit.saving import ReportWarning, result_files
    from .._store.folder import check_destination, write_files

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ReportWarning)
        if result is None:
            check_destination(folder, args.force)
            write_files(folder, result_files(None, summary, not args.no_report and "groups" not in summary))
        else:
            result.save(folder, force=args.force, report=not args.no_report)
    for warning in caught:
        if warning.category is ReportWarning:
            tell(f"warning: {warning.message}")


def _warn(summary: dict[str, Any], in_full: bool) -> None:
    """The table spells warnings out. Beside JSON, standard error does."""
    for entry in summary.get("groups", [summary]):
        where = f"{summary['group']} = {entry['name']}: " if "groups" in summary else ""
        doubts = {name: check for name, check in (entry["checks"] or {}).items() if check["status"] != "pass"}
        doubts |= {name: found for name, found in (entry.get("audit") or {}).items() if found["status"] == "warn"}
        if entry.get("error"):
            tell(f"warning: {where}{entry['error']}")
        elif in_full:
            for message in [*(f"{name}: {check['message']}" for name, check in doubts.items()), *entry["warnings"]]:
                tell(f"warning: {where}{message}")
        elif entry["verdict"] != "ok":
            tell(f"warning: {where}see {', '.join([*doubts, *['the warnings'] * bool(entry['warnings'])])} above.")


def _default_name(sources: list[str]) -> str:
    first = Path(sources[0]).absolute()
    name = first.parent.name if len(sources) > 1 else first.name if os.path.isdir(first) else first.stem
    return (re.sub(r"[^\w.+-]+", "_", name)[:80].strip("._-") or "data") + "-fit"


def _new_folder(name: str) -> Path:
    candidates = (Path(name + f"-{number}" * (number > 1)) for number in count(1))
    return next(path for path in candidates if not (path.exists() or path.is_symlink()))


def _claim_folder(name: str) -> Path:
    """A new folder, even if another fit of the same data finishes at the same moment."""
    while True:
        with contextlib.suppress(FileExistsError):
            (folder := _new_folder(name)).mkdir()
            return folder
