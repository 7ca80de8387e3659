"""What `fit` and `discover` share: the choice of the result's folder, and how the result is saved and shown."""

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
from .._progress import announce
from .options import add_options
from .reading import tell
from .show import print_summary


def add_result_options(parser: argparse.ArgumentParser) -> None:
    options = ["out", "trust", "tolerance", "time_limit", "force", "no_report", "json"]
    add_options(parser, options, json="print summary.json instead of the table")


def run_and_save(args: argparse.Namespace, work: Callable[[argparse.Namespace], Any]) -> int:
    """Do the `work`, save and print its result, and return the exit status. A failed fit's summary is saved too."""
    from .._store.folder import as_path, check_destination, holds_fit

    # The destination is checked first, so that no long fit is run only to be lost.
    folder = _new_folder(_default_name(args.data)) if args.out is None else as_path(args.out)
    check_destination(folder, args.force)
    try:
        result = work(args)
        summary = result.summary
    except FitError as failure:
        if not failure.summary:
            raise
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
        _warn(summary, in_full=args.json)
    tell(f"Wrote {folder}")
    return 3 if result is None else 0


def _save(args: argparse.Namespace, result: Any, summary: dict[str, Any], folder: Path) -> None:
    """Write the result, or only the summary if the fit failed. A report that cannot be drawn is a warning."""
    from .._fit.saving import ReportWarning, result_files
    from .._store.folder import check_destination, write_files

    announce("saving the result and its report")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ReportWarning)
        if result is None:
            check_destination(folder, args.force)
            write_files(folder, result_files(None, summary, not args.no_report and "groups" not in summary), args.force)
        else:
            result.save(folder, force=args.force, report=not args.no_report)
    for warning in caught:
        if warning.category is ReportWarning:
            tell(f"warning: {warning.message}")


def _warn(summary: dict[str, Any], in_full: bool) -> None:
    """Repeat each fit's warnings on standard error: `in_full` beside JSON, and by name beside a table that has them."""
    for fit in summary.get("groups", [summary]):
        where = f"{summary['group']} = {fit['name']}: " if "groups" in summary else ""
        doubts = {name: check for name, check in (fit["checks"] or {}).items() if check["status"] != "pass"}
        doubts |= {name: test for name, test in (fit.get("audit") or {}).items() if test["status"] == "warn"}
        if fit.get("error"):
            tell(f"warning: {where}{fit['error']}")
        elif in_full:
            for message in [*(f"{name}: {check['message']}" for name, check in doubts.items()), *fit["warnings"]]:
                tell(f"warning: {where}{message}")
        elif fit["verdict"] != "ok":
            places = [*doubts, "the warnings"] if fit["warnings"] else doubts
            tell(f"warning: {where}see {', '.join(places)} above.")


def _default_name(sources: list[str]) -> str:
    """Name the result after the data: a file's stem, or the folder of several files."""
    first = Path(sources[0]).absolute()
    name = first.parent.name if len(sources) > 1 else first.name if os.path.isdir(first) else first.stem
    return (re.sub(r"[^\w.+-]+", "_", name)[:80].strip("._-") or "data") + "-fit"


def _new_folder(name: str) -> Path:
    """Return the first of NAME, NAME-2, NAME-3, ... that does not exist."""
    candidates = (Path(name if number == 1 else f"{name}-{number}") for number in count(1))
    return next(path for path in candidates if not os.path.lexists(path))


def _claim_folder(name: str) -> Path:
    """Make a new folder, even if another fit of the same data finishes at the same moment."""
    while True:
        folder = _new_folder(name)
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            return folder
