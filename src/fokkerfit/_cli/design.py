"""`fokkerfit design`: when to measure next."""

import argparse
from typing import Any

from .._errors import InputError
from .._options import COORDINATES, MODEL
from .options import ONE_CONDITION, add_model_options, add_option, add_options, given, model_keywords
from .querying import add_query, open_fit

_STATED = (
    "In place of a pilot FIT: a model with --initial, its guesses of the unknowns as --start, and what is known as "
    "--fix. Without any --start, all of --fix counts as guesses."
)


def register(subparsers: Any) -> None:
    about = "the times that best determine the unknowns, and the errors to expect"
    parser = add_query(subparsers, "design", about, is_optional=True)
    add_option(parser, "snapshots", required=True)
    parser.add_argument("-n", required=True, type=int, metavar="ROWS", help="the rows in each")
    add_options(
        parser, ["target", MODEL["columns"], "json", "seed"], columns="a stated model's coordinates (default: x, y, z)"
    )
    add_model_options(parser, _STATED, span="the earliest and the latest time allowed (default: the pilot's span)")


def run(args: argparse.Namespace) -> int:
    from .._fit.design import design
    from .._model.model import Model
    from .._report.findings import design_text
    from .._runtime import keep_compilations
    from .._store.folder import as_json

    keep_compilations()
    pilot, unit = (None, None) if args.fit is None else open_fit(args)
    stated = model_keywords(args, ONE_CONDITION | COORDINATES, unit)
    span = stated.pop("span", None)
    if pilot and stated:
        raise InputError(f"A pilot fit brings its own model. Leave out {MODEL[next(iter(stated))].flag}, or the fit.")
    if not pilot and (args.condition or not stated):
        raise InputError("Name a pilot fit's folder, or state a model with --drift, --start and --initial.")
    plan = design(
        pilot or Model(**stated), args.snapshots, args.n, span, **given(args, "target", "seed"), progress=True
    )
    print(as_json(plan) if args.json else design_text(plan))
    return 0
