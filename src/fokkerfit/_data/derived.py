"""Formulas of a table's columns, such as FITC-A/FSC-A: the sides of gates, and derived columns."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from .._errors import InputError
from .._formula import Name, Number, Tree, names
from .._inequalities import Phrase
from .numbers import loose_numbers, numbers
from .table import Table
from .wording import clean, counted, quoted


def phrase_of(text: str, table: Table, defined: Mapping[str, Tree]) -> Phrase:
    """Find the names in a text. `defined` are those that the table lacks, as formulas of those that it has."""
    return Phrase(clean(text), [*dict(table.spellings()), *table.unread, *defined], any_case=True)


def formula_of(piece: str, phrase: Phrase, table: Table, defined: Mapping[str, Tree], option: str) -> Tree:
    """Return a piece of the phrase as a formula, with each name spelt as the table does or else as it is defined."""
    known = {name: tree for name, tree in {"pi": Number(math.pi), **defined}.items() if table.find(name) is None}
    try:
        tree = phrase.tree(piece)
        return tree.substituted({name: known.get(name) or Name(table.require(name, option)) for name in names(tree)})
    except InputError:
        if piece and phrase.shown(piece) == piece and not set(piece) & set("*/^(+"):
            table.require(piece, option)  # FSC-B is a mistyped name, more likely than a difference
        raise


def define(table: Table, entries: Iterable[str]) -> None:
    """Record in the table what each NAME=... of --columns stands for. A later one may use an earlier one."""
    for entry in (entry for entry in entries if "=" in entry and table.find(entry) is None):
        new, text = map(clean, entry.split("=", 1))
        phrase, column = phrase_of(text, table, table.defined), table.find(text)
        tree = Name(column) if column else formula_of(phrase.text, phrase, table, table.defined, "--columns")
        if not names(tree):
            table.require(text, "--columns")
        table.defined[new] = tree


def evaluate(tree: Tree, table: Table) -> np.ndarray:
    """The value for each row, which may be infinite or NaN."""
    columns = {name: numbers(table, name, may_be_infinite=True) for name in names(tree)}
    return np.broadcast_to(tree.evaluate(columns), len(table.rows))


def derive(table: Table, text: str, tree: Tree) -> str:
    """Add the formula's values as a column, and return its name. A plain name is a column already."""
    if isinstance(tree, Name):
        return tree.name
    sources = names(tree)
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
    table.columns[text], table.derived[text] = values, tree
    return text
