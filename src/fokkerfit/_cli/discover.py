"""`fokkerfit discover`: the simplest equation that the data support."""

import argparse
from typing import Any

from .fit import add_result_options, run_and_save
from .model_options import (
    add_condition_options,
    add_model_options,
    add_search_options,
    condition_keywords,
    equation_keywords,
    knowledge_keywords,
)
from .reading import add_reading_options, read_data, tell

_LIBRARIES = {
    "terms": "the drift's candidates, as in '1,x,x^2,sin(x)', or 'y: x,x*y' for one column; repeatable (default: "
    "monomials to degree 5 in 1D, 3 in 2D, 2 above)",
    "noise_terms": "likewise, candidates for the square of sigma",
    "growth_terms": "likewise, for births less deaths",
}


def register(subparsers: Any) -> None:
    about = "find the simplest equation that the data support, from a library of terms"
    parser = subparsers.add_parser("discover", help=about, description=about)
    for name, text in _LIBRARIES.items():
        parser.add_argument("--" + name.replace("_", "-"), action="append", metavar="A,B", help=text)
    add_result_options(parser)
    add_model_options(parser, "What is known already. A column whose drift is stated, as in --drift 'x: v', keeps it.")
    add_condition_options(parser)
    add_reading_options(parser)
    add_search_options(parser, "auto (default), grid or simulation")


def run(args: argparse.Namespace) -> int:
    return run_and_save(args, _discover)


def _discover(args: argparse.Namespace) -> Any:
    data = read_data(args, args.condition)
    for note in data.notes:
        tell(f"note: {note}")
    from .._runtime import keep_compilations
    from .._studies.discover import discover

    keep_compilations()
    model = equation_keywords(args) | knowledge_keywords(args, data.source.get("time_unit")) | condition_keywords(args)
    options = {name: getattr(args, name) for name in (*_LIBRARIES, "method", "seed", "steps", "trust")}
    return discover(data, **model, **options, progress=True)
