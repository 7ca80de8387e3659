"""Limits on input, set well above real use so that a wrong file is refused quickly."""

from .._errors import InputError

FILE_BYTES = 2_000_000_000  # also after unpacking; an .h5ad file is read in part and has no limit
TABLE_COLUMNS = 20_000
STATE_COLUMNS = 200
SNAPSHOTS = 10_000


def check_size(origin: str, size: int) -> None:
    if size > FILE_BYTES:
        raise InputError(f"{origin} exceeds the limit of {FILE_BYTES / 1e9:g} GB. Export fewer rows or columns.")


def check_width(origin: str, columns: int) -> None:
    if columns > TABLE_COLUMNS:
        raise InputError(
            f"{origin} has {columns:,} columns; the limit is {TABLE_COLUMNS:,}. "
            "Give one row for each particle, and only the columns that matter."
        )
