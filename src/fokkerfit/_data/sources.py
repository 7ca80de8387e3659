"""From whatever the user passed (paths, folders, frames, mappings) to tables."""

import glob
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .formats import read_file
from .formats.annotated import annotated_table, is_annotated
from .formats.arrays import refuse_time_column, variable_tables
from .formats.frames import frame_table, is_frame
from .formats.tracking import recognise_tracking
from .limits import SNAPSHOTS
from .options import Options
from .table import Table, as_cell
from .times import is_time
from .wording import clean, counted, listed, quoted

_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".parquet", ".npy", ".npz", ".mat", ".fcs", ".h5ad"}
_ORIGINALS = {".xls", ".ods", ".lmd"}  # these give way to other data files in their folder, which may be their exports
_SUFFIXES |= _ORIGINALS


def load(source: Any, options: Options) -> list[Table]:
    """Return the tables in `source`."""
    tables = _load(source, options)
    has_points = {table.decimal for table in tables} - {None} == {"point"}  # one file vouches for the others
    for table in tables:
        table.decimal = options.decimal or table.decimal
        table.doubtful_points &= not has_points
        recognise_tracking(table)
    return tables


def load_beside(source: Any, options: Options, decimal: str | None) -> list[Table]:
    """Load a table that accompanies the data, such as a sample sheet. Its cells mean what they would in the data.

    `decimal` is the mark that was stated for the data. It serves only where the table does not show its own.
    """
    tables = load(source, options)
    for table in tables:
        table.decimal, table.facts = table.decimal or decimal, {}
    return tables


def load_one(source: Any, options: Options, decimal: str | None) -> Table:
    """Do as `load_beside`, for a source that must hold one table."""
    first, *others = load_beside(source, options, decimal)
    if others:
        raise InputError(f"One table is needed, not {listed(table.origin for table in (first, *others))}.")
    return first


def _load(source: Any, options: Options) -> list[Table]:
    if isinstance(source, str | os.PathLike):
        source = [source]
    if isinstance(source, list | tuple) and source and all(isinstance(path, str | os.PathLike) for path in source):
        return _load_files([Path(path) for path in source], options)
    if is_annotated(source):
        return [annotated_table("The AnnData", source, options)]
    if is_frame(source):
        if options.part is not None:
            raise InputError("A data frame has no sheets, variables or embeddings. Leave out --part.")
        return [frame_table("The data frame", source)]
    if isinstance(source, np.ndarray):
        return variable_tables("The array", {"array": _array(source)}, options)
    if not isinstance(source, Mapping) or not source:
        raise InputError(
            f"Cannot read {quoted(source)}. Give a path, a list of paths, a data frame, an AnnData, "
            "or a mapping from times to arrays."
        )
    if not all(is_time(as_cell(key)) for key in source):
        return variable_tables("The mapping", {str(key): _array(value) for key, value in source.items()}, options)
    refuse_time_column(options)
    tables = []
    for time, value in source.items():
        is_array = not (isinstance(value, str | os.PathLike) or is_frame(value) or is_annotated(value))
        for table in _load(_array(value) if is_array else value, replace(options, times=())):
            if table.time is not None:
                raise InputError(f"The entry at {quoted(time)} has times of its own. Give one snapshot for each key.")
            origin = table.origin if table.file else f"The snapshot at {quoted(time)}"
            tables.append(replace(table, origin=origin, time=as_cell(time)))
    return tables


def _array(values: Any) -> np.ndarray:
    try:
        return np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else np.asarray(values)
    except ValueError:
        raise InputError("An array has rows of different lengths. Give each as (n,) or (n, d).") from None


def _load_files(given: list[Path], options: Options) -> list[Table]:
    notes: list[str] = []
    paths = [path for entry in given for path in _expand(entry, options, notes)]
    if len(paths) > SNAPSHOTS:
        raise InputError(f"There are {len(paths):,} files; the limit is {SNAPSHOTS:,}. Choose fewer.")
    tables, seen = [], {}
    for path in paths:
        found, file = read_file(path, options, is_alone=len(paths) == 1)
        if file["sha256"] in seen:
            raise InputError(f"{file['name']} has the same contents as {seen[file['sha256']]}. Leave one of them out.")
        seen[file["sha256"]] = file["name"]
        for table in found:
            table.file = file
            table.facts |= {"file": file["name"]} | ({"sheet": clean(table.stem)} if table.stem else {})
            own = clean(Path(path.name.removesuffix(".gz")).stem)
            table.stem = own if not table.stem else table.stem if len(paths) == 1 else f"{own} {table.stem}"
        tables += found
    tables[0].notes += notes
    return tables


def _expand(path: Path, options: Options, notes: list[str]) -> list[Path]:
    """The data files that a path stands for: itself, a folder's files, or those that match a pattern."""
    if "\0" in str(path):
        raise InputError(f"{quoted(path)} has a character that no path can hold. Check the path.")
    path = Path(os.path.expanduser(path))
    if not os.path.exists(path):
        matches = sorted(map(Path, glob.glob(str(path))), key=_natural)
        if not matches:
            raise InputError(f"There is no file or folder {clean(str(path))}. Check the path.")
        return matches
    if not path.is_dir():
        return [path]
    if (path / ".zgroup").exists() or (path / "zarr.json").exists():
        raise InputError(f"{clean(str(path))} is a Zarr store. Save it as .h5ad, with anndata's write_h5ad.")
    aids = {os.path.realpath(aid) for aid in (options.sample_sheet, options.compensate) if isinstance(aid, str)}
    try:
        entries = sorted(
            (p for p in path.iterdir() if p.name[0] not in ".~" and str(p.resolve()) not in aids), key=_natural
        )
    except OSError as error:
        raise InputError(f"Cannot read the folder {clean(str(path))}: {error.strerror}.") from None
    data = [p for p in entries if p.is_file() and _suffix(p) in _SUFFIXES and not p.name.lower().startswith("readme")]
    data = [p for p in data if _suffix(p) == ".fcs"] or [p for p in data if _suffix(p) not in _ORIGINALS] or data
    kinds = sorted({_suffix(p) for p in data})
    if len(kinds) != 1:
        problem = f"holds several kinds of file ({', '.join(kinds)})" if kinds else "holds no data files"
        raise InputError(f"The folder {clean(str(path))} {problem}. Name the files to read.")
    if others := [p.name for p in entries if p not in data]:
        notes.append(f"Read {counted(len(data), kinds[0] + ' file')} and passed over {listed(others)}.")
    return data


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _natural(path: Path) -> list[Any]:
    """A sort key that puts t2 before t10."""
    return [float(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+(?:\.[0-9]+)?)", str(path)))]
