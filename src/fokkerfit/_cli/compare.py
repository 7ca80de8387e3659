"""`fokkerfit compare`: rank rival models on the same data."""

import argparse
from typing import Any

from .._errors import FitError
from .._options import KNOWLEDGE, MEASUREMENT, POPULATION
from .fit import data_and_keywords
from .options import (
    add_command,
    add_condition_options,
    add_method_options,
    add_model_options,
    add_options,
    given,
    method_keywords,
)
from .reading import add_reading_options, tell
from .show import print_summary

_RIVALS = (
    "Repeat --drift, --potential, --noise or --sigma to name rivals; every pairing is fitted. Formulas make one rival "
    "for each set of one a column. Where nothing else varies, the rivals are the three kinds of noise; with "
    "--condition, they are the unknowns that may differ between the conditions."
)


def register(subparsers: Any) -> None:
    parser = add_command(subparsers, "compare", "rank rival models on the same data")
    add_options(parser, ["tolerance", "time_limit", "json"])
    add_model_options(parser, _RIVALS)
    add_condition_options(parser)
    add_reading_options(parser)
    add_method_options(parser)


def run(args: argparse.Namespace) -> int:
    data, shared = data_and_keywords(args, options=KNOWLEDGE | MEASUREMENT | POPULATION)
    for warning in data.warnings:
        tell(f"warning: {warning}")
    from .._fit.request import data_and_model
    from .._studies.compare import compare
    from .._studies.rivals import rival_models

    base = data_and_model(data, None, shared)[1]
    noises = [noise for entry in args.noise or () for noise in entry.split(",")]
    rivals = rival_models(data, base, args.drift or [], args.potential or [], noises, args.sigma or [])
    try:
        summary = compare(data, rivals, **method_keywords(args), **given(args, "tolerance", "time_limit")).summary
    except FitError as failure:
        print_summary(failure.summary, args.json)
        raise
    print_summary(summary, args.json)
    return 0
