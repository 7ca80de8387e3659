"""Reasons why the data may not tell the unknowns apart, and words for them."""

from collections.abc import Sequence
from typing import NamedTuple


class Doubt(NamedTuple):
    """One reason why the data may not tell the unknowns apart."""

    message: str
    about: Sequence[str] = ()  # the parameters concerned
    blind: Sequence[str] = ()  # those of them whose intervals would mislead
    warns: bool = True  # False for a remark


def blind_spot(message: str, names: Sequence[str]) -> Doubt:
    """Return a doubt that leaves all these parameters without an interval."""
    return Doubt(message, names, names)


def in_words(ratio: float, whole: str) -> str:
    """Say how an error compares with a whole, as in "45% of the drift" or "3.2 times the drift"."""
    if ratio < 1:
        return f"{ratio:.0%} of {whole}"
    return f"{ratio:.2g} times {whole}" if ratio < 10 else f"over ten times {whole}"
