"""Row filters such as "FSC-A > 5000" and "well = A1,A2"."""

import operator
import re
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .numbers import holds_numbers, is_missing, is_number, number, numbers
from .table import Table, distinct, text_of
from .times import is_time, parse_time
from .wording import clean, quoted

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_OPERATOR = re.compile(r"<=|>=|==|!=|=|<|>")


@dataclass(frozen=True)
class Filter:
    text: str
    column: str
    operator: str
    values: tuple[str, ...]

    def is_on_times(self) -> bool:
        return all(map(is_time, self.values)) and not any(re.search(r"\d[-/]", value) for value in self.values)

    def passes_times(self, times: np.ndarray, unit: str | None) -> np.ndarray:
        values = [parse_time(value, unit) for value in self.values]
        if self.operator in _ORDERINGS:
            return _ORDERINGS[self.operator](times, values[0])
        return np.isin(times, values) != (self.operator == "!=")

    def passes(self, table: Table) -> np.ndarray:
        if self.operator in _ORDERINGS:
            if (bound := number(self.values[0])) is None or "," in self.values[0]:
                raise InputError(f"--where {quoted(self.text)} must compare with one plain number, such as 1500.5.")
            return _ORDERINGS[self.operator](numbers(table, self.column), bound)
        cells = table.cells(self.column)
        values, codes = distinct(cells)
        texts = {clean(value).casefold() for value in self.values}
        amounts = {number(value) for value in self.values if is_number(value)} - {None}
        mark = (table.decimal if self.column in table.columns and holds_numbers(cells) else "point") or "point"
        equal = [
            (not is_missing(value) and number(value, mark) in amounts) or clean(text_of(value)).casefold() in texts
            for value in values
        ]
        return np.array(equal, dtype=bool)[codes] != (self.operator == "!=")


def parse_filter(text: str, table: Table, renames: dict[str, str]) -> Filter:
    """`renames` gives the columns behind names that the table does not have itself."""
    matches = [match for match in _OPERATOR.finditer(text) if text[: match.start()].strip()]
    if not matches:
        raise InputError(f"--where {quoted(text)} is not a test. Write COLUMN, one of = != < <= > >=, and a value.")
    for match in matches:  # a name may itself hold < or >
        name = text[: match.start()].strip().strip("`'\"")
        if (column := table.find(name) or renames.get(name)) is not None:
            value = text[match.end() :].strip()
            if re.search(r"\s(and|or|&+|\|+)\s.*[<>=]", value):
                raise InputError(f"--where takes one test, not {quoted(text)}. Repeat the option for each.")
            parts = [value] if match[0] in _ORDERINGS else value.split(",")
            return Filter(text, column, match[0], tuple(part.strip().strip("'\"") for part in parts))
    table.require(text[: matches[0].start()].strip(), "--where")
    raise InputError(f"--where {quoted(text)} is not a test of a column.")
