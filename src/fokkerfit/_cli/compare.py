"""`fokkerfit compare`: rank rival models on the same data."""

import argparse
from typing import Any

from .._errors import FitError
from .model_options import (
    add_condition_options,
    add_method_options,
    add_model_options,
    condition_keywords,
    knowledge_keywords,
    method_keywords,
)
from .reading import add_reading_options, read_data, tell
from .show import print_summary

_RIVALS = (
    "Repeat --drift, --potential, --noise or --sigma to name rivals; every pairing is fitted. Formulas make one rival "
    "for each set of one a column. Where nothing else varies, the rivals are the three kinds of noise; with "
    "--condition, they are the unknowns that may differ between the conditions."
)


def register(subparsers: Any) -> None:
    about = "rank rival models on the same data"
    parser = subparsers.add_parser("compare", help=about, description=about)
    parser.add_argument("--json", action="store_true", help="print JSON instead of the table")
    add_model_options(parser, _RIVALS)
    add_condition_options(parser)
    add_reading_options(parser)
    add_method_options(parser, "auto (default), grid or simulation")


def run(args: argparse.Namespace) -> int:
    data = read_data(args, args.condition)
    for line in [*(f"note: {note}" for note in data.notes), *(f"warning: {warning}" for warning in data.warnings)]:
        tell(line)
    from .._fit.request import data_and_model
    from .._runtime import keep_compilations
    from .._studies.compare import compare
    from .._studies.rivals import rival_models

    keep_compilations()
    base = data_and_model(
        data, None, knowledge_keywords(args, data.source.get("time_unit")) | condition_keywords(args)
    )[1]
    noises = [noise for entry in args.noise for noise in entry.split(",")]
    rivals = rival_models(data, base, args.drift, args.potential, noises, args.sigma)
    try:
        summary = compare(data, rivals, **method_keywords(args)).summary
    except FitError as failure:
        print_summary(failure.summary, args.json)
        raise
    print_summary(summary, args.json)
    return 0
