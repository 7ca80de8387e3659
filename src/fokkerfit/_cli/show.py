"""`fokkerfit show`: a saved fit's summary."""

import argparse
from typing import Any

from .._errors import InputError
from .._text import printable
from .querying import add_query, open_fit
from .reading import tell


def register(subparsers: Any) -> None:
    forms = add_query(subparsers, "show", "a saved fit's summary").add_mutually_exclusive_group()
    forms.add_argument("--json", action="store_true", help="print summary.json instead of the table")
    forms.add_argument("--csv", action="store_true", help="print the parameters as CSV")
    forms.add_argument("--latex", action="store_true", help="print the parameters as a LaTeX table")


def run(args: argparse.Namespace) -> int:
    from .._store.folder import read_summary

    # A whole fit's summary is read from its JSON, which needs no JAX.
    summary = open_fit(args)[0].summary if args.condition else read_summary(args.fit)
    if not (args.csv or args.latex):
        print_summary(summary, args.json)
        return 0
    from .._report.exports import parameters_csv, parameters_latex

    if "groups" in summary:
        raise InputError(f"{args.fit} holds one fit for each group. Name one of its folders, or use --json.")
    if summary["verdict"] != "ok":
        tell(f"warning: The verdict is {summary['verdict']}. `fokkerfit show {args.fit}` says why.")
    table = parameters_csv(summary) if args.csv else parameters_latex(summary)
    print(table.rstrip("\n"))
    return 0


def print_summary(summary: dict[str, Any], as_json: bool) -> None:
    """Print the summary of a fit, of groups or of a comparison."""
    if as_json:
        from .._store import folder

        print(folder.as_json(summary))
        return
    from .._report.studies import comparison_text, groups_text
    from .._report.text import summary_text

    render = groups_text if "groups" in summary else comparison_text if "models" in summary else summary_text
    print(printable(render(summary), keep="\n"))
