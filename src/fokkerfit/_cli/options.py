"""From the declared options to the command line's flags, and from what was typed to Python's keywords."""

import argparse
import json
from collections.abc import Iterable, Mapping
from typing import Any

from .._arguments import assignments
from .._errors import InputError
from .._options import COMMANDS, CONDITIONS, EQUATION, KNOWLEDGE, MEASUREMENT, POPULATION, Form, Option

ONE_CONDITION = EQUATION | KNOWLEDGE | MEASUREMENT | POPULATION
"""The options that state a model without regard to data."""

SEARCH = ("method", "steps", "seed")
BATCH = ("workers", "scheduler", "resume")


def add_command(subparsers: Any, name: str, about: str) -> argparse.ArgumentParser:
    """Add a command, and return its parser."""
    return subparsers.add_parser(name, help=about, description=about)


def add_option(parser: Any, option: Option | str, **changes: Any) -> None:
    """Add the flag of an option, or of a name in `COMMANDS`. `changes` are keywords of `add_argument`."""
    option = COMMANDS[option] if isinstance(option, str) else option
    settings: dict[str, Any] = {"metavar": option.metavar}
    if option.form is Form.SWITCH:
        settings = {"action": "store_true"}
    elif option.form is Form.COUNT:
        settings["type"] = int
    elif option.form not in (Form.TEXT, Form.TIME, Form.TIMES):
        settings["action"] = "append"
    parser.add_argument(option.flag, **{"help": option.help} | settings | changes)


def add_options(parser: Any, options: Iterable[Option | str], **helps: str) -> None:
    """Add several flags. `helps` are this command's own words for some of them, by name."""
    for option in options:
        option = COMMANDS[option] if isinstance(option, str) else option
        add_option(parser, option, help=helps.get(option.name, option.help))


def add_model_options(parser: argparse.ArgumentParser, about: str | None = None, **helps: str) -> None:
    """Add the flags of `ONE_CONDITION`. `about` says what they mean to this command."""
    add_options(parser.add_argument_group("the model", about), (EQUATION | KNOWLEDGE).values(), **helps)
    in_order = "A particle's state passes through these in this order."
    add_options(parser.add_argument_group("the measurement", in_order), MEASUREMENT.values())
    add_options(parser.add_argument_group("the population"), POPULATION.values())


def add_condition_options(parser: argparse.ArgumentParser) -> None:
    add_options(parser.add_argument_group("several conditions in one fit"), CONDITIONS.values())


def add_method_options(parser: argparse.ArgumentParser, **helps: str) -> None:
    add_options(parser.add_argument_group("the method"), [*SEARCH, "tune"], **helps)
    add_options(parser.add_argument_group("where many fits run"), BATCH)


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return those of these options that were typed, as keywords. The rest keep their defaults in Python."""
    values = {name: getattr(args, name) for name in names}
    return {name: value for name, value in values.items() if value is not None and value is not False}


def model_keywords(args: argparse.Namespace, options: Mapping[str, Option], time_unit: str | None) -> dict[str, Any]:
    """Return `Model`'s keywords for those of the `options` that were typed. `Model` then checks their values."""
    return {name: _keyword(typed, options[name], time_unit) for name, typed in given(args, *options).items()}


def _keyword(typed: Any, option: Option, time_unit: str | None) -> Any:
    """Turn what was typed for an option of the model into a value that `Model` takes."""
    match option.form:
        case Form.FORMULA | Form.NOISE | Form.FILE:
            if len(typed) > 1:
                rivals = ", or rank rivals with `fokkerfit compare`" if option.name in EQUATION else ""
                raise InputError(f"{option.flag} is given more than once. Give one{rivals}.")
            return typed[0]
        case Form.TIMES:
            return parse_times(typed, time_unit)
        case Form.TEXTS:
            return [name.strip() for text in typed if text for name in text.split(",")] or None
    return (", ".join(typed) or None) if option.name == "initial" else typed


def method_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords for the flags of `add_method_options`."""
    tune = {name: _setting(text) for name, text in assignments(args.tune or (), "--tune", "NAME=VALUE").items()}
    return given(args, *SEARCH, *BATCH) | {"tune": tune, "progress": True}


def parse_times(text: str, unit: str | None) -> list[float]:
    """Read times such as `0,90min` in the data's unit."""
    return [parse_one_time(part.strip(), unit) for part in text.split(",")]


def parse_one_time(text: str | None, unit: str | None) -> Any:
    """Read one time in the data's unit. An option that was not given stays None."""
    from .._data import parse_time

    return None if text is None else parse_time(text, unit)


def _setting(text: str) -> Any:
    """Read a value of `--tune`: a number, true or false, numbers with commas between, or else text."""
    for candidate in (text, f"[{text}]"):
        try:
            return json.loads(candidate)
        except (ValueError, RecursionError):
            pass
    try:
        return float(text)  # such as .5, which JSON does not allow
    except ValueError:
        return text
