"""Text that is safe for a terminal, in tables and in sentences."""

from collections.abc import Mapping, Sequence


def printable(text: object, keep: str = "") -> str:
    """With control characters spelt out, other than those in `keep`, so that a file cannot steer the terminal."""
    return "".join(c if c.isprintable() or c in keep else c.encode("unicode_escape").decode() for c in str(text))


def those_that_hold(sentences: Mapping[str, object]) -> list[str]:
    """Return the sentences whose conditions are true, from a table of each sentence with its condition."""
    return [sentence for sentence, holds in sentences.items() if holds]


def aligned(rows: Sequence[Sequence[str]], left: int = 1, gap: str = "  ") -> list[str]:
    """The lines of a table whose first `left` columns are flush left, and the rest flush right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        gap.join([*map(str.ljust, row[:left], widths), *map(str.rjust, row[left:], widths[left:])]).rstrip()
        for row in cells
    ]
