"""Rows of totals, means and deviations, which people and programs put below a table. They are no particles."""

import re
from typing import NamedTuple

import numpy as np

from .numbers import decimals, loose_numbers
from .patterns import numeric_columns
from .roles import time_rank
from .table import Cell, Table, distinct
from .time_column import time_candidates
from .wording import counted, listed

_SURE = re.compile(
    r"(grand |sub ?)?(totals?|σ|∑|sum|summe|gesamt|somme|suma)|mean|averages?|avg|median|mittelwert|moyenne|promedio"
    r"|st\.? ?dev|std\.? ?(dev|deviation|error|err)|standard (deviation|error)|standardabweichung|variance"
)
# These may also be a subject's initials or a label.
_LIKELY = re.compile(r"s\.?d|s\.?e\.?m?|std|var|%? ?cv|min(imum)?|max(imum)?|n|count|range|q[13]|\d\d%")
_QUALIFIED = re.compile(rf"(?:[^\W\d]+\W+)*(?:{_SURE.pattern})(?:\W+[^\W\d]+)*\W*")  # as in `Mean value`
_STATISTICS = (np.sum, np.mean, np.median, np.std, lambda values: np.std(values, ddof=1), np.min, np.max, len)
_LONGEST_LABEL = 30
_LAST_LABELS = 1000  # of a column that names every row, only the end is searched
_LAST_ROWS = 6  # unlabelled summaries are looked for among these
_LEAST_VALUES = 4  # different ones above, without which a particle may equal their sum or mean by chance


def is_summary(name: str) -> bool:
    """Whether the name of a row or a column is that of a statistic."""
    return bool(_SURE.fullmatch(word := _word(name)) or _LIKELY.fullmatch(word))


def _word(cell: Cell) -> str:
    return re.sub(r"\s*(\(.*\))?[:.=]?$", "", str(cell).lower()) if len(str(cell)) < _LONGEST_LABEL else ""


class Summaries(NamedTuple):
    """Rows whose label is the name of a statistic."""

    is_summary: np.ndarray  # for each row
    description: str
    is_borne_out: bool  # whether their numbers are such a statistic of the other rows


def drop_summaries(table: Table) -> None:
    """Drop the summaries. That gets a note where the numbers bear out a label, and otherwise a warning."""
    if table.is_sample or table.state:
        return
    if summaries := find_summaries(table):
        remarks = table.notes if summaries.is_borne_out else table.warnings
        remarks.append(f"Left out {summaries.description}: summaries are no particles.")
        table.keep(~summaries.is_summary)
    elif table.is_typed and not time_candidates(table) and (first := _first_unlabelled(table)) is not None:
        table.warnings.append(
            f"Left out the end of {table.origin}, from row {table.rows[first]}: it holds the sum or the mean of the "
            "rows above. Delete such rows."
        )
        table.keep(np.arange(len(table.rows)) < first)


def find_summaries(table: Table) -> Summaries | None:
    """Find the rows that a column of text calls `Total`, `Mean` or the like."""
    clocks = time_candidates(table)
    measured = [name for name in numeric_columns(table) if name not in clocks]
    for name, cells in table.columns.items():
        if cells.dtype != object or name in measured or time_rank(name) > 1:
            continue
        texts = list(dict.fromkeys(cells))  # as `distinct` orders them, but quicker
        words = {code: _word(texts[code]) for code in range(len(texts))[-_LAST_LABELS:]}
        words = {code: word for code, word in words.items() if _QUALIFIED.fullmatch(word) or _LIKELY.fullmatch(word)}
        if not words:
            continue
        codes = distinct(cells)[1]
        snapshot = distinct(table.columns[clocks[0]])[1] if clocks else np.zeros(len(cells), dtype=np.intp)
        # A word that a snapshot has twice names a group of particles.
        words = {code: word for code, word in words.items() if np.bincount(snapshot[codes == code]).max() == 1}
        rows = np.isin(codes, list(words))
        if not words or rows.all():
            continue
        firsts = np.flatnonzero(rows)[:3]
        is_borne_out = any(_is_statistic(table, measured, i, ~rows & (snapshot == snapshot[i])) for i in firsts)
        is_below = bool(rows[np.argmax(rows) :].all())
        names_rows = 2 * np.count_nonzero(cells != "") > len(cells)  # else the word may be a note beside a particle
        is_sure = any(map(_SURE.fullmatch, words.values()))
        is_likely = is_borne_out or any(map(_QUALIFIED.fullmatch, words.values()))
        if (is_below and is_likely) or (is_sure and (names_rows or (is_borne_out and rows[-1]))):
            description = f"{counted(int(rows.sum()), 'row')} called {listed(texts[code] for code in words)}"
            return Summaries(rows, description, is_borne_out)
    return None


def _is_statistic(table: Table, names: list[str], row: int, others: np.ndarray) -> bool:
    """Whether the row is one statistic of the `others` in each column, to the digits that it shows."""
    fits = []
    for values in (loose_numbers(table, name) for name in names[:5]):
        shown, rest = values[row], values[others & np.isfinite(values)]
        if np.isfinite(shown) and len(rest) > 1:
            allowance = 10.0 ** -decimals(shown) + 1e-9 * abs(shown)
            fits.append([abs(statistic(rest) - shown) <= allowance for statistic in _STATISTICS])
    return bool(fits and np.all(fits, axis=0).any())


def _first_unlabelled(table: Table) -> int | None:
    """The first of the last rows that is, to many digits, the sum or the mean of all above it."""
    columns = [loose_numbers(table, name) for name in numeric_columns(table)[:5]]

    def is_sum_and_is_mean(values: np.ndarray, row: int) -> tuple[bool, bool]:
        shown, above = values[row], values[:row][np.isfinite(values[:row])]
        if not np.isfinite(shown) or len(set(above[:100])) < _LEAST_VALUES:
            return False, False
        is_sum, is_mean = np.isclose([above.sum(), above.mean()], shown, rtol=1e-7, atol=0)
        # Rounded data meet their own mean by chance, unless it has more digits than they do.
        is_finer = decimals(shown) > max(map(decimals, above[:100])) + 1
        return bool(is_sum and abs(shown) > np.abs(above).max()), bool(is_mean and (is_finer or len(columns) > 2))

    rows = range(len(table.rows) if columns else 0)[-_LAST_ROWS:]
    return next((row for row in rows if np.all([is_sum_and_is_mean(c, row) for c in columns], axis=0).any()), None)
