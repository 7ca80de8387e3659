"""The hidden folder in which a result is written, and the locks that keep two saves apart."""

import contextlib
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock

_PREFIX, _DIGITS = ".fokkerfit-", 12
_LOCK = ".fokkerfit.lock"


@contextlib.contextmanager
def locked(folder: Path, timeout: float = -1) -> Iterator[None]:
    """Hold the folder's lock. The system frees it if the process is killed, and its file is gone afterwards."""
    with FileLock(folder / _LOCK, timeout):
        try:
            yield
        finally:
            with contextlib.suppress(OSError):  # one who waits for this lock notices, and makes a new file
                (folder / _LOCK).unlink()


@contextlib.contextmanager
def staging_folder(parent: Path) -> Iterator[Path]:
    """Give an empty folder under `parent`, which may be renamed. While it is in use, a lock marks it as alive."""
    hidden = parent / (_PREFIX + secrets.token_hex(_DIGITS // 2))
    try:
        with locked(hidden):
            (hidden / "files").mkdir()
            yield hidden / "files"
    finally:
        shutil.rmtree(hidden, ignore_errors=True)


def remove_abandoned(parent: Path) -> None:
    """Remove the staging folders that killed processes have left: those with files, whose lock nobody holds."""
    for files in parent.glob(_PREFIX + "[0-9a-f]" * _DIGITS + "/files"):
        with contextlib.suppress(OSError):  # the TimeoutError of a lock that is held is one
            with locked(files.parent, timeout=0):
                shutil.rmtree(files, ignore_errors=True)
            files.parent.rmdir()
