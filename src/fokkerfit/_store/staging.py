"""The hidden folder in which a result is written. A lock tells one in use from one that a killed process left."""

import contextlib
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path

_PREFIX, _DIGITS = ".fokkerfit-", 12
_ABANDONED_SECONDS = 3600  # where folders cannot be locked: far longer than any save takes


@contextlib.contextmanager
def staging_folder(parent: Path) -> Iterator[Path]:
    while True:
        folder = parent / (_PREFIX + secrets.token_hex(_DIGITS // 2))
        try:
            folder.mkdir(parents=True)
            with _lock(folder) as is_ours:
                if is_ours is not False and folder.exists():  # else another save took it for abandoned
                    yield folder
                    return
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def remove_abandoned(parent: Path) -> None:
    with contextlib.suppress(OSError):
        for folder in parent.glob(_PREFIX + "[0-9a-f]" * _DIGITS):
            with _lock(folder) as is_ours:
                if is_ours or (is_ours is None and time.time() - folder.stat().st_mtime > _ABANDONED_SECONDS):
                    shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def _lock(folder: Path) -> Iterator[bool | None]:
    """Whether we now hold the folder's lock, or None if it cannot be locked."""
    with contextlib.ExitStack() as held:
        is_ours = None
        if sys.platform != "win32":
            import fcntl

            try:
                held.callback(os.close, descriptor := os.open(folder, os.O_RDONLY | os.O_DIRECTORY))
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                is_ours = True
            except OSError as error:
                is_ours = False if isinstance(error, BlockingIOError) else None
        yield is_ours
