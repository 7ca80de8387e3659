"""AnnData objects and .h5ad files: labels and times from `obs`, the state from an embedding or a matrix of genes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ..limits import STATE_COLUMNS
from ..options import Options
from ..table import Table, as_cells, make_table
from ..wording import listed, quoted
from .frames import frame_columns

_BLOCK_CELLS = 4_000_000  # of a matrix on the disk, loaded at a time


class _Matrix(NamedTuple):
    names: list[str]  # of its columns
    values: Any  # which may still be on the disk
    is_embedding: bool = False


def is_annotated(source: Any) -> bool:
    return all(hasattr(source, name) for name in ("obs", "obsm", "var_names"))


def read_h5ad(origin: str, source: Any, options: Options) -> list[Table]:
    import anndata
    import h5py
    from anndata.io import read_elem, sparse_dataset

    def opened(node: Any) -> Any:
        if isinstance(node, h5py.Dataset):
            return node
        return sparse_dataset(node) if "_matrix" in node.attrs.get("encoding-type", "") else read_elem(node)

    def genes(group: Any) -> list[str]:
        return np.asarray(read_elem(group[group.attrs["_index"]])).astype(str).tolist()

    with h5py.File(source, "r") as h5:
        file: Any = h5
        if "obs" not in file:
            raise InputError(f"{origin} is an HDF5 file, but not AnnData. Save its table as .h5ad, .npz or CSV.")
        if "encoding-type" not in file["obs"].attrs:  # from before 2020, which only the whole reader understands
            return [annotated_table(origin, anndata.read_h5ad(source), options)]
        parts = _embeddings({key: opened(node) for key, node in file.get("obsm", {}).items()})
        layers = {f"layers/{key}": node for key, node in file.get("layers", {}).items()}
        for key, node in {"X": file.get("X"), **layers, "raw": file.get("raw/X")}.items():
            if node is not None and node.attrs.get("encoding-type") != "null":
                parts[key] = _Matrix(genes(file["raw/var" if key == "raw" else "var"]), opened(node))
        obs: Any = read_elem(file["obs"])
        # SeuratDisk writes a factor as its codes, with no attribute that links them to its levels.
        for name, levels in file["obs"].get("__categories", {}).items():
            if name in obs and "categories" not in file["obs"][name].attrs:
                obs[name] = obs[name].map(dict(enumerate(read_elem(levels))))  # pyright: ignore[reportArgumentType]
        return [_table(origin, obs, parts, options)]


def annotated_table(origin: str, data: Any, options: Options) -> Table:
    parts = _embeddings(data.obsm)
    layers = {f"layers/{key}": value for key, value in data.layers.items() if key is not None}
    has_x = not data.isbacked or "X" in data.file
    for key, value in {"X": data.X if has_x else None, **layers, "raw": data.raw and data.raw.X}.items():
        if value is not None:
            parts[key] = _Matrix([*map(str, (data.raw if key == "raw" else data).var_names)], value)
    return _table(origin, data.obs, parts, options)


def _embeddings(obsm: Mapping[str, Any]) -> dict[str, _Matrix]:
    """The columns of X_pca are named pca1, pca2, ..."""
    parts = {}
    for key, values in obsm.items():
        shape = getattr(values, "shape", ())
        numbers = range(1, shape[1] + 1) if len(shape) == 2 else ()
        suffixes = [f"_{name}" for name in values.columns] if hasattr(values, "iloc") else numbers
        parts[key] = _Matrix([f"{key.removeprefix('X_')}{suffix}" for suffix in suffixes], values, is_embedding=True)
    return parts


def _table(origin: str, obs: Any, parts: dict[str, _Matrix], options: Options) -> Table:
    labels, label_cells = frame_columns(obs)
    part = _part(origin, parts, options)
    names, columns, unread = [], [], []
    notes = [] if part is None else [f"The state comes from {quoted(part)}; --part takes {listed(parts)}."]
    if part is not None and not options.columns:
        names = list(parts[part].names)
        if len(names) > STATE_COLUMNS:
            raise InputError(f"{origin} has {len(names):,} variables in {quoted(part)}. Choose some with --columns.")
        columns = _columns(parts[part].values, range(len(names)))
    count = len(names)

    # Beside that, whatever the options name: a gene in a gate, or a mixture of genes and coordinates.
    genes = part if part is not None and not parts[part].is_embedding else _gene_part(origin, parts, labels, options)
    for key in (key for key, matrix in parts.items() if matrix.is_embedding or key == genes):
        known = parts[key].names
        asked = _named(known, labels, options) - set(names)
        wanted = [j for j, name in enumerate(known) if name in asked]
        if twice := [name for name in asked if known.count(name) > 1]:
            raise InputError(
                f"{origin} has several variables called {quoted(twice[0])}. "
                "Give them distinct names with var_names_make_unique()."
            )
        names += [known[j] for j in wanted]
        columns += _columns(parts[key].values, wanted) if wanted else []
        unread += [name for name in known if name not in names]
        if wanted and key == genes and key != part:
            notes.append(f"Genes come from {quoted(key)}; --part takes {listed(parts)}.")

    table = make_table(origin, [*names, *labels], [*columns, *label_cells])
    table.state, table.unread = list(table.columns)[: count or len(names)], unread
    table.embedded = {name for matrix in parts.values() if matrix.is_embedding for name in matrix.names}
    if genes is None and (absent := [e for e in options.columns if "=" not in e and table.find(e) is None]):
        _refuse(origin, f"has no X, and no column {quoted(absent[0])} elsewhere", parts)
    table.notes += notes
    return table


def _named(names: list[str], labels: list[Any], options: Options) -> set[str]:
    """Those that the options name. A gene called TIME is not meant by a test of the label `time`."""
    taken = {str(label).casefold() for label in labels}
    chosen = {entry.split("=", 1)[-1].strip() for entry in options.columns}
    return {name for name in options.mentioned(names) if name.casefold() not in taken or name in chosen}


def _part(origin: str, parts: dict[str, _Matrix], options: Options) -> str | None:
    """The matrix that `part` names, or else the only embedding, or X. None leaves the choice to `columns`."""
    if not parts:
        return None if options.columns else _refuse(origin, "has no X and no embedding", parts)
    if (asked := options.part) is not None:
        spellings = (asked, f"layers/{asked}", asked.removeprefix("obsm/"), asked.replace(".", "/").removesuffix("/X"))
        found = [key for key in spellings if key in parts]
        return found[0] if found else _refuse(origin, f"has no {quoted(asked)}", parts)
    if options.columns:
        return None
    likely = [key for key, matrix in parts.items() if matrix.is_embedding] or (["X"] if "X" in parts else list(parts))
    return likely[0] if len(likely) == 1 else _refuse(origin, "has several embeddings or layers", parts)


def _refuse(origin: str, problem: str, parts: dict[str, _Matrix]) -> None:
    remedy = f"Give --part one of {listed(parts)}" if parts else "Name the state among its labels with --columns"
    raise InputError(f"{origin} {problem}. {remedy}.")


def _gene_part(origin: str, parts: dict[str, _Matrix], labels: list[Any], options: Options) -> str | None:
    """X, unless only `raw` has the genes that are named. The two are on different scales, and are never mixed."""
    found = {key: _named(parts[key].names, labels, options) for key in ("X", "raw") if key in parts}
    if only_raw := found.get("raw", set()) - found.get("X", set()):
        if found.get("X"):
            raise InputError(f"{origin} has {listed(sorted(only_raw))} only in raw. Say --part raw.")
        return "raw"
    return "X" if "X" in parts else None


def _columns(values: Any, wanted: Sequence[int]) -> list[np.ndarray]:
    if hasattr(values, "iloc"):
        return [as_cells(values.iloc[:, j].to_numpy()) for j in wanted]
    if getattr(values, "format", None) == "csc":
        return [as_cells(column) for column in values[:, list(wanted)].toarray().T]
    step = _BLOCK_CELLS // values.shape[-1] + 1
    blocks = (values[begin : begin + step][:, list(wanted)] for begin in range(0, values.shape[0], step))
    chosen = np.concatenate([np.asarray(block.toarray() if hasattr(block, "toarray") else block) for block in blocks])
    return [as_cells(column) for column in chosen.T]
