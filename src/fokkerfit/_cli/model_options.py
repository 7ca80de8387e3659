"""The options that state a model, and those that say how it is fitted."""

import argparse
import json
from typing import Any

from .._errors import InputError

_MODEL_OPTIONS = {
    "drift": ("FORMULA", "poly:N, axis-poly:N, neural, or a formula such as 'a*x - b*x^3', once for each column"),
    "potential": ("FORMULA", "a formula or neural: the drift is minus its gradient"),
    "noise": ("KIND", "brownian (default), levy or brownian+levy"),
    "sigma": ("KIND", "diagonal (default), isotropic, full, or a formula once for each column"),
    "fix": ("NAME=VALUE", "hold a parameter at a value; repeatable"),
    "start": ("NAME=VALUE", "where the search for a parameter starts; repeatable"),
    "bound": ("NAME=LOW,HIGH", "keep a parameter in a range, of which one end may be empty; repeatable"),
    "initial": (
        "LAW",
        "the law at the span's start: 'normal(0, 0.2)', 'uniform(-1, 1)', 'point(0)' or a file; 'v: LAW' if hidden",
    ),
}
_MEASUREMENT_OPTIONS = {
    "measure": ("'COL: FORMULA'", "what the column records, from the state and t, such as 'x: x*exp(-fade*t)'"),
    "background": ("FILE", "a control sample; a draw from it is added, on the file's own scale"),
    "measurement_noise": (
        "FORMULA",
        "the deviation of Gaussian noise, such as 0.15, r or 'r*x'; once, or for each column",
    ),
    "batch": (
        "shift,gain,time",
        "any of the three: each snapshot has its own random offset, factor or error of timing",
    ),
    "outliers": (None, "a share of the rows is junk, spread broadly"),
    "saturate": ("COL=LOW,HIGH", "values beyond are recorded at the limit; one end may be empty; repeatable"),
    "window": ("COL=LOW,HIGH", "rows outside were never recorded; --where on a state column implies it; repeatable"),
    "resolution": ("COL=STEP", "values are rounded to this step (default: guessed; 0 for none); repeatable"),
}
_POPULATION_OPTIONS = {
    "reflect": ("COL=LOW,HIGH", "walls that turn particles back; one end may be empty; repeatable"),
    "absorb": ("COL=LOW,HIGH", "walls at which particles stay, and are counted; likewise"),
    "escape": ("COL=LOW,HIGH", "walls at which particles leave the population; likewise"),
    "periodic": ("COL=LOW,HIGH", "an angle or a phase, as in x=-pi,pi; repeatable"),
    "growth": ("FORMULA", "births less deaths, for each particle and unit of time: a formula, or neural"),
    "sizes": ("FILE", "the population's size at each time (time, size, perhaps stderr); or rows, to go by row counts"),
    "vary": ("NAME", "that unknown differs between particles: log-normal, or NAME=normal; repeatable"),
    "states": ("A,B", "unseen kinds of particle; in a formula each name is 1 in that state, and else 0"),
    "rate": ("'A>B: FORMULA'", "the rate of a switch between states; repeatable"),
    "hidden": ("NAME", "a coordinate that was not measured; --drift names it, as in 'v: -k*x - g*v'; repeatable"),
}
EQUATION_OPTIONS = ("drift", "potential", "noise", "sigma")


def add_model_options(
    parser: argparse.ArgumentParser,
    about: str | None = None,
    span: str = "when the equation holds (default: first to last snapshot)",
) -> None:
    group = parser.add_argument_group("the model", about)
    for name, (metavar, text) in _MODEL_OPTIONS.items():
        group.add_argument(f"--{name}", metavar=metavar, help=text, action="append", default=[])
    group.add_argument("--span", metavar="T0,T1", help=span)
    group = parser.add_argument_group("the measurement", "A particle's state passes through these in this order.")
    for name, (metavar, text) in _MEASUREMENT_OPTIONS.items():
        kind: dict[str, Any] = (
            {"action": "append", "default": [], "metavar": metavar} if metavar else {"action": "store_true"}
        )
        group.add_argument("--" + name.replace("_", "-"), help=text, **kind)
    group = parser.add_argument_group("the population")
    for name, (metavar, text) in _POPULATION_OPTIONS.items():
        group.add_argument(f"--{name}", metavar=metavar, help=text, action="append", default=[])


def add_condition_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("several conditions in one fit")
    about = "a label column; a label that is a number is a variable in formulas; repeatable"
    group.add_argument("--condition", metavar="COL", help=about, action="append", default=[])
    about = "that unknown has its own value in each condition; repeatable"
    group.add_argument("--each", metavar="NAME", help=about, action="append", default=[])
    group.add_argument("--same-start", action="store_true", help="all conditions begin from one law")


def condition_keywords(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in ("condition", "each", "same_start")}


def add_search_options(parser: argparse.ArgumentParser, methods: str) -> Any:
    group = parser.add_argument_group("the method")
    group.add_argument("--method", default="auto", metavar="NAME", help=methods)
    group.add_argument("--steps", type=int, metavar="N", help="the optimiser's step limit")
    add_seed_option(group)
    return group


def add_method_options(parser: argparse.ArgumentParser, methods: str) -> None:
    group = add_search_options(parser, methods)
    about = "override one of the method's own settings; repeatable"
    group.add_argument("--tune", action="append", default=[], metavar="NAME=VALUE", help=about)
    add_batch_options(parser)


def add_seed_option(parser: Any) -> None:
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="the random seed (default: 0)")


def add_batch_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where many fits run")
    group.add_argument("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, in place of local processes")
    group.add_argument("--resume", metavar="DIR", help="keep each finished fit here, and skip those already there")


def equation_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """`Model`'s keywords for the drift and the noise."""
    for name in ("potential", "noise"):
        if len(getattr(args, name)) > 1:
            raise InputError(f"--{name} is given more than once. Give one, or rank rivals with `fokkerfit compare`.")
    stated = {name: values for name in EQUATION_OPTIONS if (values := getattr(args, name))}
    return {name: values[0] if len(values) == 1 else values for name, values in stated.items()}


def knowledge_keywords(args: argparse.Namespace, time_unit: str | None = None) -> dict[str, Any]:
    """`Model`'s other keywords. It checks the numbers."""
    bounds = _assignments(args.bound, "--bound")
    if len(args.sizes) > 1:
        raise InputError("--sizes is given more than once. Give one table.")
    return {
        "fix": _assignments(args.fix, "--fix"),
        "start": _assignments(args.start, "--start"),
        "bound": {name: [end.strip() or None for end in pair.split(",")] for name, pair in bounds.items()},
        "span": None if args.span is None else parse_times(args.span, time_unit),
        "initial": ", ".join(args.initial) or None,
        **{name: getattr(args, name) or None for name in (*_MEASUREMENT_OPTIONS, *_POPULATION_OPTIONS)},
        "sizes": args.sizes[0] if args.sizes else None,
    }


def method_keywords(args: argparse.Namespace) -> dict[str, Any]:
    tune = {name: _setting(text) for name, text in _assignments(args.tune, "--tune").items()}
    plain = {name: getattr(args, name) for name in ("method", "seed", "steps", "workers", "scheduler", "resume")}
    return {**plain, "tune": tune, "progress": True}


def parse_times(text: str, unit: str | None) -> list[float]:
    from .._data import parse_time

    return [parse_time(part.strip(), unit) for part in text.split(",")]


def parse_one_time(text: str | None, unit: str | None) -> Any:
    """None for an option that was not given."""
    from .._data import parse_time

    return None if text is None else parse_time(text, unit)


def _assignments(entries: list[str], option: str) -> dict[str, str]:
    table: dict[str, str] = {}
    for entry in entries:
        name, _, value = (part.strip() for part in entry.rpartition("="))
        if not name or not value:
            raise InputError(f"Cannot read {option} {entry!r}. Write {option} NAME=VALUE, once for each name.")
        if table.setdefault(name, value.replace("−", "-")) != value.replace("−", "-"):
            raise InputError(f"{option} gives {name} two values. Keep one.")
    return table


def _setting(text: str) -> Any:
    """A number, true or false, numbers with commas between, or else text."""
    for candidate in (text, f"[{text}]"):
        try:
            return json.loads(candidate)
        except (ValueError, RecursionError):
            pass
    try:
        return float(text)
    except ValueError:
        return text
