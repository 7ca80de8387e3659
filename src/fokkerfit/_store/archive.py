"""An `.npz` file without pickle: arrays, and a versioned JSON manifest that says what they are."""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._errors import InputError
from .upgrades import FORMAT

# What the summary holds in a fit that was saved without a checksum.
_EARLY_SUMMARY = (
    *("verdict", "method", "columns", "span", "snapshots", "model", "parameters", "diffusion", "correlations"),
    *("intervals", "checks", "warnings", "hold_out", "assumptions", "data", "settings", "steps", "history"),
    *("versions", "seconds"),
)
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, RuntimeError, SyntaxError)


def pack(manifest: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> bytes:
    """Return the file's bytes. The entries carry no date, so that the same fit gives the same file."""
    manifest = {"format": FORMAT, "fokkerfit": __version__, **manifest}
    text = json.dumps({**manifest, "sha256": _checksum(manifest, arrays)}, allow_nan=False)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in {"manifest": np.frombuffer(text.encode(), np.uint8), **arrays}.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return buffer.getvalue()


def unpack(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return a file's manifest and arrays. Refuse one that is damaged, or of a newer format."""
    content = io.BytesIO(path.read_bytes())
    try:
        with zipfile.ZipFile(content) as archive:
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)
                for name in archive.namelist()
            }
        manifest = json.loads(arrays.pop("manifest").tobytes())
        is_newer = manifest["format"] > FORMAT
    except (*_DAMAGE, OSError):
        raise damaged(path) from None
    if is_newer:
        raise InputError(
            f"{path} was saved by a newer fokkerfit ({manifest.get('fokkerfit')}, format {manifest['format']}), and "
            f"this one ({__version__}) reads up to format {FORMAT}. Upgrade fokkerfit."
        )
    if "sha256" in manifest:
        is_whole = manifest.pop("sha256") == _checksum(manifest, arrays)
    else:
        is_whole = "fit" not in manifest or all(key in (manifest.get("summary") or ()) for key in _EARLY_SUMMARY)
    if not is_whole:
        raise damaged(path)
    return manifest, arrays


def _checksum(manifest: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> str:
    """Hash all contents together. The zip's own checksums miss a file that was changed and zipped again."""
    digest = hashlib.sha256(json.dumps(manifest).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged, or is not a saved fit. Restore it from a copy, or run the fit again.")
