"""The public function `read`, which takes a source through every step of reading and returns snapshots."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .._messages import code_of
from .._spelling import for_caller
from . import cautions, compensation
from .labels import twin_notes
from .limits import LARGEST, PARTICLES, SNAPSHOTS
from .options import Options, make_options
from .particles import DROPPED, Losses, Particles, extract
from .patterns import sampled
from .samples import place_samples
from .saturation import find_saturation
from .shares import emptied_times, kept_shares
from .snapshots import Recording, Snapshots, assemble
from .sources import load
from .table import Table
from .time_cells import stated_unit
from .times import Axis, on_one_axis
from .transforms import transform as apply_transforms
from .windows import implied_windows
from .wording import counted, listed, quoted

Entries = str | Sequence[str] | None


def read(
    source: Any,
    *,
    time_column: str | None = None,
    columns: Entries | Mapping[str, str] = None,
    where: Entries = None,
    transform: Entries | Mapping[str, str] = None,
    labels: Entries = None,
    times: str | Sequence[float | str] | None = None,
    sample_sheet: str | os.PathLike[str] | None = None,
    part: str | None = None,
    layout: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    compensate: bool | str | os.PathLike[str] = False,
    count_column: str | None = None,
) -> Snapshots:
    """Read snapshots of a population. Each option is the command line's flag of the same name.

    What is left unstated is guessed where there is no doubt, and recorded in the result's `notes`. A guess that drops
    or pools data is in its `warnings`. Where a guess could change the result, `InputError` names the option to give.

    Args:
        source: A file, a folder, a pattern or a list of them; a pandas, polars or Arrow table; an AnnData; an array;
            or a mapping, from times to any of these or from names to arrays.
        time_column: What holds the time: a column, a column of the sample sheet, a word in the file names, "file" for
            the time in the names, or an FCS keyword such as "$BTIM".
        columns: The state columns, in order. "gfp=FITC-A" or {"gfp": "FITC-A"} renames one, and "gfp=FITC-A/FSC-A"
            derives one by a formula.
        where: Tests that a row must all pass, such as "7000 < FSC-A < 15000", "FSC-H/FSC-A > 0.8" or "well = A1,A2".
            They see the values after compensation and before any transform.
        transform: "log", "log2", "log10", "log1p" or "asinh:50", for all columns or as "gfp=asinh:50".
        labels: Columns to keep for `Snapshots.split`.
        times: The time of each file, sheet, FCS data set, slice of an array or entry of a mapping, in order.
        sample_sheet: The path of a table that gives each file's time and labels.
        part: The sheet of a workbook, the variable of a .mat or .npz file, the number of an FCS data set, or the
            embedding, layer, "X" or "raw" of an AnnData.
        layout: "long" for one row a particle, or "wide" for one column, or one row, a time.
        decimal: "point" or "comma", where 1,234 or 1.234 is ambiguous.
        date_order: "dmy", "mdy" or "ymd", where 01/02/24 is ambiguous.
        compensate: True undoes spillover by each FCS file's own matrix, and a path by the matrix in that table.
        count_column: For a histogram, the column with the number of particles that each row stands for.

    Example:
        >>> import fokkerfit as ff
        >>> table = {"time": ["30min", "30min", "1h", "1h"], "gfp": [2, 6, 8, 20], "size": [1, 2, 2, 4]}
        >>> data = ff.read(table, columns="x=gfp/size", where="0 < size < 5")
        >>> list(data), data[60].tolist()
        ([30.0, 60.0], [[4.0], [5.0]])
    """
    options = make_options(**{name: value for name, value in locals().items() if name != "source"})
    if isinstance(source, Snapshots):
        if unused := [name for name in options.given() if name != "labels"]:
            raise InputError(
                f"These snapshots are already read, so {listed(unused)} cannot apply. Read the source again."
            )
        return source
    tables, files = load(source, options)
    tables = place_samples(tables, options)
    compensation.compensate(tables, options)
    parts, losses = extract(tables, options)
    # The first table holds the remarks on the whole set, which stand even if the filters have emptied it.
    return _gather([tables[0], *(part.table for part in parts)], parts, options, losses, files)


def _gather(
    tables: list[Table], parts: list[Particles], options: Options, losses: Losses, files: list[dict[str, Any]]
) -> Snapshots:
    """Put the particles of all tables on one axis of time, and collect what reading has learned of them."""
    first, names = parts[0], list(parts[0].state)
    times, lookups, axis, time_notes = _index_times(parts, options)
    snapshots = [lookup[part.codes] for part, lookup in zip(parts, lookups, strict=True)]
    snapshot = np.concatenate(snapshots)  # of each row
    points = np.concatenate([_in_order(part, first) for part in parts])
    counts = _joined_counts(parts)

    sizes = np.bincount(snapshot, counts, minlength=len(times))
    is_wanted = np.ones(len(times), dtype=bool)
    for test in first.time_filters:
        passing = test.passes_times(times, axis.unit)
        losses.particles[test.text] += int(sizes[is_wanted & ~passing].sum())
        is_wanted &= passing
    _check_times(sizes[is_wanted], first)
    doubts = cautions.spillover(parts) + cautions.voltages(parts) + cautions.recurring_tracks(parts, points, snapshot)
    doubts += cautions.pooled_files(parts, lookups, options) + cautions.midnight(parts)
    doubts += cautions.changing_conditions(parts, lookups, is_wanted)
    doubts += emptied_times(losses.gated_times, first, times, axis, options.date_order)

    order = np.argsort(snapshot.astype(np.min_scalar_type(len(times))), kind="stable")
    order = order if is_wanted.all() else order[is_wanted[snapshot[order]]]
    points, counts = points.take(order, axis=0), None if counts is None else counts[order]
    doubts += cautions.missing_codes(points, list(first.state.values()))
    transforms, transform_notes = apply_transforms(points, names, options.transform)
    edges = np.cumsum(np.bincount(snapshot, minlength=len(times))[is_wanted])[:-1]
    clouds = np.split(points, edges)
    warnings = [warning for table in tables for warning in table.warnings]
    _refuse_constants(clouds, names, warnings)

    # For each row before the filters: its snapshot, or -1. The entry that is appended answers the code -1.
    places = np.append(np.where(is_wanted, np.arange(len(times)), -1), -1)
    origins = [places[np.append(lookup, -1)][part.codes_before] for part, lookup in zip(parts, lookups, strict=True)]
    share_notes, share_warnings = kept_shares(parts, origins, times)
    windows, window_notes, window_warnings = implied_windows(parts, origins, points, counts, transforms)
    wanted_rows = [slice(None) if is_wanted.all() else is_wanted[index] for index in snapshots]
    saturation = find_saturation(parts, wanted_rows, transforms)
    others = tuple(name for name in first.table.columns if name not in (first.time_column, *names))
    is_embedding = set(first.state.values()) <= first.table.embedded
    recording = Recording(transforms, windows, saturation.limits, saturation.piles, others, is_embedding)

    labels = {name: np.concatenate([part.labels[name] for part in parts])[order] for name in options.labels}
    noun = "row" if counts is None else "particle"
    notes = [first.roles, *(note for table in tables for note in table.notes), *time_notes]
    notes += [note for name, texts in labels.items() for note in twin_notes(name, np.unique(sampled(texts)).tolist())]
    notes += [f"{quoted(test)} left out {counted(count, noun)}." for test, count in losses.particles.items()]
    notes += share_notes + transform_notes + window_notes + saturation.notes
    warnings += saturation.warnings + doubts + window_warnings + share_warnings
    source = {
        "files": files,
        "options": options.given(),
        "time_column": first.time_column,
        "time_unit": axis.unit,
        "time_origin": axis.origin,
        "columns": first.state,
    }
    return assemble(
        times[is_wanted],
        clouds,
        names,
        [for_caller(note) for note in dict.fromkeys(notes)],
        [for_caller(warning) for warning in dict.fromkeys(warnings)],
        source,
        {name: np.split(texts, edges) for name, texts in labels.items()},
        None if counts is None else np.split(counts, edges),
        recording,
    )


def _joined_counts(parts: list[Particles]) -> np.ndarray | None:
    if parts[0].counts is None:
        return None
    counts = np.concatenate([part.counts for part in parts if part.counts is not None])
    if counts.sum(dtype=np.float64) > PARTICLES:
        raise InputError(f"The counts add up to more than {PARTICLES:g} particles. Check that they are counts.")
    return counts


def _in_order(part: Particles, first: Particles) -> np.ndarray:
    """Return the part's points with their columns in the order, and the letter case, of the first part."""
    if list(part.state) == list(first.state):
        return part.points
    names, wanted = [name.casefold() for name in part.state], [name.casefold() for name in first.state]
    if len(set(names)) < len(names) or sorted(names) != sorted(wanted):
        raise InputError(
            f"{part.table.origin} has the columns {listed(part.state)}, but {first.table.origin} has "
            f"{listed(first.state)}. Choose those that all share with --columns."
        )
    order = [names.index(name) for name in wanted]
    spelling = dict(zip(first.state, np.array(list(part.state))[order].tolist(), strict=True))
    part.formulas = {name: part.formulas[written] for name, written in spelling.items()}
    part.state = {name: part.state[written] for name, written in spelling.items()}
    part.points = part.points[:, order]
    return part.points


def _index_times(parts: list[Particles], options: Options) -> tuple[np.ndarray, list[np.ndarray], Axis, list[str]]:
    """Return the sorted times, the index among them of each part's `times` (or -1), their axis, and notes."""
    used = [np.flatnonzero(np.bincount(part.codes)) for part in parts]
    for part, codes in zip(parts, used, strict=True):
        if len(codes) > 100 * SNAPSHOTS:
            _check_times(np.bincount(part.codes), part)
    units = {stated_unit(part.table, part.time_column) for part in parts if part.time_column}
    if len(units - {None}) > 1:
        raise InputError(f"The files state their times in different units, {listed(units - {None})}. Use one.")
    cells = [part.times[code] for part, codes in zip(parts, used, strict=True) for code in codes]
    values, axis, notes = on_one_axis(cells, options.date_order)
    if max(map(abs, values)) > LARGEST:
        raise InputError("A time is too large to compute with. Correct it.")
    # 0.30000000000000004 and 0.3 are one snapshot.
    times, places = np.unique([(float(f"{v:.15g}") if v % 1 else v) + 0.0 for v in values], return_inverse=True)
    lookups = []
    for part, codes, indices in zip(parts, used, np.split(places, np.cumsum([*map(len, used)])[:-1]), strict=True):
        lookup = np.full(len(part.times), -1, dtype=np.intp)
        lookup[codes] = indices
        lookups.append(lookup)
    return times, lookups, axis._replace(unit=axis.unit or next(iter(units - {None}), None)), notes


def _check_times(sizes: np.ndarray, first: Particles) -> None:
    if len(sizes) == 0:
        raise InputError("No snapshot passes --where. Check the times with `fokkerfit inspect`.")
    if first.time_column is not None and len(sizes) > 1 and np.median(sizes) == 1:
        raise InputError(
            f"{first.table.origin}: most values of {quoted(first.time_column)} occur only once, as in a single "
            "trajectory or a running clock. A snapshot needs many particles at the same time: round the times, "
            "or choose another column with --time-column. If each row holds a snapshot's particles, say --layout wide."
        )
    if len(sizes) > SNAPSHOTS:
        raise InputError(f"There are {len(sizes):,} times; the limit is {SNAPSHOTS:,}. Keep fewer with --where.")


def _refuse_constants(clouds: list[np.ndarray], names: list[str], warnings: list[str]) -> None:
    for j, name in enumerate(names):
        if all((cloud[:, j] == cloud[0, j]).all() for cloud in clouds):
            is_fixed = len({cloud[0, j] for cloud in clouds}) == 1
            how = f"(always {clouds[0][0, j]:g})" if is_fixed else "within each snapshot"
            problem = f"The column {quoted(name)} is constant {how}, so it has no density to fit."
            causes = [warning for warning in warnings if code_of(warning) == DROPPED]
            raise InputError(" ".join([problem, *causes[:1], "Choose the columns that vary with --columns."]))
