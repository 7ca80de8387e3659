"""`fokkerfit reproduce`: the paper's experiments beside its numbers."""

import argparse
import json
from typing import Any

from .options import add_command, add_options
from .reading import tell


def register(subparsers: Any) -> None:
    parser = add_command(subparsers, "reproduce", "run the paper's experiments, and show them beside its numbers")
    about = "a name, its beginning, or a glob such as '1d-*-cubic' (default: all but the losses cases)"
    parser.add_argument("cases", nargs="*", metavar="CASE", help=about)
    about = "run seeds 0 to N - 1 (default: as many as each case's target is meant for)"
    parser.add_argument("--seeds", type=int, metavar="N", help=about)
    add_options(
        parser,
        ["method", "steps", "out", "workers", "scheduler", "json"],
        method="pinn (default), auto, grid, simulation or paper; refined and losses cases keep their own",
        out="gets results.json, results.md, figures, and what a later run resumes (default: reproduction)",
    )
    parser.add_argument("--list", action="store_true", help="name the cases, and run none")
    parser.add_argument(
        "--finished", action="store_true", help="report the fits that --out already holds, and run none"
    )


def run(args: argparse.Namespace) -> int:
    from .._studies.reproduce import tables
    from .._studies.reproduce.cases import all_cases, select

    cases = list(all_cases().values()) if args.list and not args.cases else select(args.cases)
    if args.list:
        print(json.dumps([*map(tables.describe, cases)], indent=2) if args.json else tables.listing(cases))
        return 0

    from .._result.summary import plain, versions
    from .._runtime import keep_compilations
    from .._store.folder import as_json, as_path, check_destination, write_files
    from .._studies.reproduce.figures import figure_files
    from .._studies.reproduce.study import plans_for, run_study

    folder = as_path("reproduction" if args.out is None else args.out)
    check_destination(folder, force=True)
    plans = plans_for(cases, args.method, args.seeds, args.steps)
    if not args.finished:
        _announce(plans, str(folder), everything=not args.cases)
    keep_compilations()
    results = run_study(plans, folder, args.workers, args.scheduler, tell, args.finished)
    scores = [result.score for result in results]
    as_text = as_json(plain({"cases": scores, "versions": versions()}))
    print(as_text if args.json else tables.report(scores))
    failures = [(score["case"], run) for score in scores for run in score["runs"] if run["verdict"] == "failed"]
    for name, failure in failures:
        tell(f"error: {name}, seed {failure['seed']}: {failure['message']}")
    files = {"results.json": as_text.encode(), "results.md": f"{tables.report(scores, markdown=True)}\n".encode()}
    write_files(folder, files | {f"figures/{name}": image for name, image in figure_files(results)})
    tell(f"Wrote {folder}")
    return 3 if failures else 0


def _announce(plans: list[Any], folder: str, everything: bool) -> None:
    """Say what is about to run, since it may take hours, and how to stop and resume it."""
    methods = ", ".join(dict.fromkeys(plan.method for plan in plans))
    tell(f"About to run {len(plans)} case(s), {sum(plan.seeds for plan in plans)} fit(s) in all, by {methods}.")
    if everything:
        tell("That is the whole paper, and it can take hours. --list names the cases, and --seeds 1 is quicker.")
    tell(f"Each fit is kept in {folder} as it ends. After Ctrl-C the same command resumes, and --finished reports.")
