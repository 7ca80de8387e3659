"""Finished jobs on the disk, so that a batch can resume."""

import dataclasses
import hashlib
import secrets
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .._data import Snapshots
from .._errors import InputError
from .._store.archive import pack, unpack
from .._store.codec import decode, encode
from .._store.folder import write_files

_PACKAGE = __name__.partition(".")[0]


def keys(function: Callable[..., Any], shared: tuple, jobs: Mapping[str, tuple]) -> dict[str, str]:
    """Return the name under which each job is kept."""
    common = fingerprint(function.__module__, function.__qualname__, shared)
    return {name: fingerprint(common, job) for name, job in jobs.items()}


def fingerprint(*values: Any) -> str:
    """Hash the values together with fokkerfit's own code, so that nothing stale is ever resumed."""
    digest = hashlib.sha256(_source_digest())
    for piece in _pieces(values):
        digest.update(b"%d:" % len(piece) + piece)
    return digest.hexdigest()[:32]


@cache
def _source_digest() -> bytes:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _pieces(value: Any) -> Iterator[bytes]:
    """Yield bytes that stand for the value, and are the same in every process."""
    yield type(value).__name__.encode()
    if isinstance(value, np.ndarray):
        yield from (f"{value.dtype}{value.shape}".encode(), value.tobytes())
    elif isinstance(value, Snapshots):
        yield from _pieces(value.__reduce__()[1])
    elif dataclasses.is_dataclass(value):
        yield from _pieces([getattr(value, field.name) for field in dataclasses.fields(value)])
    elif isinstance(value, Mapping | list | tuple):
        yield b"%d" % len(value)
        for entry in value.items() if isinstance(value, Mapping) else value:
            yield from _pieces(entry)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value))).encode()
    elif callable(value):
        # The user's code may have changed under the same name.
        ours = (getattr(value, "__module__", None) or "").startswith(f"{_PACKAGE}.")
        yield f"{value.__module__}.{value.__qualname__}".encode() if ours else secrets.token_bytes()
    else:
        yield repr(value).encode()


def recall(folder: Path, key: str) -> tuple[Any, float] | None:
    """Return a finished job's value and seconds. A missing or damaged file leaves the job to do."""
    try:
        manifest, arrays = unpack(folder / f"{key}.npz")
        return decode(manifest["value"], arrays), manifest["seconds"]
    except (InputError, OSError, KeyError, TypeError):
        return None


def remember(folder: Path, key: str, name: str, value: Any, seconds: float) -> None:
    arrays: dict[str, np.ndarray] = {}
    manifest = {"job": name, "seconds": seconds, "value": encode(value, arrays)}
    write_files(folder, {f"{key}.npz": pack(manifest, arrays)})
