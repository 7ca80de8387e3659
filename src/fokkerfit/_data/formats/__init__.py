"""One reader for each format. A file's first bytes say which format it has, whatever its name."""

import gzip
import hashlib
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from ..._errors import InputError, install_advice
from .. import limits
from ..options import Options
from ..table import Table
from ..wording import clean
from .annotated import read_h5ad
from .arrays import read_numpy
from .fcs import read_fcs
from .frames import read_parquet
from .matlab import is_matlab_4, read_matlab, read_matlab_73
from .sheets import ZIP, is_workbook
from .text import read_text
from .workbook import read_workbook

Reader = Callable[[str, Any, Options], list[Table]]

# These take a path or an open file, and load only what is asked for. The others take the file's bytes.
_HDF5_READERS: dict[bytes, Reader] = {b"\x89HDF": read_h5ad, b"MATLAB 7": read_matlab_73}
_READERS = _HDF5_READERS | {b"FCS2.": read_fcs, b"FCS3.": read_fcs, b"MATLAB 5": read_matlab}
_READERS |= {b"PAR1": read_parquet, b"\x93NUMPY": read_numpy}
_NOT_READ = {
    b"MuData": "is a MuData file. Save one modality as .h5ad, as with data['rna'].write_h5ad(path).",
    b"ITEM: ": "is a LAMMPS dump. Convert it to a table with the columns time, x, y and z.",
}
_EXTRAS = {"anndata": "anndata", "h5py": "matlab", "pyarrow": "parquet"}
_PIECE_BYTES = 1 << 22


def read_file(path: Path, options: Options, is_alone: bool) -> tuple[list[Table], dict[str, Any]]:
    """Return the tables in a file, and the file's provenance. `is_alone` says that no other file is read with it."""
    origin = clean(path.name)
    try:
        with path.open("rb") as file:
            if path.is_file() and (start := file.peek(16)).startswith((*_HDF5_READERS, *_NOT_READ)):
                size, digest = path.stat().st_size, hashlib.file_digest(file, "sha256")
                with _explained(origin):
                    tables = _reader(origin, start)(origin, path, options)
            else:
                limits.check_size(origin, path.stat().st_size)
                content = file.read() if path.is_file() else _drained(origin, file)
                size, digest = len(content), hashlib.sha256(content)
                tables = _read_content(origin, content, options, is_alone)
    except OSError as error:
        raise InputError(f"Cannot read {clean(str(path))}: {error.strerror or error}. Check the path.") from None
    return tables, {"name": origin, "bytes": size, "sha256": digest.hexdigest()}


def _drained(origin: str, stream: IO[bytes] | gzip.GzipFile) -> bytes:
    """Read a stream of unknown length in pieces, since asking for the limit at once would reserve that much memory."""
    content = io.BytesIO()
    while piece := stream.read(_PIECE_BYTES):
        limits.check_size(origin, content.tell() + content.write(piece))
    return content.getvalue()


def _read_content(origin: str, content: bytes, options: Options, is_alone: bool) -> list[Table]:
    with _explained(origin):
        if content.startswith(b"\x1f\x8b"):
            content = _drained(origin, gzip.GzipFile(fileobj=io.BytesIO(content)))
        if not content or content.isspace():
            raise InputError(f"{origin} is empty. Export it again.")
        reader = _reader(origin, content)
        if options.part is not None and reader in (read_text, read_parquet):
            raise InputError(f"{origin} has no sheets, variables or embeddings. Leave out --part.")
        if reader is read_fcs and not is_alone:  # the times are the files', and not their data sets'
            options = replace(options, times=(), time_column=None)
        if reader is not read_text:
            return reader(origin, io.BytesIO(content) if reader in _HDF5_READERS.values() else content, options)
    return read_text(origin, content, options)  # it is our own parser, whose faults must not pass for the file's


def _reader(origin: str, content: bytes) -> Reader:
    """Return the reader for a file that begins so. A known format that cannot be read is refused by name."""
    for signature, advice in _NOT_READ.items():
        if content.startswith(signature):
            raise InputError(f"{origin} {advice}")
    if is_workbook(origin, content):
        return read_workbook
    if is_matlab_4(content):
        return read_matlab
    if not content.startswith(ZIP):
        return next((reader for signature, reader in _READERS.items() if content.startswith(signature)), read_text)
    if all(name.endswith(".npy") for name in zipfile.ZipFile(io.BytesIO(content)).namelist()):
        return read_numpy
    raise InputError(f"{origin} is an archive, but not .xlsx, .ods or .npz. Unpack it, or save it as .xlsx or CSV.")


@contextmanager
def _explained(origin: str) -> Iterator[None]:
    """Turn any failure of a library into a refusal, since parsers fail on a damaged file in too many ways to list.

    Their warnings, about styles, older layouts and objects that we report ourselves, are silenced.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"Reading {origin} needs more memory than there is. Export fewer rows or columns.") from None
    except Exception as error:
        if isinstance(error, ImportError) and (library := (error.name or "").split(".")[0]) in _EXTRAS:
            raise InputError(f"Reading {origin} needs {library}. {install_advice(_EXTRAS[library])}") from None
        cause = clean(f"{type(error).__name__}: {error}")[:200]
        raise InputError(f"{origin} is damaged or of an unknown kind ({cause}). Export it again.") from error
