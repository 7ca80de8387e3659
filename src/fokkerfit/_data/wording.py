"""Users' text, made fit for names and messages."""

import unicodedata
from collections.abc import Iterable

from .._text import printable


def clean(text: str) -> str:
    """One line in composed Unicode, with any other control character spelt out."""
    text = " ".join(unicodedata.normalize("NFC", text).replace("\0", "").replace("\ufeff", "").split())
    return printable(text)


def quoted(value: object) -> str:
    text = clean(f"{value:.15g}" if isinstance(value, float) else str(value))
    return f"'{text if len(text) <= 60 else text[:57] + '...'}'"


def listed(values: Iterable[object], most: int = 12) -> str:
    values = list(values)
    rest = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(quoted, values[:most])) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
