"""Lines of delimited text as rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator

Numbered = Iterable[tuple[list[str], int]]  # rows, each with the number of the line on which it ends


def numbered_rows(lines: Iterable[str], separator: str) -> Iterator[tuple[list[str], int]]:
    """The cells may still have spaces at their ends."""
    if separator == " ":
        lines = (re.sub(r"^([#%]+) ", "\\1\0", " ".join(line.split())) for line in lines)
    # A quote in a comment opens no quoted cell.
    lines = (line.replace('"', "") if line.startswith("#") else line for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for row in reader:
        if separator == " " and row:
            row[0] = row[0].replace("\0", " ")
        yield row, reader.line_num


def gathered(numbered: Numbered) -> tuple[list[list[str]], list[int]]:
    rows, lines = [], []
    for row, line in numbered:
        rows.append([cell.strip() for cell in row])
        lines.append(line)
    return rows, lines


def split_rows(lines: Iterable[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the number of the line on which each ends."""
    return gathered(numbered_rows(lines, separator))
