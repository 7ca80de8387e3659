"""Limits on input, set well above real use so that a wrong file is refused quickly."""

from .._errors import InputError

FILE_BYTES = 2_000_000_000  # also after unpacking; .h5ad and MATLAB 7.3 files are read in part and have none
SHEET_CELLS = 100_000_000  # filled ones, in an .ods file, where a few bytes can state any number
TABLE_COLUMNS = 20_000
LARGEST = 1e150  # of a value or a time, so that its square is finite
COUNT = 9e15  # of one row of a histogram, so that a float holds it exactly
PARTICLES = 9e18  # in all, so that a 64-bit integer does
STATE_COLUMNS = 200
FEW_VALUES = 12  # a column with no more values than this may be a label
SAMPLE_ROWS = 5000  # a guess about a column looks at no more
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


def check_state_width(origin: str, columns: int) -> None:
    if columns > STATE_COLUMNS:
        raise InputError(
            f"{origin} has {columns:,} state columns; the limit is {STATE_COLUMNS}. "
            "Choose some with --columns, and check that each row is a particle."
        )
