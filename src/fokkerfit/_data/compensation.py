"""Spillover between a cytometer's channels. A matrix has a row for each dye and a column for each detector."""

import re
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .labels import label_texts
from .numbers import complete_numbers, holds_numbers, is_number, number, numbers
from .options import Options
from .sources import load_beside
from .table import Table
from .wording import listed, quoted

_KEYWORDS = ("$SPILLOVER", "SPILL", "$SPILL", "SPILLOVER", "$COMP")
_SCATTER = re.compile(r"(FSC?|SSC?)(?![a-z]{2})", re.IGNORECASE)
_TRACE = 1e-5  # of spillover, which some instruments write in place of 0
_WORST_CONDITION = 1e8  # beyond this, the inverse would magnify rounding past a 32-bit float's precision


class Spillover(NamedTuple):
    origin: str
    channels: list[str]  # none, if the matrix does not name them
    matrix: np.ndarray


def compensate(tables: list[Table], options: Options) -> None:
    """Undo the spillover as the options ask, or else mark the channels that are left mixed."""
    choice = options.compensate
    given = _from_file(choice, options.decimal) if isinstance(choice, str) else None
    for table in tables:
        if not choice:
            _mark(table)
        elif (spillover := given or _from_keywords(table)) is not None:
            _apply(table, spillover)
        else:
            raise InputError(f"{table.origin} holds no spillover matrix. Give one as --compensate FILE.")


def _mark(table: Table) -> None:
    try:
        if (spillover := _from_keywords(table)) is None:
            return
        if np.allclose(spillover.matrix, np.eye(len(spillover.matrix)), rtol=0, atol=_TRACE):
            table.notes.append("The spillover matrix was not applied; it is the identity, so it would change nothing.")
        else:
            table.spillover = [name for name in _named(table, spillover) if name] or list(table.columns)
    except InputError:  # a matrix that cannot be read may still matter
        table.spillover = list(table.columns)


def _from_keywords(table: Table) -> Spillover | None:
    for key in _KEYWORDS:
        size, *words = (word.strip() for word in table.keywords.get(key, "").strip(", ").split(","))
        origin, count = f"the keyword {key}", int(size) if size.isdecimal() else -1
        if not words or count == 0 or (len(words) == count > 1 and not all(map(is_number, words))):
            continue  # empty, or names without values
        cells = [number(word) for word in words[-(count**2) :]]
        if count < 0 or len(words) not in (count**2, count**2 + count) or None in cells:
            raise InputError(f"{table.origin}: {origin} is no square matrix. Give one as --compensate FILE.")
        return Spillover(origin, words[: -(count**2)], np.reshape(np.array(cells), (count, count)))
    return None


def _from_file(path: str, decimal: str | None) -> Spillover:
    """Read a square of numbers, with the channels' names above it, and perhaps beside it."""
    table = load_beside(path, Options(), decimal)[0]
    if table.is_sample:
        raise InputError(f"{table.origin} is an FCS file. --compensate FILE takes a matrix, and goes after the data.")
    size, names = len(table.rows), list(table.columns)
    detectors, beside = names[-size:], names[:-size]
    if size < 2 or len(names) not in (size, size + 1) or not all(holds_numbers(table.columns[n]) for n in detectors):
        raise InputError(f"{table.origin} is no spillover matrix. Write the channels' names above a square of numbers.")
    matrix = complete_numbers(table, detectors, "Write 0 where there is no spillover.")
    dyes = label_texts(table, beside[0]).tolist() if beside else []
    if table.headed and sorted(dyes) == sorted(detectors):
        matrix = matrix[[dyes.index(name) for name in detectors]]
    # FlowJo writes a channel as "FITC-A :: CD4".
    return Spillover(table.origin, [name.split(" :: ")[0] for name in (detectors if table.headed else dyes)], matrix)


def _named(table: Table, spillover: Spillover) -> list[str]:
    """Return the column for each of the matrix's channels, or "" for none. Some writers give their numbers."""
    found = (table.find(table.keywords.get(f"$P{name}N", name)) or "" for name in spillover.channels)
    return [name if name in table.columns else "" for name in found]


def _channels(table: Table, spillover: Spillover) -> list[str]:
    size, problem = len(spillover.matrix), f"{table.origin}: the matrix in {spillover.origin}"
    if not spillover.channels:
        measured = table.state or []
        for names in (list(table.columns), measured, [name for name in measured if not _SCATTER.match(name)]):
            if len(names) == size and table.is_sample:
                return names
        raise InputError(f"{problem} does not name its {size} channels. Give one that does as --compensate FILE.")
    found = _named(table, spillover)
    if not all(found):
        raise InputError(
            f"{problem} needs the channel {quoted(spillover.channels[found.index('')])}, which is not among "
            f"{listed(table.columns)}. Give a matrix for these as --compensate FILE."
        )
    if len(set(found)) != size:
        raise InputError(f"{problem} must name each of its {size} channels once. Correct it.")
    return found


def _apply(table: Table, spillover: Spillover) -> None:
    names, matrix = _channels(table, spillover), spillover.matrix
    matrix = matrix / 100 if np.allclose(np.diag(matrix), 100) else matrix
    is_spillover = np.isfinite(matrix).all() and np.allclose(np.diag(matrix), 1)
    if not is_spillover or np.linalg.cond(matrix) > _WORST_CONDITION:
        raise InputError(
            f"{table.origin}: the matrix in {spillover.origin} cannot be undone. A spillover matrix has an inverse, "
            "and 1 or 100 all along its diagonal. Give one as --compensate FILE."
        )
    table.recorded = {name: numbers(table, name, can_drop=False) for name in names}
    table.columns |= zip(names, np.linalg.solve(matrix.T, np.array([*table.recorded.values()])), strict=True)
    table.notes.append(f"Compensated {listed(names)} by the matrix in {spillover.origin}.")
    if spillover.origin.endswith("$COMP"):
        table.notes.append("$COMP may describe compensation that the instrument has applied already. Check that.")
