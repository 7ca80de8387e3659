"""The grammar of regions and gates, as in `x > 0 and -1 < FSC-H/FSC-A < 1`, over columns of any name."""

import operator
import re
from collections.abc import Iterable

from ._errors import InputError
from ._formula import Tree, parse

ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
Inequality = tuple[str, str, str]  # the left side, one of ORDERS, the right side


class Phrase:
    """Text in which stand-ins hide the names that a formula could not spell, such as `FSC-A`.

    A name is matched whole, the longest first. Anything in quotes or backticks is a name.
    """

    def __init__(self, text: str, columns: Iterable[str], any_case: bool = False) -> None:
        fold = str.lower if any_case else str
        odd = [c for c in columns if not c.isidentifier() and re.search(r"[^\W\d]", c) and fold(c) in fold(text)]
        whole = [
            r"(?<![\w.])" * bool(re.match(r"\w", name)) + re.escape(name) + r"(?!\w)" * bool(re.match(r"\w", name[-1]))
            for name in sorted(odd, key=len, reverse=True)
        ]
        self._hidden: dict[str, str] = {}

        def hide(match: re.Match[str]) -> str:
            self._hidden[stand_in := f"_column{len(self._hidden)}_"] = match["name"] or match[0][1:-1]
            return stand_in

        pattern = f"(?P<name>{'|'.join(whole) or '(?!)'})|`[^`]+`|'[^']+'|\"[^\"]+\""
        self.text = re.sub(pattern, hide, text, flags=re.IGNORECASE if any_case else 0)

    def alternatives(self) -> list[list[Inequality]] | None:
        """The comparisons, joined by `and` within each list and by `or` between them. None if a part has none."""
        text, found = self.text.replace("≤", "<=").replace("≥", ">="), []
        for part in re.split(r"\b(?:or|OR)\b|\|+", text):
            chains = [re.split("([<>]=?)", chain) for chain in re.split(r"\b(?:and|AND)\b|&+", part)]
            if any(len(pieces) < 3 for pieces in chains):
                return None
            found.append([(p[i].strip(), p[i + 1], p[i + 2].strip()) for p in chains for i in range(0, len(p) - 2, 2)])
        return found

    def tree(self, side: str) -> Tree:
        """A piece of the text as a formula, with the names as they were written."""
        try:
            return self._restored(parse(side))
        except InputError as error:
            raise InputError(self.shown(str(error))) from None

    def shown(self, text: str) -> str:
        return re.sub(r"_column\d+_", lambda match: self._hidden.get(match[0], match[0]), text)

    def _restored(self, tree: Tree) -> Tree:
        if tree[0] == "name":
            return ("name", self._hidden.get(tree[1], tree[1]))
        return tree if tree[0] == "number" else (tree[0], *map(self._restored, tree[1:]))
