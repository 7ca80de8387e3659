"""A joint fit's derivatives along artefacts, from those of each condition."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from ..artefacts import Artefact, Delay, Pull, Spread, Warp
from ..conditions import Part
from .search import Search
from .terms import Gram


@dataclass(frozen=True)
class JointProbe:
    search: Search
    is_loose: np.ndarray  # for each outer coordinate, whether it is off its bounds

    @property
    def kinds(self) -> tuple[type, ...]:
        return self.search.terms[0].KINDS

    def pulls(self, groups: Sequence[Sequence[Artefact]]) -> list[Pull]:
        artefacts = [each for group in groups for each in group]
        felt = [
            {index: own for index, each in enumerate(artefacts) if (own := _felt_by(part, each))}
            for part in self.search.common.parts
        ]
        grams = self.search.of_each("gram", own=[(list(each.values()),) for each in felt])
        indices = [np.array(list(each), int) for each in felt]
        return [self._pull(grams, indices, *ends) for ends in pairwise(accumulate(map(len, groups), initial=0))]

    def _pull(self, grams: list[Gram], indices: list[np.ndarray], begin: int, end: int) -> Pull:
        search, count = self.search, len(self.search.position)
        gradient, (matrix, spurious) = np.zeros(count + end - begin), np.zeros((2, *(count + end - begin,) * 2))
        for gram, used, index in zip(grams, search.used, indices, strict=True):
            is_in = (begin <= index) & (index < end)
            own, places = np.append(np.ones(len(used), bool), is_in), np.append(used, count + index[is_in] - begin)
            gradient[places] += gram.gradient[own]
            matrix[np.ix_(places, places)] += gram.matrix[np.ix_(own, own)]
            spurious[np.ix_(places, places)] += gram.spurious[np.ix_(own, own)]
        loose, kind = np.flatnonzero(self.is_loose), search.terms[0]
        bread = kind.bread(matrix[np.ix_(loose, loose)], spurious[np.ix_(loose, loose)], search.penalty[loose])
        # Each column is one artefact, with the move of the fit that takes up as much of it as any can.
        left = np.eye(len(gradient))[:, count:]
        left[loose] = -bread @ (matrix - spurious)[loose, count:]
        gradient[:count] += search.penalty * search.position
        apparent = left.T @ matrix @ left + left[:count].T * search.penalty @ left[:count]
        score, information = kind.real(-gradient @ left, apparent, left.T @ spurious @ left)
        sharper = np.mean([gram.dispersion for gram in grams])  # the misfit may be this very artefact
        return Pull(sharper * score, sharper * information, search.coordinates.basis @ left[: search.coordinates.size])

    def rows_beyond(self, ends: np.ndarray) -> np.ndarray | None:
        each = self.search.of_each("rows_beyond", ends)
        return None if each[0] is None else np.concatenate(each)


def _felt_by(part: Part, artefact: Artefact) -> Artefact | None:
    if isinstance(artefact, Warp):
        return replace(artefact, weights=weights) if (weights := artefact.weights[part.snapshots]).any() else None
    if isinstance(artefact, Delay):
        return Delay(int(artefact.snapshot - part.snapshots[0])) if artefact.snapshot in part.snapshots else None
    if isinstance(artefact, Spread):
        return replace(artefact, coefficients=tuple(map(part.coefficients, artefact.coefficients)))
    return artefact
