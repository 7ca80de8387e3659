"""Data frames of pandas and polars, Arrow tables and Parquet files."""

import io
from typing import Any

import numpy as np

from ..column_names import needed_columns
from ..options import Options
from ..table import Table, as_cells, make_table


def is_frame(source: Any) -> bool:
    return _library(source) is not None and hasattr(source, "columns")


def _library(source: Any) -> str | None:
    """By its ancestors too: the `obs` of a slice of an AnnData is a frame of anndata's own class."""
    packages = (kind.__module__.split(".")[0] for kind in type(source).__mro__)
    return next((name for name in packages if name in ("pandas", "polars", "pyarrow")), None)


def frame_columns(frame: Any) -> tuple[list[Any], list[np.ndarray]]:
    library = _library(frame)
    if library == "pandas":
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        return list(frame.columns), [as_cells(frame.iloc[:, j].to_numpy()) for j in range(frame.shape[1])]
    if library == "polars":
        frame = frame.collect() if hasattr(frame, "collect") else frame
        return frame.columns, [_flat(series) for series in frame.get_columns()]
    names = ["" if name.startswith("__index_level_") else name for name in frame.column_names]
    return names, [_flat(column) for column in frame.columns]


def frame_table(origin: str, frame: Any) -> Table:
    names, columns = frame_columns(frame)
    is_numbered = [str(name) for name in names] == [str(j) for j in range(len(names))]  # pandas' default
    return make_table(origin, None if is_numbered else names, columns)


def read_parquet(origin: str, content: bytes, options: Options) -> list[Table]:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content))
    names = file.schema_arrow.names
    kept = needed_columns(names, options) if options.columns else None
    table = frame_table(origin, file.read(kept and [names[j] for j in kept]))
    table.unread = [name for name in names if name not in table.columns]
    return [table]


def _flat(column: Any) -> np.ndarray:
    if str(getattr(column, "type", "")).startswith("dictionary"):
        column = column.cast(column.type.value_type)  # else a null takes some category's value
    values = np.asarray(column)
    return as_cells(values) if values.ndim == 1 else np.full(len(values), "(a list)", dtype=object)
