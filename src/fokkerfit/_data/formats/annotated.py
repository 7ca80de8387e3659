"""AnnData objects and .h5ad files: labels and times from `obs`, the state from an embedding or from `X`."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..limits import STATE_COLUMNS
from ..options import Options
from ..table import Table, as_cells, make_table
from ..wording import listed, quoted
from .frames import frame_columns


def is_annotated(source: Any) -> bool:
    return all(hasattr(source, name) for name in ("obs", "obsm", "var_names"))


def read_h5ad(origin: str, path: Path, options: Options) -> list[Table]:
    import anndata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about older layouts
        data = anndata.read_h5ad(path, backed="r")
        try:
            return [annotated_table(origin, data, options)]
        finally:
            data.file.close()


def annotated_table(origin: str, data: Any, options: Options) -> Table:
    parts = [*data.obsm, "X"]
    part = options.part
    if part is None and not options.columns:
        if len(parts) > 2:
            raise InputError(f"{origin} has several embeddings. Give --part one of {listed(parts)}.")
        part = parts[0]
    if part is not None and part not in parts:
        raise InputError(f"{origin} has no embedding {quoted(part)}. Give --part one of {listed(parts)}.")

    state: dict[str, np.ndarray] = {}
    for key in data.obsm:
        if key == part or (part is None and data.obsm[key].shape[1] <= STATE_COLUMNS):
            state |= _embedding(key, data.obsm[key])
    genes = [str(name) for name in data.var_names]
    if part == "X" and not options.columns:
        if len(genes) > STATE_COLUMNS:
            raise InputError(f"{origin} has {len(genes):,} variables. Choose some with --columns, or add an embedding.")
        wanted = range(len(genes))
    else:
        asked = {name.strip().casefold() for entry in options.columns for name in (entry, entry.partition("=")[2])}
        wanted = [j for j, gene in enumerate(genes) if gene.casefold() in asked]
    if wanted:
        values = _dense(data.X[:, list(wanted)])
        state |= {genes[j]: values[:, k] for k, j in enumerate(wanted)}

    names, columns = frame_columns(data.obs)
    table = make_table(origin, [*state, *names], [*state.values(), *columns])
    table.state = list(table.columns)[: len(state)]
    if part is not None:
        table.notes.append(f"The state comes from {quoted(part)}; --part takes {listed(parts)}.")
    return table


def _embedding(key: str, values: Any) -> dict[str, np.ndarray]:
    """Columns named as pca1, pca2, ... for X_pca."""
    prefix = key.removeprefix("X_")
    if hasattr(values, "iloc"):
        return {f"{prefix}_{name}": as_cells(values[name].to_numpy()) for name in values.columns}
    values = _dense(values)
    return {f"{prefix}{j + 1}": as_cells(values[:, j]) for j in range(values.shape[1])} if values.ndim == 2 else {}


def _dense(values: Any) -> np.ndarray:
    return np.asarray(values.toarray() if hasattr(values, "toarray") else values)
