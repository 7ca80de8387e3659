"""A control sample, whose values are added to the state's as a background. It is read as the data were."""

import contextlib
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._formula import Name, Tree, names
from .compensation import compensate
from .counts import find_counts, read_counts
from .derived import define, derive
from .filters import Filter, Gate, parse_filters
from .labels import distinct_labels
from .numbers import holds_numbers, numbers
from .options import Options, make_options
from .particles import tidy
from .patterns import is_few_valued, is_in_blocks
from .roles import is_group
from .selection import chooses_groups, involved, select
from .snapshots import Snapshots
from .sources import load_beside
from .table import Table, distinct
from .time_column import time_candidates
from .transforms import Transform
from .wording import clean, counted, listed, quoted

_LEAST_ROWS = 20
_MOST_DRAWS = 200_000  # from a histogram


class _Sample(NamedTuple):
    """The control's particles in one table."""

    points: np.ndarray
    counts: np.ndarray  # of the particles that each row stands for
    times: set[Any]


def read_control(source: Any, data: Snapshots | Sequence[str]) -> tuple[np.ndarray, list[str], list[str]]:
    """Return the control's (n, d) rows before any transform, notes and warnings. `data` may be just column names."""
    columns = list(data.columns if isinstance(data, Snapshots) else data)
    record = data.source if isinstance(data, Snapshots) else {}
    given = make_options(**record.get("options", {}))
    dropped: Counter[str] = Counter()
    try:
        if isinstance(source, Snapshots):
            tables, samples = [], [_from_snapshots(source, columns)]
        else:
            # Of a very wide file, only the columns that the options mention are loaded.
            mentions = Options(columns=(*given.columns, *columns), where=given.where, count_column=given.count_column)
            tables = load_beside(source, mentions, given.decimal)
            samples = [_sample(table, columns, record.get("columns", {}), given, dropped) for table in tables]
    except InputError as error:
        raise InputError(f"In the control for --background: {error}") from None
    notes = [note for table in tables for note in table.notes]
    notes += [f"{quoted(test)} left out {counted(n, 'particle')} of the control." for test, n in dropped.items()]
    warnings = [f"In the control: {warning}" for table in tables for warning in table.warnings]

    points = np.concatenate([sample.points for sample in samples])
    counts = np.concatenate([sample.counts for sample in samples])
    times, total = set().union(*(sample.times for sample in samples)), counts.sum()
    if total < _LEAST_ROWS:
        raise InputError(
            f"The control for --background has {counted(int(total), 'usable row')}, too few to show its "
            f"distribution. Give at least {_LEAST_ROWS}."
        )
    if len(times) > 1:
        notes.append(f"Pooled the control's {len(times):,} times.")
    elif len(samples) > 1:
        notes.append(f"Pooled the control's {len(samples):,} files or sheets.")
    if (counts != 1).any():  # a histogram, which becomes rows in random order
        rng = np.random.default_rng(0)
        if total > _MOST_DRAWS:
            notes.append(f"Drew {_MOST_DRAWS:,} of the {total:,.0f} particles in the control's histogram.")
            counts = rng.multinomial(_MOST_DRAWS, counts / total)
        points = rng.permutation(np.repeat(points, counts.astype(np.int64), axis=0))
    return points, list(dict.fromkeys(notes)), list(dict.fromkeys(warnings))


def _from_snapshots(control: Snapshots, columns: list[str]) -> _Sample:
    if absent := [name for name in columns if name not in control.columns]:
        raise InputError(f"There is no column {quoted(absent[0])} among {listed(control.columns)}. Name one so.")
    points, transforms = np.concatenate(control.points), control._recording.transforms
    values = [transforms.get(name, Transform()).backward(points[:, control.columns.index(name)]) for name in columns]
    counts = np.concatenate(control.counts).astype(np.float64) if control.counts else np.ones(len(points))
    return _Sample(np.column_stack(values), counts, set(control))


def _sample(table: Table, columns: list[str], olds: Mapping[str, str], given: Options, dropped: Counter) -> _Sample:
    """Read one table as the data were read, with `given`. `olds` has the data file's name for each state column."""
    tidy(table, Options())
    table.time_column = time = _time_column(table, columns, given)
    notes = []  # of the usual ones, on how a table was read, none concerns the user of a control
    count = table.find(given.count_column) if given.count_column else None
    for entry in given.columns:  # the data's renames and formulas, as far as the control has their columns
        with contextlib.suppress(InputError):
            define(table, [entry])
    state, is_ready = _state(table, columns, olds, {time, count})
    if is_ready and (table.headed or given.transform or given.compensate):
        notes.append(f"Took the control's {listed(columns)} as the data's state before any transform.")
    elif given.compensate is True and not table.is_sample:
        notes.append("The control has no spillover matrix, so it was taken as compensated already.")
    elif given.compensate:
        compensate([table], given)
    sources = names(*state.values())
    find_counts([table], Options(columns=sources, count_column=count))
    if table.count_column is not None:
        notes.append(f"Each row of the control stands for as many particles as its {quoted(table.count_column)} says.")
    select(table, _gates(table, given.where, state, notes), dropped)
    if len(table.rows) == 0:
        raise InputError(f"No row of {table.origin} passes --where {listed(dropped)}. Give one that is gated alike.")
    for name in table.columns:
        is_label = name not in (time, *sources) and (is_group(name) or not holds_numbers(table.columns[name]))
        if is_label and is_few_valued(table, name):
            table.warnings.append(
                f"Pooled the rows of every {quoted(name)} ({listed(distinct_labels(table, name)[0])}). If some are no "
                "blank samples, give a file without them. To mean it, delete that column."
            )
    points = np.column_stack([numbers(table, derive(table, olds.get(new, new), tree)) for new, tree in state.items()])
    counts = np.ones(len(points)) if table.count_column is None else read_counts(table, table.count_column, False)
    has_gap = (np.isnan(points).any(axis=1) | np.isnan(counts)) & (counts != 0)
    if has_gap.any():
        notes.append(f"Dropped {counted(int(has_gap.sum()), 'row')} of the control for missing values.")
    is_kept = ~has_gap & (counts != 0)
    times = distinct(table.columns[time][is_kept])[0] if time else [table.time]
    table.notes = notes
    return _Sample(points[is_kept], counts[is_kept], set(times))


def _time_column(table: Table, columns: list[str], given: Options) -> str | None:
    """Return the control's time column, if it has one. It need not, since its times are pooled."""
    stated = table.find(given.time_column) if given.time_column and not table.is_sample else None
    clocks = [stated, table.time_column, *time_candidates(table)]
    if not table.headed and len(table.columns) > len(columns):
        clocks += [name for name, cells in table.columns.items() if is_in_blocks(cells)]
    return next((name for name in clocks if name in table.columns and name not in map(table.find, columns)), None)


def _state(
    table: Table, columns: list[str], olds: Mapping[str, str], taken: set[str | None]
) -> tuple[dict[str, Tree], bool]:
    """Each column's formula, and whether the control has them all ready, and not as the data's file does."""
    free = [name for name in table.state or table.columns if name not in taken]
    if not table.headed and len(free) == len(columns):
        return {new: Name(old) for new, old in zip(columns, free, strict=True)}, True
    state, is_ready = {}, True
    for new in columns:
        old = olds.get(new, new)
        if clean(new) in table.defined:
            state[new], is_ready = table.defined[clean(new)], False
        elif (column := table.find(old)) in table.columns:
            state[new], is_ready = Name(column), False
        elif (column := table.find(new)) in table.columns:
            state[new] = Name(column)
        elif table.headed:
            raise InputError(
                f"{table.origin} has no column {quoted(new)}{f' or {quoted(old)}' if old != new else ''}. It has "
                f"{listed([*table.columns, *table.unread], 30)}. Give a control with each of the state's columns."
            )
        else:
            raise InputError(
                f"{table.origin} has {counted(len(free), 'column')} without names, but the state has {len(columns)}. "
                f"Give one for each of {listed(columns)}, or name them."
            )
    return state, is_ready


def _gates(table: Table, tests: Sequence[str], state: Mapping[str, Tree], notes: list[str]) -> list[Filter]:
    """Return the tests of other measurements, such as the size. A control has its own labels and its own state."""
    gates: list[Filter] = []
    measured = set(table.columns) - {table.time_column, table.count_column}
    for text in tests:
        applied = []
        with contextlib.suppress(InputError):  # it lacks the column
            applied = [test for test in parse_filters(text, table) if isinstance(test, Gate)]
        applied = [test for test in applied if test.columns() <= measured and not involved(test, state)]
        applied = [test for test in applied if not chooses_groups(test, table)]
        if not applied:
            notes.append(f"{quoted(text)} was not applied to the control.")
        gates += applied
    return gates
