"""The hidden folder in which a result is written, and the lock that keeps two saves apart.

They use no library, because JAX imports `filelock` wherever that is installed, which would delay every fit.
"""

import contextlib
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path

_PREFIX, _DIGITS = ".fokkerfit-", 12
_LOCK = ".fokkerfit.lock"
_PATIENCE = 20.0  # seconds; the lock is held only for a few renames, so a holder that takes longer has been killed


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock. It is a subfolder, since only one can make that, on network file systems too."""
    lock, deadline = folder / _LOCK, time.monotonic() + _PATIENCE
    while True:
        with contextlib.suppress(FileExistsError):
            lock.mkdir()
            break
        if time.monotonic() > deadline:
            deadline += _PATIENCE
            with contextlib.suppress(FileNotFoundError):
                lock.rmdir()
        time.sleep(0.005)
    try:
        yield
    finally:
        with contextlib.suppress(FileNotFoundError):
            lock.rmdir()


@contextlib.contextmanager
def staging_folder(parent: Path) -> Iterator[Path]:
    """Give an empty folder under `parent`, which may be renamed. While it is in use, it is marked as alive."""
    hidden = parent / (_PREFIX + secrets.token_hex(_DIGITS // 2))
    try:
        hidden.mkdir(parents=True)
        with contextlib.ExitStack() as marks:
            with contextlib.suppress(OSError):  # where no file can be locked, no folder is taken for abandoned
                marks.enter_context(_marked_alive(hidden))
            (hidden / "files").mkdir()
            yield hidden / "files"
    finally:
        shutil.rmtree(hidden, ignore_errors=True)


def remove_abandoned(parent: Path) -> None:
    """Remove the staging folders that killed processes have left: those with files, and no mark of life."""
    for files in parent.glob(_PREFIX + "[0-9a-f]" * _DIGITS + "/files"):
        with contextlib.suppress(OSError):
            with _marked_alive(files.parent):
                shutil.rmtree(files, ignore_errors=True)
            shutil.rmtree(files.parent)


@contextlib.contextmanager
def _marked_alive(hidden: Path) -> Iterator[None]:
    """Lock a file in the folder, or raise OSError if another has. The system frees it when a process is killed."""
    with (hidden / "alive").open("ab") as file:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
