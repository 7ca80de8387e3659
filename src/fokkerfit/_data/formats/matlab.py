"""MATLAB files of versions 4 to 7.3, as named arrays.

A struct array becomes an array of dictionaries. A table, a sparse matrix or another object becomes None.
"""

import contextlib
import io
import re
import struct
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..._errors import InputError
from ..options import Options
from ..table import Table
from ..wording import listed, quoted
from .arrays import is_cell_array, is_needed, variable_tables

_NUMERIC = re.compile(r"double|single|logical|u?int\d+")


def is_matlab_4(content: bytes) -> bool:
    """That version has no signature: a file begins with a type, a shape, a flag and a name."""
    for order in "<>" if len(content) > 20 else "":
        kind, rows, columns, is_complex, length = struct.unpack(order + "5I", content[:20])
        is_named = 1 < length <= 64 and re.fullmatch(rb"[A-Za-z]\w*\0", content[20 : 20 + length])
        if is_named and re.fullmatch("[01]0[0-5][0-2]", f"{kind:04}") and is_complex < 2:
            return rows * columns < len(content)
    return False


def read_matlab(origin: str, content: bytes, options: Options) -> list[Table]:
    from scipy.io import loadmat, whosmat

    names = None
    with contextlib.suppress(TypeError):  # SciPy cannot list a file that holds an object
        names = options.part and _needed([str(entry[0]) for entry in whosmat(io.BytesIO(content))], options)
    loaded = loadmat(io.BytesIO(content), variable_names=names or None, squeeze_me=True, struct_as_record=False)
    return _tables(origin, {name: _from_scipy(value) for name, value in loaded.items() if name[:2] != "__"}, options)


def read_matlab_73(origin: str, source: Any, options: Options) -> list[Table]:
    import h5py

    with h5py.File(source, "r") as file:
        names = _needed([name for name in map(str, file) if not name.startswith("#")], options)
        return _tables(origin, {name: _from_hdf5(file[name]) for name in names}, options)


def _needed(names: list[str], options: Options) -> list[str]:
    """All of them if the part is not there, so that the refusal can list them."""
    root = re.split(r"[.{]", options.part or "")[0]
    return [name for name in names if root not in names or name == root or is_needed(name, options)]


def _objects(values: Iterable[Any], shape: tuple[int, ...]) -> np.ndarray:
    """Cells or structs, from their values in C order. Texts or single numbers make a plain array."""
    cells = np.fromiter(values, dtype=object).reshape(shape).squeeze()
    if cells.ndim == 0:
        return cells.item()
    if all(isinstance(cell, np.ndarray) and cell.ndim == 0 for cell in cells.flat):
        return np.array([cell.item() for cell in cells.flat], dtype=object).reshape(cells.shape)
    return cells


def _from_scipy(value: Any) -> Any:
    if hasattr(value, "_fieldnames"):
        return {name: _from_scipy(getattr(value, name)) for name in value._fieldnames}
    if isinstance(value, int | float | complex | str):
        return np.asarray(value)
    if type(value) is not np.ndarray:
        return None
    return _objects(map(_from_scipy, value.flat), value.shape) if value.dtype == object else value


def _from_hdf5(node: Any) -> Any:
    """HDF5 shows each array with its axes reversed."""
    kind = node.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if node.attrs.get("MATLAB_empty"):
        return np.zeros(0)
    if kind == "struct":
        fields = {name: node[name] for name in node}
        if any("MATLAB_class" in field.attrs for field in fields.values()) or not fields:
            return {name: _from_hdf5(field) for name, field in fields.items()}
        links = {name: field[()].T for name, field in fields.items()}  # an array of structs, field by field
        shape = next(iter(links.values())).shape
        return _objects(({n: _from_hdf5(node[link[i]]) for n, link in links.items()} for i in np.ndindex(shape)), shape)
    if "MATLAB_sparse" in node.attrs or not (kind in ("cell", "char") or _NUMERIC.fullmatch(kind)):
        return None
    values = node[()].T
    if kind == "cell":
        return _objects((_from_hdf5(node.parent[link]) for link in values.flat), values.shape)
    if kind == "char":
        return np.array(["".join(map(chr, row)) for row in values.reshape(len(values), -1)]).squeeze()
    return None if values.dtype.names else values.squeeze()


def _flatten(fields: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    variables = {}
    for name, value in fields.items():
        variables |= _flatten(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return variables


def _tables(origin: str, loaded: Mapping[str, Any], options: Options) -> list[Table]:
    found = _flatten(loaded)
    variables = {name: value for name, value in found.items() if value is not None}
    remedy = "Write a MATLAB table to CSV with writetable, and make a sparse matrix full."
    if not variables or (options.part in found and options.part not in variables):
        place = f"{origin}, {quoted(options.part)}," if options.part else origin
        raise InputError(f"{place} has no plain arrays. {remedy}")
    grids = [name for name, value in variables.items() if value.ndim > 1 and is_cell_array(value)]
    tables = variable_tables(origin, variables | {name: variables[name].ravel(order="F") for name in grids}, options)
    if grids:
        tables[0].notes.append(f"Took the elements of {listed(grids)} in MATLAB's order, down the columns.")
    if options.part is None and (opaque := [name for name in found if name not in variables]):
        names = [name for name in opaque if name != "None"]  # SciPy's name for any object
        tables[0].warnings.append(f"Passed over what is no plain array: {listed(names) or 'an object'}. {remedy}")
    return tables
