"""A result's folder: written whole or not at all, and never at the cost of other files."""

import contextlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._errors import InputError
from .archive import damaged, unpack
from .staging import locked, remove_abandoned, staging_folder

SUMMARY, MODEL, REPORT = "summary.json", "model.npz", "report.html"
_NAME_BYTES, _PATH_BYTES = 255, 4000  # of common file systems, with room in the path for a result's own files


def as_json(summary: Mapping[str, Any]) -> str:
    return json.dumps(summary, indent=2, allow_nan=False)


def as_path(path: str | os.PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"A fit's folder is given by its path, not {path!r}.")
    try:
        folder = Path(os.path.expanduser(path))
        spelt = os.fsencode(folder)
    except (TypeError, ValueError):
        folder, spelt = Path(), b"\0"
    if b"\0" in spelt:
        raise InputError(f"{path!r} has a character that no path can hold. Choose another name.")
    if len(spelt) > _PATH_BYTES or any(len(os.fsencode(part)) > _NAME_BYTES for part in folder.parts):
        raise InputError(f"The name {str(folder)[:40]}... is too long for a folder. Choose a shorter one.")
    return folder


def holds_fit(folder: Path) -> bool:
    """Whether a usable fit, or a group of them, is saved there. A failed fit must not replace it."""
    if os.path.isfile(folder / MODEL):
        return True
    try:
        return read_summary(folder)["verdict"] != "failed"
    except (InputError, OSError):
        return False


def check_destination(folder: Path, force: bool) -> None:
    """Refuse now what `write_files` would refuse after the fit."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, and a result needs a folder. Choose another name with --out.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write in {nearest}. Choose another folder with --out.")
    for name in (SUMMARY, MODEL, REPORT):
        if os.path.isdir(folder / name):
            raise InputError(f"{folder / name} is a folder, where a result has a file. Choose another --out.")
        if os.path.lexists(folder / name) and not force:
            raise InputError(
                f"{folder} already holds a result ({name}). Replace it with --force, or use another --out."
            )


def write_files(folder: Path, files: Mapping[str, bytes | None], force: bool = True) -> None:
    """Put files into a folder, by relative path. None removes one that an earlier result left.

    Nothing there changes until every file is safely on the disk. Without `force`, a result that is there by then is
    kept and this one refused, so that of two fits that race to one folder only one reports success.
    """
    try:
        remove_abandoned(folder.parent)
        remove_abandoned(folder)
        with staging_folder(folder if folder.is_dir() else folder.parent) as staging:
            for name, content in files.items():
                if content is not None:
                    _write(staging / name, content)
            if not folder.is_dir():
                with contextlib.suppress(OSError):  # if another save has just made the folder
                    staging.rename(folder)
                    return
                folder.mkdir(exist_ok=True)
            with locked(folder):
                if not force:
                    check_destination(folder, force)
                try:
                    _publish(staging, folder, files)
                except KeyboardInterrupt:
                    _publish(staging, folder, files)
                    raise
    except OSError as error:
        raise InputError(
            f"Cannot write the result to {folder}: {error.strerror or error}. Make room, or choose another folder."
        ) from None


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _publish(staging: Path, folder: Path, files: Mapping[str, bytes | None]) -> None:
    """Move the files into the folder, by renaming only. It can be repeated after an interruption."""
    for name, content in files.items():
        if content is None:
            (folder / name).unlink(missing_ok=True)
        elif (staging / name).exists():
            (folder / name).parent.mkdir(exist_ok=True)
            (staging / name).replace(folder / name)


def model_file(path: str | os.PathLike) -> Path:
    """The `model.npz` of a saved fit, given its folder or one of its files."""
    file = _folder_or_archive(path)
    if file.is_file():
        return file
    summary = read_summary(path)
    if "groups" in summary:
        names = ", ".join(str(file.parent / entry["folder"]) for entry in summary["groups"][:3] if entry["folder"])
        raise InputError(f"{file.parent} holds one fit for each group. Name one of its folders, such as {names}.")
    raise InputError(f"The fit in {file.parent} failed, so there is no model. `fokkerfit show` says why.")


def read_summary(path: str | os.PathLike) -> dict[str, Any]:
    """The summary of a fit, of a failed fit or of groups. A fit's comes from `model.npz`, which has checksums."""
    archive = _folder_or_archive(path)
    file = archive if archive.is_file() else archive.with_name(SUMMARY)
    if not file.is_file():
        raise InputError(f"There is no saved fit at {path}. Give the folder that `fokkerfit fit` wrote.")
    try:
        summary = unpack(file)[0].get("summary") if file is archive else json.loads(file.read_bytes())
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError):
        raise damaged(file) from None
    if not isinstance(summary, dict) or not {"verdict", "columns", "versions"} <= set(summary):
        raise damaged(file)
    if file is not archive and summary["verdict"] != "failed" and "groups" not in summary:
        raise InputError(f"{archive} is missing. Restore it from a copy, or run the fit again.")
    return summary


def _folder_or_archive(path: str | os.PathLike) -> Path:
    path = as_path(path)
    if not path.is_file():
        return path / MODEL
    return path.with_name(MODEL) if path.name in (SUMMARY, REPORT) else path
