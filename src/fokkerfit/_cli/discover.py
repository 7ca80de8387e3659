"""`fokkerfit discover`: the simplest equation that the data support."""

import argparse
from typing import Any

from .fit import data_and_keywords
from .options import SEARCH, add_command, add_condition_options, add_model_options, add_options, given
from .reading import add_reading_options
from .saving import add_result_options, run_and_save

_LIBRARIES = ("terms", "noise_terms", "growth_terms")


def register(subparsers: Any) -> None:
    about = "find the simplest equation that the data support, from a library of terms"
    parser = add_command(subparsers, "discover", about)
    add_options(parser, _LIBRARIES)
    add_result_options(parser)
    add_model_options(parser, "What is known already. A column whose drift is stated, as in --drift 'x: v', keeps it.")
    add_condition_options(parser)
    add_reading_options(parser)
    add_options(parser.add_argument_group("the method"), SEARCH)


def run(args: argparse.Namespace) -> int:
    return run_and_save(args, _discover)


def _discover(args: argparse.Namespace) -> Any:
    data, keywords = data_and_keywords(args)
    from .._studies.discover import discover

    keywords |= given(args, *_LIBRARIES, *SEARCH, "trust", "tolerance", "time_limit")
    return discover(data, **keywords, progress=True)
