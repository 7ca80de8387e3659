"""Row filters: gates such as "7000 < FSC-A < 15000", and matches such as "well = A1,A2"."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._formula import Name, Number, Tree, names
from .._inequalities import ORDERS, Alternatives, holds
from .dates import is_date
from .derived import evaluate, formula_of, phrase_of
from .labels import distinct_labels, twin_notes
from .limits import FEW_VALUES
from .numbers import is_number, number
from .roles import is_group
from .table import Table
from .times import is_time, parse_time
from .wording import clean, counted, quoted

_OPERATOR = re.compile(r"<=|>=|==|!=|=|<|>")


@dataclass(frozen=True)
class Match:
    text: str
    column: str
    values: tuple[str, ...]
    is_negated: bool

    def columns(self) -> set[str]:
        return {self.column}

    def is_on_times(self, clocks: Collection[str]) -> bool:
        return self.column in clocks and all(is_time(v) and not re.search(r"\d[-/]", v) for v in self.values)

    def passes_times(self, times: np.ndarray, unit: str | None) -> np.ndarray:
        return np.isin(times, [parse_time(value, unit) for value in self.values]) != self.is_negated

    def passes(self, table: Table) -> np.ndarray:
        """Test each row. `dose = 0.5` also takes 0.50, unless both spellings occur: then they are two labels."""
        cells, wanted = table.cells(self.column), {clean(value).casefold() for value in self.values}
        wants_gaps = not wanted.isdisjoint(("na", "nan", "<na>"))
        if cells.dtype.kind == "f":  # these have no spellings
            amounts = np.array([number(value) for value in wanted], dtype=float).astype(cells.dtype)
            return (np.isin(cells, amounts) | (wants_gaps & np.isnan(cells))) != self.is_negated
        texts, codes = distinct_labels(table, self.column)
        is_label = not self.is_negated or is_group(self.column) or len(texts) <= FEW_VALUES
        spellings = [*texts, *sorted(table.all_facts.get(self.column, ()))] if is_label else []
        table.notes += twin_notes(self.column, spellings)
        amounts = {number(value) for value in wanted - {text.casefold() for text in spellings}} - {None}
        is_equal = [text.casefold() in wanted or number(text) in amounts or (wants_gaps and not text) for text in texts]
        return np.array(is_equal, dtype=bool)[codes] != self.is_negated


@dataclass(frozen=True)
class _Time(Tree):
    """A side of a gate that is a time with a unit, such as 90min. It has a value once the data's unit is known."""

    text: str


@dataclass(frozen=True)
class Gate:
    text: str
    alternatives: Alternatives

    def columns(self) -> set[str]:
        return set(names(*self._sides()))

    def is_on_times(self, clocks: Collection[str]) -> bool:
        return all(isinstance(side, Number | _Time) or side in [*map(Name, clocks)] for side in self._sides())

    def passes_times(self, times: np.ndarray, unit: str | None) -> np.ndarray:
        def value(side: Tree) -> np.ndarray:
            if isinstance(side, Name):
                return times
            return np.full(len(times), parse_time(side.text, unit) if isinstance(side, _Time) else side.evaluate({}))

        return holds(self.alternatives, value)

    def passes(self, table: Table) -> np.ndarray:
        if time := next((side.text for side in self._sides() if isinstance(side, _Time)), None):
            raise InputError(f"--where {quoted(self.text)}: only the time itself can be compared with {quoted(time)}.")
        values = {side: evaluate(side, table) for side in self._sides()}
        passing = holds(self.alternatives, values.__getitem__)
        if unknown := int(np.count_nonzero(~passing & np.isnan([*values.values()]).any(axis=0))):
            table.warnings.append(
                f"{quoted(self.text)} left out {counted(unknown, 'row')} of {table.origin} with no value to test."
            )
        return passing

    def _sides(self) -> list[Tree]:
        return [side for tests in self.alternatives for left, _, right in tests for side in (left, right)]


Filter = Match | Gate


def parse_filters(text: str, table: Table) -> list[Filter]:
    """The filters that a row must all pass. Those joined by `and` come apart, since tests of the time wait."""
    defined = {**table.defined, "time": Name(table.time_column or "time")}
    signs = [sign for sign in _OPERATOR.finditer(text) if text[: sign.start()].strip()]
    for sign in signs:  # a name may itself hold < or >
        name, value = text[: sign.start()].strip().strip("`'\""), text[sign.end() :].strip()
        left = Name(column) if (column := table.find(name)) else defined.get(name)
        if not isinstance(left, Name):
            continue
        if sign[0] in ORDERS and (right := _constant(value.strip("'\""), text)) and not _is_named(value, table):
            return [Gate(text, [[(left, sign[0], right)]])]
        if sign[0] not in ORDERS:
            if re.search(r"\s(and|or|&+|\|+)\s.*[<>=]", value, re.IGNORECASE):
                raise _joined(text)
            return [Match(text, left.name, tuple(v.strip().strip("'\"") for v in value.split(",")), sign[0] == "!=")]
    phrase = phrase_of(text, table, defined)
    if match := re.search(r"(?<![<>])(!=|=)", phrase.text):
        if (name := phrase.shown(phrase.text[: match.start()])).strip() and not re.search("[<>]", name):
            table.require(name, "--where")
        raise _joined(text)

    def side(piece: str) -> Tree:
        constant = None if _is_named(piece, table) else _constant(piece, text)
        return constant or formula_of(piece, phrase, table, defined, "--where")

    alternatives = phrase.alternatives(side)
    if alternatives is None:
        raise InputError(f"--where {quoted(text)} is not a test. Write COLUMN, one of = != < <= > >=, and a value.")
    gates = [Gate(text, alternatives)] if len(alternatives) > 1 else [Gate(text, [[test]]) for test in alternatives[0]]
    if not all(gate.columns() for gate in gates):
        raise InputError(f"--where {quoted(text)} compares no column. Put a name that is a number in backticks: `2`.")
    return [*gates]


def _joined(text: str) -> InputError:
    return InputError(f"With = or !=, --where takes one test, not {quoted(text)}. Repeat the option for each.")


def _is_named(piece: str, table: Table) -> bool:
    """Whether it is a column, though D1 and T2 could be times."""
    return piece[:1].isalpha() and table.find(piece) is not None


def _constant(piece: str, text: str) -> Tree | None:
    if is_date(piece) or (is_number(piece) and "," in piece):
        raise InputError(f"--where {quoted(text)} must compare with a plain number, such as 1500.5.")
    if (value := number(piece)) is not None:
        return Number(value)
    return _Time(piece) if is_time(piece) else None
