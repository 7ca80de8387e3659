"""The public function `read`, which takes a source through every step of reading and returns snapshots."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .._messages import code_of
from .._spelling import for_caller
from . import cautions, compensation, pooling
from .course import Course, joined
from .labels import twin_notes
from .options import make_options
from .particles import DROPPED, extract
from .patterns import sampled
from .samples import place_samples
from .saturation import find_saturation
from .shares import note_shares, warn_of_emptied_times
from .snapshots import Recording, Snapshots, assemble
from .sources import load
from .table import Table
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
    tables = load(source, options)
    files = list({id(table.file): table.file for table in tables if table.file}.values())  # a workbook has several
    tables = place_samples(tables, options)
    compensation.compensate(tables, options)
    parts, losses = extract(tables, options)
    # The first table holds the remarks on the whole set, which stand even if the filters have emptied it.
    return _gather(Course(parts, losses, options), [tables[0], *(part.table for part in parts)], files)


def _gather(course: Course, tables: list[Table], files: list[dict[str, Any]]) -> Snapshots:
    """Check and transform the course, and divide it into snapshots that record what reading has learned of them."""
    first, options, names = course.parts[0], course.options, course.names
    doubts = [warning for check in (*pooling.CHECKS, *cautions.CHECKS) for warning in check(course)]
    warnings = [warning for table in tables for warning in table.warnings]
    course.transforms, transform_notes = apply_transforms(course.points, names, options.transform)

    order = np.argsort(course.snapshot.astype(np.min_scalar_type(len(course.times))), kind="stable")
    edges = np.cumsum(np.bincount(course.snapshot))[:-1]

    def by_snapshot(rows: np.ndarray) -> list[np.ndarray]:
        return np.split(rows.take(order, axis=0), edges)

    clouds = by_snapshot(course.points)
    _refuse_constants(clouds, names, warnings)
    labels = {name: joined(part.labels[name] for part in course.parts) for name in options.labels}
    for name, texts in labels.items():
        course.notes += twin_notes(name, np.unique(sampled(texts)).tolist())
    noun = "row" if course.counts is None else "particle"
    course.notes += [f"{quoted(test)} left out {counted(n, noun)}." for test, n in course.losses.particles.items()]
    warn_of_emptied_times(course)
    note_shares(course)
    course.notes += transform_notes
    others = tuple(name for name in first.table.columns if name not in (first.table.time_column, *names))
    is_embedding = set(first.state.values()) <= first.table.embedded
    recording = Recording(course.transforms, implied_windows(course), *find_saturation(course), others, is_embedding)

    # The first note says what became of the columns in use. Each of the others has a note that it was left out.
    roles = "; ".join(f"{role} {listed(columns, 6)}" for role, columns in first.roles.items() if columns)
    notes = [f"Columns: {roles}.", *(note for table in tables for note in table.notes), *course.notes]
    source = {
        "files": files,
        "options": options.given(),
        "time_column": first.table.time_column,
        "time_unit": course.axis.unit,
        "time_origin": course.axis.origin,
        "columns": first.state,
    }
    return assemble(
        course.times,
        clouds,
        names,
        map(for_caller, dict.fromkeys(notes)),
        map(for_caller, dict.fromkeys(warnings + course.warnings + doubts)),
        source,
        {name: by_snapshot(texts) for name, texts in labels.items()},
        None if course.counts is None else by_snapshot(course.counts),
        recording,
    )


def _refuse_constants(clouds: list[np.ndarray], names: list[str], warnings: list[str]) -> None:
    for j, name in enumerate(names):
        if all((cloud[:, j] == cloud[0, j]).all() for cloud in clouds):
            is_fixed = len({cloud[0, j] for cloud in clouds}) == 1
            how = f"(always {clouds[0][0, j]:g})" if is_fixed else "within each snapshot"
            problem = f"The column {quoted(name)} is constant {how}, so it has no density to fit."
            causes = [warning for warning in warnings if code_of(warning) == DROPPED]
            raise InputError(" ".join([problem, *causes[:1], "Choose the columns that vary with --columns."]))
