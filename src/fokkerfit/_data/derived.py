"""Formulas of a table's columns, such as FITC-A/FSC-A: the sides of gates, and derived columns."""

import math
from collections.abc import Mapping

import numpy as np

from .._errors import InputError
from .._formula import Name, Number, Tree, names
from .._inequalities import Phrase
from .numbers import loose_numbers, numbers
from .table import Table
from .wording import clean, counted, quoted

Definitions = Mapping[str, Tree]  # names that the table lacks, as formulas of those that it has


def phrase_of(text: str, table: Table, defined: Definitions) -> Phrase:
    return Phrase(clean(text), [*dict(table.spellings()), *table.unread, *defined], any_case=True)


def formula_of(piece: str, phrase: Phrase, table: Table, defined: Definitions, option: str) -> Tree:
    """A piece of the phrase as a formula in the table's own names."""
    try:
        return _resolved(phrase.tree(piece), table, defined, option)
    except InputError:
        if piece and phrase.shown(piece) == piece and not set(piece) & set("*/^(+"):
            table.require(piece, option)  # FSC-B is a mistyped name, more likely than a difference
        raise


def _resolved(tree: Tree, table: Table, defined: Definitions, option: str) -> Tree:
    """Return the formula with each name spelt as the table does, or replaced by its definition."""
    known = {"pi": Number(math.pi), **defined}
    replacements = {
        name: known[name] if name in known and table.find(name) is None else Name(table.require(name, option))
        for name in names(tree)
    }
    return tree.substituted(replacements)


def definitions(table: Table, entries: tuple[str, ...]) -> dict[str, Tree]:
    """What each NAME=... of --columns stands for. A later one may use an earlier one."""
    defined: dict[str, Tree] = {}
    for entry in (entry for entry in entries if "=" in entry and table.find(entry) is None):
        new, text = map(clean, entry.split("=", 1))
        if (column := table.find(text)) is not None:
            defined[new] = Name(column)
            continue
        phrase = phrase_of(text, table, defined)
        tree = formula_of(phrase.text, phrase, table, defined, "--columns")
        if not names(tree):
            table.require(text, "--columns")
        defined[new] = tree
    return defined


def evaluate(tree: Tree, table: Table) -> np.ndarray:
    """The value for each row, which may be infinite or NaN."""
    columns = {name: numbers(table, name, may_be_infinite=True) for name in names(tree)}
    return np.broadcast_to(tree.evaluate(columns), len(table.rows))


def derive(table: Table, text: str, tree: Tree) -> str:
    """Add the formula's values as a column, and return its name. A plain name is a column already."""
    if isinstance(tree, Name):
        return tree.name
    sources = list(names(tree))
    is_missing = np.any([np.isnan(numbers(table, name)) for name in sources], axis=0)
    if table.count_column is not None:  # an empty bin needs no value
        is_missing |= loose_numbers(table, table.count_column) == 0
    values = np.where(is_missing, np.nan, evaluate(tree, table))
    if (undefined := ~np.isfinite(values) & ~is_missing).any():
        raise InputError(
            f"{table.origin}, row {table.rows[np.argmax(undefined)]}: {quoted(text)} has no finite value, in "
            f"{counted(int(undefined.sum()), 'row')} in all. Leave them out with a test such as --where "
            f"{quoted(f'{sources[-1]} > 0')}."
        )
    table.columns[text], table.sources[text] = values, sources
    return text
