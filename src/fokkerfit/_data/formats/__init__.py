"""One reader a format. A file's first bytes say which format it has, whatever its name."""

import gzip
import hashlib
import io
import zipfile
from collections.abc import Callable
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
from .sheets import is_workbook
from .text import read_text
from .workbook import read_workbook

Reader = Callable[[str, bytes, Options], list[Table]]

_READERS: dict[bytes, Reader] = {
    b"FCS2.": read_fcs,
    b"FCS3.": read_fcs,
    b"PAR1": read_parquet,
    b"\x93NUMPY": read_numpy,
    b"MATLAB 5": read_matlab,
}
# These take a path or a file, and load only what is asked for.
_HDF5_READERS = {b"\x89HDF": read_h5ad, b"MATLAB 7": read_matlab_73}
_EXTRAS = {"anndata": "anndata", "h5py": "matlab", "pyarrow": "parquet"}
_PIECE_BYTES = 1 << 22


def read_file(path: Path, options: Options, is_alone: bool) -> tuple[list[Table], dict[str, Any]]:
    """The tables in a file, and the file's provenance. `is_alone` says that no other file is read with it."""
    origin = clean(path.name)
    try:
        with path.open("rb") as file:
            if path.is_file() and (reader := _reader_of(file.peek(16), _HDF5_READERS)):
                size, digest = path.stat().st_size, hashlib.file_digest(file, "sha256")
                tables = guarded(origin, lambda: reader(origin, path, options))
            else:
                limits.check_size(origin, path.stat().st_size)
                content = file.read() if path.is_file() else drained(origin, file)
                size, digest = len(content), hashlib.sha256(content)
                tables = _read_content(origin, content, options, is_alone)
    except OSError as error:
        raise InputError(f"Cannot read {clean(str(path))}: {error.strerror or error}. Check the path.") from None
    return tables, {"name": origin, "bytes": size, "sha256": digest.hexdigest()}


def _reader_of(start: bytes, readers: dict[bytes, Any]) -> Any:
    return next((reader for mark, reader in readers.items() if start.startswith(mark)), None)


def drained(origin: str, stream: IO[bytes] | gzip.GzipFile) -> bytes:
    """In pieces, since asking for the limit at once would reserve that much memory."""
    content = io.BytesIO()
    while piece := stream.read(_PIECE_BYTES):
        limits.check_size(origin, content.tell() + content.write(piece))
    return content.getvalue()


def _read_content(origin: str, content: bytes, options: Options, is_alone: bool) -> list[Table]:
    if content.startswith(b"\x1f\x8b"):
        packed = gzip.GzipFile(fileobj=io.BytesIO(content))
        content = guarded(origin, lambda: drained(origin, packed))
    if not content or content.isspace():
        raise InputError(f"{origin} is empty. Export it again.")
    if in_part := _reader_of(content, _HDF5_READERS):
        return guarded(origin, lambda: in_part(origin, io.BytesIO(content), options))
    reader = guarded(origin, lambda: _reader(origin, content))
    if options.part is not None and reader in (read_text, read_parquet):
        raise InputError(f"{origin} has no sheets, variables or embeddings. Leave out --part.")
    if reader is read_fcs and not is_alone:  # the times are the files', and not their data sets'
        options = replace(options, times=(), time_column=None)
    if reader is read_text:
        return read_text(origin, content, options)
    return guarded(origin, lambda: reader(origin, content, options))


def _reader(origin: str, content: bytes) -> Reader:
    if is_workbook(origin, content):
        return read_workbook
    if not content.startswith(b"PK\x03\x04"):
        return read_matlab if is_matlab_4(content) else _reader_of(content, _READERS) or read_text
    if all(name.endswith(".npy") for name in zipfile.ZipFile(io.BytesIO(content)).namelist()):
        return read_numpy
    raise InputError(f"{origin} is an archive, but not .xlsx, .ods or .npz. Unpack it, or save it as .xlsx or CSV.")


def guarded(origin: str, read: Callable[[], Any]) -> Any:
    """Parsers of binary formats fail on a damaged file in too many ways to list."""
    try:
        return read()
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"Reading {origin} needs more memory than there is. Export fewer rows or columns.") from None
    except Exception as error:
        if isinstance(error, ImportError) and (library := (error.name or "").split(".")[0]) in _EXTRAS:
            raise InputError(f"Reading {origin} needs {library}. {install_advice(_EXTRAS[library])}") from None
        cause = clean(f"{type(error).__name__}: {error}")[:200]
        raise InputError(f"{origin} is damaged or of an unknown kind ({cause}). Export it again.") from error
