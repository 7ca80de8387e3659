"""A result's folder: written whole or not at all, and never at the cost of other files."""

import json
import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._errors import InputError
from .archive import damaged, unpack

SUMMARY, MODEL, REPORT = "summary.json", "model.npz", "report.html"


def as_json(summary: Mapping[str, Any]) -> str:
    return json.dumps(summary, indent=2, allow_nan=False)


def as_path(path: str | os.PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"A fit's folder is given by its path, not {path!r}.")
    return Path(os.path.expanduser(path))


def check_destination(folder: Path, force: bool) -> None:
    """Refuse now what `write_files` would refuse after the fit."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, and a result needs a folder. Choose another name with --out.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write in {nearest}. Choose another folder with --out.")
    for name in (SUMMARY, MODEL, REPORT):
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder, where a result has a file. Choose another --out.")
        if os.path.lexists(folder / name) and not force:
            raise InputError(
                f"{folder} already holds a result ({name}). Replace it with --force, or use another --out."
            )


def write_files(folder: Path, files: Mapping[str, bytes | None]) -> None:
    """Put files into a folder, by relative path. None removes one that an earlier result left.

    Nothing there changes until every file is safely on the disk.
    """
    is_new = not folder.is_dir()
    staging = (folder.parent if is_new else folder) / f".fokkerfit-{secrets.token_hex(6)}"
    try:
        staging.mkdir(parents=True)
        for name, content in files.items():
            if content is not None:
                _write(staging / name, content)
        try:
            _publish(staging, folder, files)
        except KeyboardInterrupt:
            _publish(staging, folder, files)
            raise
    except OSError as error:
        raise InputError(
            f"Cannot write the result to {folder}: {error.strerror or error}. Make room, or choose another folder."
        ) from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _publish(staging: Path, folder: Path, files: Mapping[str, bytes | None]) -> None:
    """Renames only. It can be repeated after an interruption."""
    if not folder.is_dir():
        staging.rename(folder)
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
