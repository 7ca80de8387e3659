"""The grammar of regions and gates, as in `x > 0 and -1 < FSC-H/FSC-A < 1`, over columns of any name."""

import operator
import re
from collections.abc import Callable, Iterable

import numpy as np

from ._errors import InputError
from ._formula import Name, Tree, parse

ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}

Alternatives = list[list[tuple[Tree, str, Tree]]]
"""Comparisons (left side, a key of `ORDERS`, right side): joined by `and` within a list, and by `or` between lists."""


def holds(alternatives: Alternatives, value: Callable[[Tree], np.ndarray]) -> np.ndarray:
    """Return whether the comparisons hold for each row, where `value` gives a side's value for each row."""
    met = [[ORDERS[sign](value(left), value(right)) for left, sign, right in tests] for tests in alternatives]
    return np.any([np.all(tests, axis=0) for tests in met], axis=0)


class Phrase:
    """Text in which stand-ins hide the names that a formula could not spell, such as `FSC-A`.

    A name is matched whole, the longest first. Anything in quotes or backticks is a name.
    """

    def __init__(self, text: str, columns: Iterable[str], any_case: bool = False) -> None:
        fold = str.lower if any_case else str
        odd = [name for name in columns if not name.isidentifier() and re.search(r"[^\W\d]", name)]
        mentioned = sorted((name for name in odd if fold(name) in fold(text)), key=len, reverse=True)
        self._hidden: dict[str, str] = {}

        def hide(match: re.Match[str]) -> str:
            stand_in = f"_column{len(self._hidden)}_"
            self._hidden[stand_in] = match["name"] or match[0][1:-1]
            return stand_in

        any_name = "|".join(map(_whole, mentioned)) or "(?!)"  # which matches nothing
        pattern = f"(?P<name>{any_name})|`[^`]+`|'[^']+'|\"[^\"]+\""
        self.text = re.sub(pattern, hide, text, flags=re.IGNORECASE if any_case else 0)

    def alternatives(self, side: Callable[[str], Tree]) -> Alternatives | None:
        """Return the comparisons, with each side read by `side`, or None if some part compares nothing."""
        text = self.text.replace("≤", "<=").replace("≥", ">=")
        # A chain such as 0 < x < 1 is split into its sides and signs: ["0", "<", "x", "<", "1"].
        parts = [
            [re.split(r"\s*([<>]=?)\s*", chain.strip()) for chain in re.split(r"\b(?:and|AND)\b|&+", part)]
            for part in re.split(r"\b(?:or|OR)\b|\|+", text)
        ]
        if any(len(chain) < 3 for chains in parts for chain in chains):
            return None
        return [
            [(side(chain[i - 1]), chain[i], side(chain[i + 1])) for chain in chains for i in range(1, len(chain), 2)]
            for chains in parts
        ]

    def tree(self, piece: str) -> Tree:
        """Read a piece of `text` as a formula, with the names as the user wrote them."""
        try:
            return parse(piece).substituted({stand_in: Name(name) for stand_in, name in self._hidden.items()})
        except InputError as error:
            raise InputError(self.shown(str(error))) from None

    def shown(self, text: str) -> str:
        """Return a text with the user's names in place of their stand-ins."""
        return re.sub(r"_column\d+_", lambda match: self._hidden.get(match[0], match[0]), text)


def _whole(name: str) -> str:
    """Return a pattern that matches this name, but not as a part of a longer one."""
    before = r"(?<![\w.])" if re.match(r"\w", name) else ""
    after = r"(?!\w)" if re.match(r"\w", name[-1]) else ""
    return before + re.escape(name) + after
