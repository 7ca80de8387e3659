"""A copy of an .h5ad file with an annotation added. Its large matrices are never loaded."""

import os
import shutil
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._result.annotation import Annotation
from .staging import locked, staging_folder

# scVelo computes a velocity anew, over ours, unless its basis is listed here.
_SCVELO_BASES = "uns/velocity_params/embeddings"


def check_copy(source: Path, target: Path, force: bool) -> None:
    if target.exists() and source.exists() and os.path.samefile(source, target):
        raise InputError(f"{target} is the input file, which is never changed. Give --out another name.")
    if target.is_dir() or target.exists() and not force:
        alternative = ", or add --force" if target.is_file() else ""
        raise InputError(f"{target} exists already. Choose another --out{alternative}.")


def write_copy(
    source: Path, target: Path, annotated: Callable[[Mapping[str, Any]], Annotation], force: bool
) -> tuple[Annotation, list[str]]:
    """Write the copy, whole or not at all. `annotated` is given the file's embeddings.

    Returns what was added, and the names of the velocities that the file had before and still has.
    """
    import anndata
    import h5py
    from anndata.io import read_elem, write_elem

    with staging_folder(target.parent) as staging, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about older layouts
        with h5py.File(source, "r") as original:
            is_current = "encoding-type" in original.attrs
        if is_current:
            shutil.copyfile(source, staging / "copy.h5ad")
        else:
            anndata.read_h5ad(source).write_h5ad(staging / "copy.h5ad")
        with h5py.File(staging / "copy.h5ad", "r+") as opened:
            file: Any = opened
            found = annotated(file.get("obsm", {}))
            if found.obs:
                write_elem(file, "obs", read_elem(file["obs"]).assign(**found.obs))  # pyright: ignore
            for slot, entries in (("obsm", found.obsm), ("obsp", found.obsp)):
                if slot not in file:
                    write_elem(file, slot, {})
                for key, value in entries.items():
                    write_elem(file[slot], key, value)
            velocities = [key for key in file["obsm"] if key.startswith("velocity_")]
            if _SCVELO_BASES in file:
                ours = [key.removeprefix("velocity_") for key in velocities if key in found.obsm]
                listed: Any = read_elem(file[_SCVELO_BASES])
                write_elem(file["uns/velocity_params"], "embeddings", list(dict.fromkeys([*listed, *ours])))
        with locked(target.parent):
            check_copy(source, target, force)
            os.replace(staging / "copy.h5ad", target)
    return found, [key for key in velocities if key not in found.obsm]
