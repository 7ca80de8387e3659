"""From one table to its particles: the chosen columns of the rows that pass the filters and have no gaps."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._errors import InputError
from .._formula import Name, Tree, names
from .._messages import Message
from .counts import find_counts, read_counts
from .derived import define
from .filters import Filter, Match, parse_filters
from .labels import label_texts
from .numbers import is_missing, numbers, read_percentages
from .options import Options
from .selection import Selection, select
from .state_columns import find_state
from .summary_rows import drop_summaries
from .table import Cell, Table, text_of
from .time_cells import read_times
from .time_column import find_time_column
from .wide import lengthen
from .wording import counted, listed, quoted

DROPPED = "rows_dropped"  # the code of the warning on missing values


@dataclass
class Particles:
    """A table whose columns have their roles. Those of the state and the counts hold floats."""

    table: Table
    state: dict[str, str]  # name in the result -> name in the table
    roles: dict[str, list[str]]  # the columns in use, by their role
    times: list[Cell]  # the different times, as written
    snapshot: np.ndarray  # for each row, an index into `times`; in a `Course`, into the times of all tables
    snapshot_before: np.ndarray  # the same for the rows before any filters; -1 at a time that has no snapshot
    labels: dict[str, np.ndarray]  # each row's text, for the labels that are to be kept
    selection: Selection
    time_filters: list[Filter]  # these wait until the times are numbers

    @property
    def formulas(self) -> dict[str, Tree]:
        """Each state column as a formula of the file's columns."""
        return {new: self.table.derived.get(old, Name(old)) for new, old in self.state.items()}

    @property
    def channels(self) -> dict[str, str]:
        """The file's columns behind the state, each under its name in the result, if it has one."""
        formulas = self.formulas.items()
        return {new if isinstance(tree, Name) else old: old for new, tree in formulas for old in names(tree)}

    @property
    def unused(self) -> list[str]:
        """The columns, and the labels of the whole table, that have no role."""
        used = set(self.channels.values()).union(*self.roles.values())
        return [name for name in self.table.facts | self.table.columns if name not in used]

    def keep(self, is_chosen: np.ndarray) -> None:
        if not is_chosen.all():
            self.table.take(is_chosen)
            self.snapshot = self.snapshot[is_chosen]
            self.labels = {name: texts[is_chosen] for name, texts in self.labels.items()}


@dataclass
class Losses:
    """What has been left out so far, over all tables."""

    particles: Counter[str] = field(default_factory=Counter)  # by the test that took them
    gated_times: dict[Cell, str] = field(default_factory=dict)  # that a test emptied in some table, with the test
    empty_times: list[Cell] = field(default_factory=list)  # at which a histogram has no particles


def extract(tables: Sequence[Table], options: Options) -> tuple[list[Particles], Losses]:
    """Return the particles of each table that has any left."""
    for table in tables:
        tidy(table, options)
        table.time_column = None if table.time is not None else find_time_column(table, options)
        define(table, options.columns)
    find_counts(tables, options)
    losses = Losses()
    parts = [part for table in tables if (part := _extract(table, options, losses))]
    if losses.empty_times and not parts:
        raise InputError(f"Every count in {quoted(tables[0].count_column)} is 0, so there are no particles. Check it.")
    if not parts:
        raise InputError(f"No row passes --where {listed(options.where)}. Check the values with `fokkerfit inspect`.")
    filled = {part.times[code] for part in parts for code in np.flatnonzero(np.bincount(part.snapshot))}
    if empty := [time for time in dict.fromkeys(losses.empty_times) if time not in filled]:
        tables[0].notes.append(f"Left out the time {listed(empty)}, where every count is 0.")
    return parts, losses


def tidy(table: Table, options: Options) -> None:
    """Bring the table to rows of particles or bins, under distinct names."""
    read_percentages(table)
    drop_summaries(table)
    lengthen(table, options)
    for name, first in table.repeats.items():
        table.warnings.append(f"Two columns are called {quoted(first)}; the later one is now {quoted(name)}.")
    if list(table.columns) == [str(j) for j in range(len(table.columns))]:
        table.headed = False  # column numbers are no names


def _extract(table: Table, options: Options, losses: Losses) -> Particles | None:
    """Filter the table's rows, choose its state, and drop the rows with gaps. Returns None if no row is left."""
    time, count = table.time_column, table.count_column
    filters = [test for text in options.where for test in parse_filters(text, table)]
    clocks = {time} if time else {"time"} - set(table.columns)
    time_filters = [test for test in filters if test.is_on_times(clocks)]
    selection = select(table, [test for test in filters if test not in time_filters], losses.particles)
    if len(table.rows) == 0:
        losses.gated_times |= selection.emptied(True)
        return None

    times, snapshot, helpers = read_times(table, time, is_guess=options.time_column is None)
    clocks = [time, *helpers] if time else []
    snapshot_before = selection.spread(snapshot, clocks)
    losses.gated_times |= selection.emptied(snapshot_before < 0)
    is_untimed = np.array([is_missing(cell) for cell in times])
    if 2 * is_untimed[snapshot].sum() > len(snapshot):
        raise InputError(f"{table.origin}: most rows have no {quoted(time)}. Fill in the time on every row.")

    labels = {label: table.require(label, "the label") for label in options.labels}
    reserved = {*labels.values(), *(test.column for test in filters if isinstance(test, Match) and not test.is_negated)}
    state = find_state(table, options.columns, {*reserved, *helpers})
    roles = {"time": clocks, "state": [*state.values()], "counts": [count] if count else []}
    roles["labels"] = sorted(reserved - {*clocks, *state.values()})
    texts = {label: label_texts(table, name) for label, name in labels.items()}
    part = Particles(table, state, roles, times, snapshot, snapshot_before, texts, selection, time_filters)
    if count is not None:
        table.columns[count] = read_counts(table, count, is_guess=options.count_column is None)
        part.keep(table.columns[count] != 0)
        losses.empty_times += [times[code] for code in np.setdiff1d(snapshot, part.snapshot) if not is_untimed[code]]
        if len(table.rows) == 0:
            return None

    table.columns |= {name: numbers(table, name) for name in (*state.values(), *part.channels.values())}
    gaps = {name: np.isnan(table.columns[name]) for name in roles["state"] + roles["counts"]}
    gaps |= {time: is_untimed[part.snapshot]} if time else {}
    _drop_gaps(part, gaps | {labels[label]: column == "" for label, column in part.labels.items()})
    return part


def _drop_gaps(part: Particles, gaps: dict[str, np.ndarray]) -> None:
    """Drop the rows that lack a value, with a warning. `gaps` marks them for each column."""
    table, broken = part.table, np.any(list(gaps.values()), axis=0)
    if not broken.any():
        return
    counts = ", ".join(f"{gap.sum():,} in {quoted(name)}" for name, gap in gaps.items() if gap.any())
    if broken.all():
        raise InputError(f"{table.origin}: every row has a missing value ({counts}). Choose others with --columns.")
    message = f"Dropped {broken.sum():,} of {counted(len(broken), 'row')} of {table.origin} for missing values "
    message += f"({counts}; first in row {table.rows[np.argmax(broken)]})."
    part.keep(~broken)
    emptied = (part.times[code] for code in np.flatnonzero(np.bincount(part.snapshot, minlength=len(part.times)) == 0))
    if lost := [text_of(time) for time in emptied if not is_missing(time)]:
        message += f" No rows remain at time {', '.join(lost[:10])}."
    table.warnings.append(Message(DROPPED, message))
