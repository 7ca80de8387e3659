"""The command line. Each command is a module with `register(subparsers)` and `run(args) -> int`.

`register` adds one subparser named after its module. Heavy imports belong inside `run`, so that `--help` is instant.
"""

import argparse
import contextlib
import gc
import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module

from .. import __version__
from .._cache import GARBAGE
from .._errors import FitError, InputError
from .._progress import announce, ticking
from .._spelling import in_shell
from .process import INTERRUPTED, check_address_space, run_interruptibly
from .reading import tell
from .streams import fill_closed_descriptors, outlets

# In the order of `--help`.
COMMANDS = [
    "fit",
    "discover",
    "show",
    "density",
    "drift",
    "potential",
    "stationary",
    "sample",
    "share",
    "size",
    "fates",
    "derive",
    "landscape",
    "passage",
    "design",
    "annotate",
    "inspect",
    "simulate",
    "compare",
    "reproduce",
]


def program() -> int:
    """Run `main` as the whole process.

    The libraries' many objects then live to the end, so the garbage collector need seldom search them.
    """
    gc.set_threshold(GARBAGE[0])
    fill_closed_descriptors()
    status = run_interruptibly(partial(main, is_watched=True))
    gc.freeze()
    return status


@in_shell()
def main(argv: Sequence[str] | None = None, is_watched: bool = False) -> int:
    """Run one command and return its exit status. If it `is_watched`, it is never silent for long."""
    with outlets(), ticking("starting") if is_watched else contextlib.nullcontext():
        status = _explained(list(sys.argv[1:] if argv is None else argv))
        with contextlib.suppress(OSError):  # after an error, which has been told
            sys.stdout.flush()
    return status


def _explained(words: list[str]) -> int:
    """Run the command, and turn what stops it into a message and a status: 2 for bad input, 3 for a failed fit."""
    try:
        status = _run(words)
        sys.stdout.flush()
    except InputError as error:
        tell(f"error: {error}")
        return 2
    except FitError as error:
        tell(f"error: {error}")
        return 3
    except OSError as error:
        tell(f"error: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}")
        return 2
    except MemoryError:
        tell("error: There is not enough memory. Use fewer rows or columns, or a larger machine.")
        return 2
    except KeyboardInterrupt:
        tell("interrupted")
        return INTERRUPTED
    return status


def _run(words: list[str]) -> int:
    """Parse the words, and run the command that they name."""
    parser = argparse.ArgumentParser(
        prog="fokkerfit",
        description="Learn a stochastic equation and its density from unpaired snapshots of a population.",
        epilog="`fokkerfit COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"fokkerfit {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    commands = {name: import_module(f".{name}", __name__) for name in COMMANDS}
    for command in commands.values():
        command.register(subparsers)
    for subparser in subparsers.choices.values():
        subparser.allow_abbrev = False  # an abbreviation would break when an option is added
    if words and words[0] in subparsers.choices:
        words = _join_values(words, subparsers.choices[words[0]])
    try:
        args = parser.parse_args(words)
    except SystemExit as stop:  # argparse has printed the help or the usage error
        return int(stop.code or 0)
    check_address_space(args.command)
    announce(f"{args.command}: working")
    return commands[args.command].run(args)


def _join_values(words: list[str], parser: argparse.ArgumentParser) -> list[str]:
    """Turn `--drift -k*x` into `--drift=-k*x`, which argparse would otherwise take for two options."""
    options = parser._option_string_actions
    joined: list[str] = []
    for word in words:
        awaited = bool(joined) and joined[-1] in options and options[joined[-1]].nargs is None
        if awaited and word.startswith("-") and word.split("=")[0] not in options:
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
