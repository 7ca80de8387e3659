"""One reader a format. A file's first bytes say which format it has, whatever its name."""

import gzip
import hashlib
import io
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..._errors import InputError
from .. import limits
from ..options import Options
from ..table import Table
from ..wording import clean
from .annotated import read_h5ad
from .arrays import read_matlab, read_numpy
from .fcs import read_fcs
from .frames import read_parquet
from .text import read_text
from .workbook import read_workbook

Reader = Callable[[str, bytes, Options], list[Table]]

_READERS: dict[bytes, Reader] = {
    b"FCS2.": read_fcs,
    b"FCS3.": read_fcs,
    b"PAR1": read_parquet,
    b"\x93NUMPY": read_numpy,
    b"MATLAB 5": read_matlab,
    b"MATLAB 7": read_matlab,
}
_EXTRAS = {"anndata": "anndata", "pyarrow": "parquet"}
_HDF5 = b"\x89HDF"


def read_file(path: Path, options: Options) -> tuple[list[Table], dict[str, Any]]:
    """The tables in a file, and the file's provenance."""
    origin = clean(path.name)
    try:
        with path.open("rb") as file:
            if path.is_file() and file.peek(4).startswith(_HDF5):
                size, digest = path.stat().st_size, hashlib.file_digest(file, "sha256")
                tables = guarded(origin, lambda: read_h5ad(origin, path, options))
            else:
                limits.check_size(origin, path.stat().st_size)
                content = file.read() if path.is_file() else file.read(limits.FILE_BYTES + 1)
                size, digest = len(content), hashlib.sha256(content)
                tables = _read_content(origin, content, options)
    except OSError as error:
        raise InputError(f"Cannot read {clean(str(path))}: {error.strerror or error}. Check the path.") from None
    return tables, {"name": origin, "bytes": size, "sha256": digest.hexdigest()}


def _read_content(origin: str, content: bytes, options: Options) -> list[Table]:
    if content.startswith(b"\x1f\x8b"):
        packed = io.BytesIO(content)
        content = guarded(origin, lambda: gzip.GzipFile(fileobj=packed).read(limits.FILE_BYTES + 1))
    limits.check_size(origin, len(content))
    if not content or content.isspace():
        raise InputError(f"{origin} is empty. Export it again.")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{origin} is an old (.xls) or a password-protected workbook. Save it as plain .xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        reader = guarded(origin, lambda: _archive_reader(origin, content))
    else:
        reader = next((reader for start, reader in _READERS.items() if content.startswith(start)), read_text)
    if options.part is not None and reader in (read_text, read_fcs, read_parquet):
        raise InputError(f"{origin} has no sheets, variables or embeddings. Leave out --part.")
    if reader is read_text:
        return read_text(origin, content, options)
    return guarded(origin, lambda: reader(origin, content, options))


def _archive_reader(origin: str, content: bytes) -> Reader:
    members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    limits.check_size(f"{origin}, unpacked,", sum(member.file_size for member in members))
    if any(member.filename == "xl/workbook.xml" for member in members):
        return read_workbook
    if all(member.filename.endswith(".npy") for member in members):
        return read_numpy
    raise InputError(f"{origin} is an archive, but not .xlsx or .npz. Unpack it, or save the table as .xlsx or CSV.")


def guarded(origin: str, read: Callable[[], Any]) -> Any:
    """Parsers of binary formats fail on a damaged file in too many ways to list."""
    try:
        return read()
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, ImportError) and (library := (error.name or "").split(".")[0]) in _EXTRAS:
            remedy = f"pip install 'fokkerfit[{_EXTRAS[library]}]'"
            raise InputError(f"Reading {origin} needs {library}. Install it with: {remedy}") from None
        cause = clean(f"{type(error).__name__}: {error}")[:200]
        raise InputError(f"{origin} is damaged or of an unknown kind ({cause}). Export it again.") from error
