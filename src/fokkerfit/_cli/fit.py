"""`fokkerfit fit`: learn the equation and the density."""

import argparse
from collections.abc import Mapping
from typing import Any

from .._options import CONDITIONS, Option
from .options import (
    ONE_CONDITION,
    add_command,
    add_condition_options,
    add_method_options,
    add_model_options,
    add_options,
    given,
    method_keywords,
    model_keywords,
)
from .reading import add_reading_options, read_data, tell
from .saving import add_result_options, run_and_save

_OF_THE_FIT = ("hold_out", "replicate", "trust", "tolerance", "time_limit", "intervals")


def register(subparsers: Any) -> None:
    parser = add_command(subparsers, "fit", "learn the equation and the density")
    add_options(parser, ["hold_out", "group", "replicate", "intervals"])
    add_result_options(parser)
    add_model_options(parser)
    add_condition_options(parser)
    add_reading_options(parser)
    add_method_options(parser, method="auto (default), pinn, grid, simulation or paper")


def run(args: argparse.Namespace) -> int:
    return run_and_save(args, _fit)


def data_and_keywords(
    args: argparse.Namespace, *labels: str | None, options: Mapping[str, Option] = ONE_CONDITION
) -> tuple[Any, dict[str, Any]]:
    """Read the data, with these label columns, and show their notes. Return them with `Model`'s keywords.

    The data come first, so that a mistake in them shows before JAX has been imported.
    """
    data = read_data(args, list(dict.fromkeys(filter(None, [*labels, *(args.condition or ())]))))
    for note in data.notes:
        tell(f"note: {note}")
    from .._runtime import keep_compilations

    keep_compilations()
    return data, model_keywords(args, {**options, **CONDITIONS}, data.source.get("time_unit"))


def _fit(args: argparse.Namespace) -> Any:
    data, keywords = data_and_keywords(args, args.group, args.replicate)
    keywords |= method_keywords(args) | given(args, *_OF_THE_FIT)
    if args.group is None:
        from .._fit.verb import fit

        return fit(data, **keywords)
    from .._studies.groups import fit_groups

    return fit_groups(data, group=args.group, **keywords)
