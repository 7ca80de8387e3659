"""`fokkerfit design`: when to measure next."""

import argparse
from typing import Any

from .._errors import InputError
from .model_options import add_model_options, add_seed_option, equation_keywords, knowledge_keywords
from .querying import add_query, open_fit

_STATED = (
    "In place of a pilot FIT: a model with --initial, its guesses of the unknowns as --start, and what is known as "
    "--fix. Without any --start, all of --fix counts as guesses."
)


def register(subparsers: Any) -> None:
    about = "the times that best determine the unknowns, and the errors to expect"
    parser = add_query(subparsers, "design", about, is_optional=True)
    parser.add_argument("--snapshots", required=True, type=int, metavar="K", help="how many to take")
    parser.add_argument("-n", required=True, type=int, metavar="ROWS", help="the rows in each")
    about = "a parameter that matters; repeatable (default: all unknowns)"
    parser.add_argument("--target", action="append", metavar="NAME", help=about)
    parser.add_argument("--columns", metavar="A,B", help="a stated model's coordinates (default: x, y, z)")
    parser.add_argument("--json", action="store_true", help="print JSON instead of the table")
    add_seed_option(parser)
    add_model_options(parser, _STATED, "the earliest and the latest time allowed (default: the pilot's span)")


def run(args: argparse.Namespace) -> int:
    from .._fit.design import design
    from .._model.model import Model
    from .._report.findings import design_text
    from .._runtime import keep_compilations
    from .._store.folder import as_json

    keep_compilations()
    pilot, unit = (None, None) if args.fit is None else open_fit(args)
    stated = equation_keywords(args) | knowledge_keywords(args, unit)
    stated["columns"] = args.columns and [name.strip() for name in args.columns.split(",")]
    span, given = stated.pop("span"), [name for name, value in stated.items() if value]
    if pilot and given:
        raise InputError(f"A pilot fit brings its own model. Leave out --{given[0].replace('_', '-')}, or the fit.")
    if not pilot and (args.condition or not given):
        raise InputError("Name a pilot fit's folder, or state a model with --drift, --start and --initial.")
    found = design(
        pilot or Model(**stated), args.snapshots, args.n, span, target=args.target, seed=args.seed, progress=True
    )
    print((as_json if args.json else design_text)(found))
    return 0
