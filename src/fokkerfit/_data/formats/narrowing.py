"""Of a table with thousands of columns, load those that may matter."""

from collections.abc import Iterable, Iterator, Sequence

from ..column_names import has_times
from ..limits import STATE_COLUMNS, check_state_width
from ..numbers import is_number
from ..options import Options
from ..roles import is_condition, is_label, time_rank
from .header import Header, Row

WIDE = 2 * STATE_COLUMNS  # a narrower table is loaded whole


def needed_columns(names: Sequence[str], options: Options) -> list[int] | None:
    """The first, those that an option names, and those that may be times or labels. None means all."""
    if len(names) <= WIDE or options.layout == "wide" or has_times(list(names)):
        return None
    named = set(options.mentioned(names))
    return [j for j, n in enumerate(names) if j == 0 or n in named or time_rank(n) or is_label(n) or is_condition(n)]


def plan(origin: str, head: Sequence[Row], header: Header, options: Options) -> tuple[list[str], list[int]] | None:
    """The names of all columns, and the positions to keep. A state that is too wide is refused here."""
    if header.names is None or header.start >= len(head):
        return None
    first = head[header.start]
    names = header.names_for(len(first) if first[-1] != "" else 0)
    if (kept := needed_columns(names, options)) is None:
        return None
    if not options.columns:
        others = {*range(len(first))} - {*kept}
        check_state_width(origin, sum(is_number(first[j]) for j in others) + is_number(first[0]) * _is_plain(names[0]))
        return None
    return names, kept


def _is_plain(name: str) -> bool:
    return bool(name) and not (time_rank(name) or is_label(name))


def narrowed(rows: Iterable[tuple[list[str], int]], width: int, kept: list[int]) -> Iterator[tuple[list[str], int]]:
    """Cells beyond the header stay, so that they are noticed."""
    for row, line in rows:
        yield [row[j] for j in kept if j < len(row)] + row[width:], line
