"""Compiled code on the disk. JAX's own store keeps a damaged entry for ever, and locks to limit its size."""

import contextlib
import secrets
import zlib
from pathlib import Path

MOST_BYTES = 500_000_000  # a kind of fit takes about a megabyte
GARBAGE = (2_000_000, 200_000)  # the new objects between two searches for garbage: while importing, and after
_TRIMS = 20  # listing the folder is slow, so it is trimmed only after each twentieth of the limit
_WHOLE, _PARTIAL = ".compiled", ".compiling"
_OURS = (_WHOLE, _PARTIAL, "-cache")  # the last is JAX's suffix; any other file is the user's


class CompilationCache:
    """JAX's cache interface. An entry has a checksum and appears whole, and no trouble with it disturbs a fit."""

    def __init__(self, folder: str) -> None:
        self._path = Path(folder)
        self._bytes_until_trim = 0

    def get(self, key: str) -> bytes | None:
        file = self._path / (key + _WHOLE)
        try:
            content = file.read_bytes()
        except OSError:
            return None
        with contextlib.suppress(OSError):
            file.touch()  # the least recently used go first
        return content[4:] if len(content) > 4 and content[:4] == _checksum(content[4:]) else None

    def put(self, key: str, value: bytes) -> None:
        draft = self._path / (secrets.token_hex(8) + _PARTIAL)
        with contextlib.suppress(OSError):
            try:
                draft.write_bytes(_checksum(value) + value)
                draft.replace(self._path / (key + _WHOLE))
            finally:
                draft.unlink(missing_ok=True)
        self._bytes_until_trim -= len(value)
        if self._bytes_until_trim < 0:
            self._bytes_until_trim = MOST_BYTES // _TRIMS
            with contextlib.suppress(OSError):  # another process is trimming too
                self._trim(MOST_BYTES - self._bytes_until_trim)

    def _trim(self, room: int) -> None:
        entries = [(file.stat(), file) for file in self._path.iterdir() if file.name.endswith(_OURS) and file.is_file()]
        for status, file in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
            room -= status.st_size
            if room < 0:
                file.unlink(missing_ok=True)


def _checksum(value: bytes) -> bytes:
    return zlib.crc32(value).to_bytes(4)
